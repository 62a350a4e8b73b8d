"""What an RHD2000 does with each word: registers, ROM, start-up, conversions and the pipeline.

Sources: the data sheet that `rhd2000` cites, and Intan's `rhxregisters.cpp` for the choice between
columns of the bias table. The analog filters and the impedance test are left out. The rounding
inside the DSP high-pass is unknown, so its output is that of an ideal one-pole filter.
"""

import math
from collections import deque
from typing import NamedTuple

from .chip import NEVER, Analog, Conversion, Rules, clip, now_ps

CONVERT, OTHER, WRITE, READ = range(4)  # the top two bits of a command
CALIBRATE, CLEAR = 0x5500, 0x6A00
NEXT_AMPLIFIER = 63
SIGNED_CODES, UNSIGNED_CODES = range(-(2**15), 2**15), range(2**16)

REGISTERS = 18
FIRST_POWER_REGISTER = 14
WAKE_WORDS, CALIBRATION_WORDS = 2, 9
SETTLE_NS = 100_000

# Flags, as (register, bit).
FAST_SETTLE, AMPLIFIER_REFERENCE = (0, 5), (0, 4)
TWOS_COMPLEMENT, ABSOLUTE_VALUE, DSP_ON = (4, 6), (4, 5), (4, 4)
SENSOR_ENABLES = {32: (9, 7), 33: (11, 7), 34: (13, 7), 48: (1, 6), 49: (3, 2)}  # by channel

FIXED_BITS = {  # register: (mask, value); reserved bits, and fields with one permitted value
    0: (0xCF, 0xCE),
    1: (0x80, 0),
    2: (0xC0, 0),
    3: (0xE0, 0),
    5: (0xA0, 0),
    7: (0xC0, 0),
    8: (0x40, 0),
    9: (0x60, 0),
    10: (0x40, 0),
    11: (0x60, 0),
}
BIASES = (  # up to this many words a second: ADC buffer bias, MUX bias; less is more current
    (120e3, 32, 40),
    (140e3, 16, 40),
    (175e3, 8, 40),
    (220e3, 8, 32),
    (280e3, 8, 26),
    (350e3, 4, 18),
    (440e3, 3, 16),
    (525e3, 3, 7),
    (math.inf, 2, 4),
)


class Variant(NamedTuple):
    name: str
    unipolar: int
    amplifiers: int
    chip_type: int


