"""The 12-bit converters that sample when CS falls: AD7476A, Pmod AD1 and MAX11665.

"Fall n" is the n-th falling edge of SCLK after CS goes low. Codes run from 0 to 4095.
"""

import math
from dataclasses import dataclass, replace

from spikegate_golden.errors import require_range

from .chip import (
    NEVER,
    PS_PER_NS,
    Analog,
    Chip,
    Conversion,
    FrameClock,
    Pin,
    bits_of,
    clip,
    now_ps,
    to_ps,
)
from .output import Output

BITS = 12
FRAME_FALLS = 16
SLEEP_FALL, WAKE_FALL, TRACK_FALL = 2, 10, 13

# The AD7476A's figures. They stand in for the MAX11665's, which are unknown.
DUTY = 0.4
CS_HIGH_NS = CS_SETUP_NS = 10
HOLD_NS = 10  # for a supply up to 3.3 V
CS_ACCESS_NS, ACCESS_NS, FLOAT_NS = 22, 40, 36


@dataclass(frozen=True)
class _Part:
    name: str
    msb_fall: int  # the fall that launches the top data bit
    leading_zeros: int
    sclk_period_ns: float
    sample_period_ns: float
    longest_sclk_period_ns: float = math.inf
    quiet_ns: float | None = None
    acquisition_ns: float = 0


_AD7476A = _Part(
    "AD7476A",
    msb_fall=4,
    leading_zeros=4,
    sclk_period_ns=50,
    sample_period_ns=1000,
    longest_sclk_period_ns=50_000,  # the Y grade's 20 kHz; the other grades go down to 10 kHz
    quiet_ns=50,
    acquisition_ns=250,
)
_MAX11665 = _Part(
    "MAX11665", msb_fall=2, leading_zeros=1, sclk_period_ns=125, sample_period_ns=2000
)


class _TwelveBit(Chip):
    """Raising CS early is legal: it drops the result, and from fall 2 to 9 it powers down.

    The part also starts powered down. The frame that wakes it gives garbage and is not logged.
    """

    def __init__(
        self, part: _Part, cs_n: Pin, sclk: Pin, data: Pin, analog: Analog, channel: int, seed: int
    ) -> None:
        super().__init__(part.name, seed)
        self._part, self._analog, self._channel = part, analog, channel
        self._data = Output(data, self._random)
        self._clock: FrameClock | None = None  # None while CS is high
        self._awake = False
        self._sample: Conversion | None = None
        self._bits: dict[int, int] = {}  # by the fall that launches each; 0 is the fall of CS
        self._select_ps = self._deselect_ps = self._converted_ps = NEVER
        self._float_ps = self._track_ps = NEVER
        self._listen(
            (cs_n, 0, self._select),
            (sclk, 0, self._fall),
            (sclk, 1, self._rise),
            (cs_n, 1, self._deselect),
        )

    def _select(self) -> None:
        part, rules = self._part, self._rules
        rules.since("CS high time", self._deselect_ps, CS_HIGH_NS)
        if part.quiet_ns is not None:
            rules.since("quiet time", self._float_ps, part.quiet_ns)
        rules.since("acquisition time", self._track_ps, part.acquisition_ns)
        rules.since("sample period", self._converted_ps, part.sample_period_ns)
        self._select_ps = now = now_ps()
        self._clock = FrameClock(rules, part.sclk_period_ns)
        self._sample, self._bits = None, {}
        if self._awake:
            code = clip(self._analog(self._channel, now), range(2**BITS))
            self._sample = Conversion(now, self._channel, code)
            self._bits = dict.fromkeys(range(part.msb_fall - part.leading_zeros, FRAME_FALLS), 0)
            self._bits.update(enumerate(bits_of(code, BITS), part.msb_fall))
        self._data.launch(self._bits.get(0), 0, CS_ACCESS_NS)

    def _fall(self) -> None:
        clock, part = self._clock, self._part
        if clock is None:
            return
        self._rules.since("CS setup time", self._select_ps, CS_SETUP_NS)
        if 0 < clock.falls < FRAME_FALLS:
            period_ns = (now_ps() - clock.fall_ps) / PS_PER_NS
            self._rules.require(
                period_ns <= part.longest_sclk_period_ns,
                "slowest SCLK",
                f"a period of {period_ns} ns, above {part.longest_sclk_period_ns:g} ns",
            )
        clock.fall()
        self._data.launch(self._bits.get(clock.falls), HOLD_NS, ACCESS_NS)
        if self._sample and clock.falls == part.msb_fall + BITS - 1:
            self.conversions.append(self._sample)
        if clock.falls == FRAME_FALLS:
            self._float_ps = clock.fall_ps + to_ps(FLOAT_NS)

    def _rise(self) -> None:
        if self._clock is not None:
            self._clock.rise()
            if self._clock.falls == TRACK_FALL:
                self._track_ps = self._clock.rise_ps

    def _deselect(self) -> None:
        clock, self._clock = self._clock, None
        if clock is None:
            return
        clock.check_duty(DUTY)
        self._deselect_ps = now = now_ps()
        if clock.falls < FRAME_FALLS:
            self._float_ps = now
            self._data.release()
        if self._track_ps < self._select_ps:  # cut short; assumed to track from here
            self._track_ps = now
        if clock.falls >= WAKE_FALL:
            self._awake, self._converted_ps = True, self._select_ps
        elif clock.falls >= SLEEP_FALL:
            self._awake = False


