"""The AD7606 (not the B or C part) in serial mode, with CONVST A and B tied together.

Source: Analog Devices, AD7606/AD7606-6/AD7606-4 data sheet Rev. F, pp. 7-15 and 23-29. Where it
has two timing columns, the worse is used. Standby, shutdown and the analog filter are left out.
"""

from statistics import fmean
from typing import NamedTuple

import cocotb
from cocotb.task import Task
from cocotb.triggers import Timer

from spikegate_golden.errors import require_range

from .chip import NEVER, Analog, Chip, Conversion, FrameClock, Pin, bits_of, clip, now_ps, to_ps
from .output import Output

CHANNELS, BITS = 8, 16
CODES = range(-(2**15), 2**15)

RESET_HIGH_NS, RESET_TO_CONVST_NS = 50, 25
CONVST_PHASE_NS = 25
BUSY_RISE_NS = 45
READ_TO_BUSY_FALL_NS = 25
OS_SETUP_NS = OS_HOLD_NS = 20
HOLD_NS = 7
DUTY = 0.4
SAMPLE_PERIOD_NS = 5000  # doubles with each step of OS[2:0]
CONVERSION_NS = (  # shortest and longest, by OS[2:0]
    (3450, 4200),
    (7870, 9100),
    (16_050, 18_800),
    (33_000, 39_000),
    (66_000, 78_000),
    (133_000, 158_000),
    (257_000, 315_000),
)


class _Speed(NamedTuple):
    above_v: float
    sclk_mhz: float
    access_ns: float
    cs_access_ns: float


_SPEEDS = (
    _Speed(4.75, 20, 20, 18),
    _Speed(3.3, 15, 26, 23),
    _Speed(2.7, 12.5, 32, 35),  # the sheet lists no CS access time here; this is the next row's
    _Speed(0, 10, 39, 35),
)