class Commands:
    """An answer of None is undefined: an unwritten or absent register, or the die revision."""

    def __init__(
        self, variant: Variant, rules: Rules, analog: Analog, conversions: list[Conversion]
    ) -> None:
        self.registers: dict[int, int] = {}
        self._rom = dict(enumerate(b"INTAN", 40))
        self._rom |= {61: variant.unipolar, 62: variant.amplifiers, 63: variant.chip_type}
        self._amplifiers = variant.amplifiers
        self._rules, self._analog, self._conversions = rules, analog, conversions
        self._answers: deque[int | None] = deque([None, None])
        self._words = 0
        self._register_change_ps = NEVER
        self._calibrated = False
        self._calibration_words_left = 0
        self._amplifier: int | None = None  # the last one converted
        self._to_sample: tuple[int, bool] | None = None  # channel, and whether to clear its DSP
        self._baselines: dict[int, float] = {}  # the DSP's state, by channel
        self._last_sweep: dict[int, tuple[int, int]] = {}  # channel: (time_ps, word count)

    def open_word(self) -> int | None:
        """CS has fallen: sample for the last word, and give the answer to the one before it."""
        if self._to_sample is not None:
            self._answers.append(self._sample(*self._to_sample))
            self._to_sample = None
        return self._answers.popleft()

    def execute(self, word: int) -> None:
        kind, address, data = word >> 14, word >> 8 & 0x3F, word & 0xFF
        require, found = self._rules.require, f"command {word:#06x}"
        self._words += 1
        require(self._words > WAKE_WORDS or kind == READ, "two READs after power-up", found)
        if word == CALIBRATE:
            self._calibrate()
            self._answers.append(self._encode(0))
        elif self._calibration_words_left:
            require(kind in (READ, OTHER), "nine dummy words after CALIBRATE", f"{found} is lost")
            self._calibration_words_left -= 1
            self._answers.append(self._encode(0))
        elif kind == CONVERT:
            require(data <= 1, "reserved command bits", found)
            self._to_sample = self._choose_channel(address), bool(data)
        elif kind == WRITE:
            self._write(address, data)
            self._answers.append(0xFF00 | data)
        elif kind == READ:
            require(data == 0, "reserved command bits", found)
            self._answers.append(self.registers.get(address, self._rom.get(address)))
        else:
            self._calibrated &= word != CLEAR
            self._answers.append(self._encode(0))

    def _flag(self, register: int, bit: int) -> bool:
        return bool(self.registers.get(register, 0) >> bit & 1)

    def _encode(self, code: int) -> int:
        return code & 0xFFFF if self._flag(*TWOS_COMPLEMENT) else code + 0x8000

    def _write(self, register: int, value: int) -> None:
        mask, fixed = FIXED_BITS.get(register, (0, 0))
        self._rules.require(
            value & mask == fixed,
            "fixed register bits",
            f"{value:#04x} in register {register}, whose bits {mask:#04x} must be {fixed:#04x}",
        )
        if register < REGISTERS and self.registers.get(register) != value:
            self.registers[register], self._register_change_ps = value, now_ps()

    def _calibrate(self) -> None:
        unwritten = sorted(set(range(REGISTERS)) - set(self.registers))
        self._rules.require(not unwritten, "registers before CALIBRATE", f"{unwritten} are unset")
        self._rules.since("settling before CALIBRATE", self._register_change_ps, SETTLE_NS)
        self._calibrated, self._calibration_words_left = True, CALIBRATION_WORDS

    def _choose_channel(self, channel: int) -> int:
        require, found = self._rules.require, f"CONVERT({channel})"
        require(self._calibrated, "CALIBRATE before CONVERT", found)
        if channel == NEXT_AMPLIFIER:
            require(self._amplifier is not None, "CONVERT(0) before CONVERT(63)", "none came")
            channel = ((self._amplifier or 0) + 1) % self._amplifiers
        if channel < self._amplifiers:
            powered = self._flag(FIRST_POWER_REGISTER + channel // 8, channel % 8)
            require(powered, "amplifier power", f"amplifier {channel} is off")
            require(self._flag(*AMPLIFIER_REFERENCE), "amplifier reference", "it is off")
            self._amplifier = channel
        else:
            require(channel in SENSOR_ENABLES, "channel number", f"{found} has no input")
            require(self._flag(*SENSOR_ENABLES[channel]), "sensor enable", f"{found} is off")
        return channel

    def _sample(self, channel: int, clear_dsp: bool) -> int:
        self._check_biases(channel)
        now = now_ps()
        level = self._analog(channel, now)
        if channel in SENSOR_ENABLES:
            word = code = clip(level, UNSIGNED_CODES)
        else:
            code = 0 if self._flag(*FAST_SETTLE) else clip(level, SIGNED_CODES)
            code = self._process(channel, code, clear_dsp)
            word = self._encode(code)
        self._conversions.append(Conversion(now, channel, code))
        return word

    def _process(self, channel: int, code: int, clear_dsp: bool) -> int:
        level: float = code
        if self._flag(*DSP_ON):
            baseline = code if clear_dsp else self._baselines.get(channel, 0)
            level -= baseline
            self._baselines[channel] = baseline + level / 2 ** (self.registers[4] & 0x0F)
        return clip(abs(level) if self._flag(*ABSOLUTE_VALUE) else level, SIGNED_CODES)

    def _check_biases(self, channel: int) -> None:
        """The word rate is the mean since this channel's last sample: over one sweep."""
        then_ps, then_words = self._last_sweep.get(channel, (NEVER, 0))
        now = now_ps()
        self._last_sweep[channel] = now, self._words
        rate_hz = (self._words - then_words) * 1e12 / (now - then_ps)
        _, buffer_limit, mux_limit = next(row for row in BIASES if rate_hz <= row[0])
        buffer, mux = self.registers[1] & 0x3F, self.registers[2]
        self._rules.require(
            buffer <= buffer_limit and mux <= mux_limit,
            "bias for the word rate",
            f"ADC buffer {buffer} and MUX {mux}; "
            f"{rate_hz:.0f} words a second need at most {buffer_limit} and {mux_limit}",
        )