class Ad7476a(_TwelveBit):
    """Four zeros, then the code. The fall of CS launches the first zero.

    Source: Analog Devices, AD7476A/AD7477A/AD7478A data sheet Rev. F, pp. 8-9, 15 and 18-22.
    `channel` is the number that `analog` and the log see.
    """

    def __init__(
        self, *, cs_n: Pin, sclk: Pin, sdata: Pin, analog: Analog, channel: int = 0, seed: int = 0
    ) -> None:
        super().__init__(_AD7476A, cs_n, sclk, sdata, analog, channel, seed)


class PmodAd1:
    """Two AD7476A that share CS and SCLK: channel 0 on D0 and channel 1 on D1.

    Source: Digilent's `PmodAD1_v1_0.v` in its Vivado library. The input filters, known only at
    second hand and without their corner frequency, are left out.
    """

    def __init__(
        self, *, cs_n: Pin, sclk: Pin, d0: Pin, d1: Pin, analog: Analog, seed: int = 0
    ) -> None:
        self._chips = [
            Ad7476a(cs_n=cs_n, sclk=sclk, sdata=pin, analog=analog, channel=n, seed=2 * seed + n)
            for n, pin in enumerate((d0, d1))
        ]

    @property
    def conversions(self) -> list[Conversion]:
        return sorted(each for chip in self._chips for each in chip.conversions)


class Max11665(_TwelveBit):
    """One zero, the code, then zeros. All of this is second-hand: no data sheet was found.

    The sources are the Perl driver Device::Chip::MAX1166x (8 MHz; bits 13:2 of a word read on
    falls), Juraj Lonc's C driver (power-down; bits 14:3, edge not stated) and Zephyr's driver
    for the related MAX11105 (a dummy frame at power-up; bits 14:3 read on rises).

    `msb_fall` is the fall that launches D11. The default fits all three; 1 puts the code in bits
    14:3 of a word read on falls. Sampling at the fall of CS and straight binary are unconfirmed.
    No time in nanoseconds is known, so the output delays, duty cycle and CS times are the
    AD7476A's, and quiet time, acquisition time and a slowest SCLK go unchecked.
    """

    def __init__(
        self, *, cs_n: Pin, sclk: Pin, dout: Pin, analog: Analog, msb_fall: int = 2, seed: int = 0
    ) -> None:
        require_range("msb_fall", msb_fall, 1, FRAME_FALLS - BITS)
        super().__init__(replace(_MAX11665, msb_fall=msb_fall), cs_n, sclk, dout, analog, 0, seed)