class Ad7606(Chip):
    """Eight simultaneous channels with signed 16-bit codes; V1 is channel 0.

    `oversampling` is OS[2:0], as a strapped value or a 3-bit handle. The default `vdrive_v` lies
    on a boundary of the timing table and gets the slower row, 12.5 MHz.

    BUSY rises and falls as late as it may, yet a read during a conversion must end before the
    earliest fall. The part ignores CONVST while busy; that loses a sample, so here it fails.
    Assumed: RESET also latches OS, oversampling is the mean of evenly spaced samples, FRSTDATA
    has the delays of the data, and bits after the 128th are garbage.
    """

    def __init__(
        self,
        *,
        convst: Pin,
        reset: Pin,
        busy: Pin,
        cs_n: Pin,
        sclk: Pin,
        dout_a: Pin,
        analog: Analog,
        dout_b: Pin | None = None,
        frstdata: Pin | None = None,
        oversampling: int | Pin = 0,
        vdrive_v: float = 3.3,
        seed: int = 0,
    ) -> None:
        require_range("vdrive_v", vdrive_v, 2.3, 5.25)
        super().__init__("AD7606", seed)
        self._analog, self._reset, self._os_pins = analog, reset, oversampling
        self._speed = next(speed for speed in _SPEEDS if vdrive_v > speed.above_v)
        self._busy, self._first = Output(busy, self._random), Output(frstdata, self._random)
        self._lines = Output(dout_a, self._random), Output(dout_b, self._random)
        self._busy.drive(0)
        self._os = 0
        self._converting: Task[None] | None = None
        self._clock: FrameClock | None = None  # None while CS is high
        self._bits: list[int] = []  # the results, in DOUTA's order
        self._bits_read = 0  # in earlier CS frames
        self._reset_rise_ps = now_ps()  # RESET may be high from power-up
        self._reset_fall_ps = self._convst_rise_ps = self._convst_fall_ps = NEVER
        self._select_ps = self._deselect_ps = self._os_change_ps = self._busy_fall_ps = NEVER
        self._sample_period_ns = 0
        strapped = isinstance(oversampling, int)
        self._listen(
            *([] if strapped else [(oversampling, None, self._change_os)]),
            (reset, 1, self._enter_reset),
            (reset, 0, self._leave_reset),
            (convst, 0, self._arm),
            (convst, 1, self._start),
            (cs_n, 0, self._select),
            (sclk, 0, self._fall),
            (sclk, 1, self._rise),
            (cs_n, 1, self._deselect),
        )

    def _enter_reset(self) -> None:
        self._reset_rise_ps = now_ps()
        if self._converting is not None:
            self._converting.cancel()
        self._converting, self._sample_period_ns = None, 0
        self._busy.drive(0)
        self._load([0] * CHANNELS)

    def _leave_reset(self) -> None:
        self._rules.since("RESET high time", self._reset_rise_ps, RESET_HIGH_NS)
        self._reset_fall_ps = now_ps()
        self._latch_os()

    def _change_os(self) -> None:
        self._rules.since("OS hold time", self._busy_fall_ps, OS_HOLD_NS)
        self._os_change_ps = now_ps()

    def _latch_os(self) -> None:
        pins = self._os_pins
        self._os = pins if isinstance(pins, int) else int(pins.value)
        valid = self._os in range(len(CONVERSION_NS))
        self._rules.require(valid, "OS code", f"{self._os:03b} is invalid")

    def _arm(self) -> None:
        self._rules.since("CONVST high time", self._convst_rise_ps, CONVST_PHASE_NS)
        self._convst_fall_ps = now_ps()

    def _start(self) -> None:
        rules = self._rules
        rules.require(not int(self._reset.value), "RESET to CONVST", "RESET is still high")
        rules.require(self._reset_fall_ps != NEVER, "RESET after power-up", "CONVST came first")
        rules.since("RESET to CONVST", self._reset_fall_ps, RESET_TO_CONVST_NS)
        rules.since("CONVST low time", self._convst_fall_ps, CONVST_PHASE_NS)
        rules.require(self._converting is None, "CONVST while BUSY", "the sample would be lost")
        rules.since("sample period", self._convst_rise_ps, self._sample_period_ns)
        self._convst_rise_ps, self._sample_period_ns = now_ps(), SAMPLE_PERIOD_NS << self._os
        self._busy.drive(1, BUSY_RISE_NS)
        self._converting = cocotb.start_soon(self._convert(self._convst_rise_ps))

    async def _convert(self, start_ps: int) -> None:
        shortest_ns, longest_ns = CONVERSION_NS[self._os]
        count = 2**self._os
        times_ps = [start_ps + n * to_ps(shortest_ns) // count for n in range(count)]
        await Timer(BUSY_RISE_NS + longest_ns, "ns")
        rule = "read across the fall of BUSY"
        self._rules.require(self._clock is None, rule, "CS is low")
        margin_ps = start_ps + to_ps(shortest_ns) - self._deselect_ps
        self._rules.at_least(f"{rule}, at its earliest", margin_ps, READ_TO_BUSY_FALL_NS)
        self._rules.since("OS setup time", self._os_change_ps, OS_SETUP_NS)
        codes = [
            round(fmean(clip(self._analog(channel, time), CODES) for time in times_ps))
            for channel in range(CHANNELS)
        ]
        self.conversions += [Conversion(start_ps, *each) for each in enumerate(codes)]
        self._load(codes)
        self._latch_os()
        self._busy.drive(0)
        self._converting, self._busy_fall_ps = None, now_ps()

    def _load(self, codes: list[int]) -> None:
        self._bits = [bit for code in codes for bit in bits_of(code, BITS)]
        self._bits_read = 0

    def _select(self) -> None:
        extra = self._bits_read % BITS
        self._rules.require(not extra, "whole words in a CS frame", f"{extra} bits were left over")
        self._select_ps = now_ps()
        self._clock = FrameClock(self._rules, 1000 / self._speed.sclk_mhz)
        self._launch(self._bits_read, 0, self._speed.cs_access_ns)
        self._first.launch(int(self._bits_read == 0), 0, self._speed.cs_access_ns)

    def _fall(self) -> None:
        if self._clock is not None:
            self._check_selected_first()
            self._clock.fall()
            if self._bits_read + self._clock.falls == BITS:
                self._first.launch(0, HOLD_NS, self._speed.access_ns)

    def _rise(self) -> None:
        if self._clock is not None:
            self._check_selected_first()
            self._clock.rise()
            self._launch(self._bits_read + self._clock.rises, HOLD_NS, self._speed.access_ns)

    def _check_selected_first(self) -> None:
        self._rules.require(now_ps() > self._select_ps, "CS before SCLK", "they moved together")

    def _deselect(self) -> None:
        clock, self._clock = self._clock, None
        if clock is None:
            return
        clock.check_duty(DUTY)
        self._deselect_ps = now_ps()
        if self._reset_rise_ps < self._select_ps:
            self._bits_read += clock.falls
        for output in (*self._lines, self._first):
            output.release()

    def _launch(self, index: int, hold_ns: float, valid_ns: float) -> None:
        total = len(self._bits)
        for line, offset in zip(self._lines, (0, total // 2), strict=True):
            bit = self._bits[(index + offset) % total] if index < total else None
            line.launch(bit, hold_ns, valid_ns)
