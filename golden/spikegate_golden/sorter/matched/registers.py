"""Where the matcher's settings lie on the bus."""

from spikegate_golden.link.wire import MAX_CHANNELS, MAX_UNITS
from spikegate_golden.registers import Register

CHANNEL_WORDS = 16
CLEAR_WORD, ARTEFACT_WORD = CHANNEL_WORDS - 2, CHANNEL_WORDS - 1
RANGE_WORDS = 2
LABEL_WORDS = 4
NAME_WORD, TERMS_WORD, HEIGHT_WORD, WAKE_WORD = range(LABEL_WORDS)
TEMPLATE_WORDS = 128
_SLOTS = MAX_CHANNELS * MAX_UNITS

TIMING = Register(
    "matched_timing",
    0x10000,
    "In frames: wait, refractory, recovery, the half-lives of bar and peak less one, "
    "and the ages at which the core starts and stops",
    words=7,
)
CHANNELS = Register(
    "matched_channels",
    0x11000,
    "16 words a channel: the whitener's taps, newest first and 4096 for 1.0; word 14 is the "
    "clear level and word 15 the artefact level",
    words=MAX_CHANNELS * CHANNEL_WORDS,
)
RANGES = Register(
    "matched_ranges",
    0x12000,
    "2 words a slot: lowest and highest amplitude. Each channel has the build's number of slots, "
    "rounded up to a power of two",
    words=_SLOTS * RANGE_WORDS,
)
LABELS = Register(
    "matched_labels",
    0x14000,
    "4 words a slot, in the same order: unit (bits 0 to 4) and sixteenths of a frame back to the "
    "peak (bits 5 to 15); margin (bits 0 to 10) and hold (bits 11 to 15); height gain, 64 for "
    "1.0; shadow (bits 0 to 10) and linger (bits 11 to 15)",
    words=_SLOTS * LABEL_WORDS,
)
TEMPLATES = Register(
    "matched_templates",
    0x40000,
    "128 words a slot, 16 slots a channel: the tail, latest first, then the window, newest "
    "first. The low byte is subtracted; the high byte, zero in the tail, is correlated",
    words=_SLOTS * TEMPLATE_WORDS,
)
REGISTERS = (TIMING, CHANNELS, RANGES, LABELS, TEMPLATES)


def slot_bits(units: int) -> int:
    return (units - 1).bit_length()
