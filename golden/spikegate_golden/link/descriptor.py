"""The words that status packets repeat, so that a capture explains itself.

The identity is fixed by the build. The notes are written by the host and only echoed by the chip.
"""

import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spikegate_golden.errors import InputError, require_range
from spikegate_golden.instrument import SIZE_WORDS, Design, Size
from spikegate_golden.link.wire import FORMAT_VERSION, MAX_CHANNELS
from spikegate_golden.registers import WORD_MASK, Register

_IDENTITY = struct.Struct(f"<HHHHd{SIZE_WORDS}H")
_NOTES = struct.Struct("<Hdddd")
IDENTITY_WORDS = _IDENTITY.size // 2
WORDS_PER_PAGE = 3
LOSS_PAGE, CLIP_PAGE = 126, 127
DESCRIPTOR = Register("descriptor", 0x000, "Identity (read-only), then the host's notes", 256)

# Positions are the codes on the wire: add to the ends only.
DESIGNS: tuple[Design, ...] = ("sorter", "velocity")
METHODS = ("", "zcf", "zcf-fixed", "matched", "window", "energy", "vsd")
_SKEW_STEPS = 1 << 16


def page_count(channels: int) -> int:
    return math.ceil((IDENTITY_WORDS + _NOTES.size // 2 + channels) / WORDS_PER_PAGE)


def _to_words(packed: bytes) -> list[int]:
    return np.frombuffer(packed, "<u2").tolist()


def _to_bytes(words: Sequence[int]) -> bytes:
    return np.array(words, "<u2").tobytes()


@dataclass(frozen=True)
class Identity:
    design: Design
    channels: int
    rate_hz: float
    size_words: tuple[int, ...]
    # How much later than the one before it each channel of a multiplexed converter is sampled.
    channel_skew_frames: float = 0.0

    def __post_init__(self) -> None:
        require_range("the number of channels on the chip", self.channels, 1, MAX_CHANNELS)
        require_range("the sample rate in Hz", self.rate_hz, 1, 1e7)

    @classmethod
    def of(cls, size: Size, rate_hz: float, channel_skew_frames: float = 0.0) -> "Identity":
        words = (*size.words(), *[0] * SIZE_WORDS)[:SIZE_WORDS]
        return cls(size.design, size.channels, rate_hz, words, channel_skew_frames)

    def words(self) -> list[int]:
        skew = round(self.channel_skew_frames * _SKEW_STEPS)
        fields = FORMAT_VERSION, DESIGNS.index(self.design), self.channels, skew, self.rate_hz
        return _to_words(_IDENTITY.pack(*fields, *self.size_words))

    @classmethod
    def from_words(cls, words: Sequence[int]) -> "Identity":
        version, design, channels, skew, rate_hz, *size = _IDENTITY.unpack_from(_to_bytes(words))
        if version != FORMAT_VERSION or design >= len(DESIGNS):
            raise InputError(
                f"the packets have format {version} and design {design}, which this spikegate "
                f"(format {FORMAT_VERSION}) does not know; upgrade spikegate"
            )
        return cls(DESIGNS[design], channels, rate_hz, tuple(size), skew / _SKEW_STEPS)


@dataclass(frozen=True)
class Notes:
    method: str
    origin_s: float  # when the run's first frame was sampled, on the recording's clock
    delay_frames: float
    velocity_scale_m_s: float
    channel_numbers: tuple[int, ...]  # what spikes.csv calls each of the chip's channels
    end_s: float = math.inf  # a timed recording keeps no event from here on

    def __post_init__(self) -> None:
        for number in self.channel_numbers:
            require_range("a channel's number", number, 0, WORD_MASK)

    def words(self) -> list[int]:
        fields = self.origin_s, self.delay_frames, self.velocity_scale_m_s, self.end_s
        return [*_to_words(_NOTES.pack(METHODS.index(self.method), *fields)), *self.channel_numbers]

    def register_writes(self) -> np.ndarray:
        return DESCRIPTOR.writes(self.words(), first=IDENTITY_WORDS)

    @classmethod
    def from_words(cls, words: Sequence[int], channels: int) -> "Notes":
        """Takes the whole descriptor. Notes that no host wrote number the channels from 0."""
        own = words[IDENTITY_WORDS:]
        method, origin_s, delay_frames, scale, end_s = _NOTES.unpack_from(_to_bytes(own))
        if method >= len(METHODS):
            raise InputError(
                f"the packets name method {method}, which is unknown; upgrade spikegate"
            )
        numbers = own[_NOTES.size // 2 :][:channels] if method else range(channels)
        return cls(METHODS[method], origin_s, delay_frames, scale, tuple(numbers), end_s)
