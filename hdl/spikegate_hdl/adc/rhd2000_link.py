"""The SPI link to RHD2000 chips that share CS, SCLK and MOSI. Each has its own MISO and cable."""

from typing import Any

from amaranth import Cat, ClockDomain, ClockSignal, Module, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from spikegate_hdl.adc.converter import Pace
from spikegate_hdl.adc.serial_reader import WORD_BITS

_SCLK_NS, _CS_HIGH_NS, _WORD_NS = 40, 154, 950
_ACCESS_NS = 12
# There and back: the FPGA's pins, and 10 m of cable.
_LONGEST_DELAY_NS = 140
# A slower SCLK leaves MISO valid for longer; beyond this that gains nothing.
_EASY_SCLK_NS = 100
_TAP_BITS = 8


def word_cycles(pace: Pace, sclk_cycles: int | None = None) -> int:
    """The least from one word to the next, at the fastest SCLK unless another is given."""
    period = sclk_cycles or max(2, pace.cycles(_SCLK_NS))
    cs_low = WORD_BITS * period + -(-period // 2)
    return max(cs_low + pace.cycles(_CS_HIGH_NS), pace.cycles(_WORD_NS))


class Link(wiring.Component):
    """A pulse on `start`, at most one in `cycles`, sends `command`, which must hold until `sent`.

    `answered` pulses after `sent`, and `answers` then hold for a cycle for each chip. Chip n's MISO
    is read `tap_count - taps[n]` cycles after each bit is launched; a greater tap reads zeros.
    """

    start: Signal
    command: Signal
    sent: Signal
    taps: Any
    answers: Any
    answered: Signal
    cs_n: Signal
    sclk: Signal
    mosi: Signal
    miso: Signal

    def __init__(self, pace: Pace, chips: int, cycles: int) -> None:
        self._period = max(2, pace.cycles(_SCLK_NS))
        while self._period < pace.cycles(_EASY_SCLK_NS):
            if word_cycles(pace, self._period + 1) > cycles:
                break
            self._period += 1
        self.tap_count = pace.cycles(_ACCESS_NS + _LONGEST_DELAY_NS) + self._period // 2
        super().__init__(
            {
                "start": In(1),
                "command": In(WORD_BITS),
                "sent": Out(1),
                "taps": In(data.ArrayLayout(_TAP_BITS, chips)),
                "answers": Out(data.ArrayLayout(WORD_BITS, chips)),
                "answered": Out(1),
                "cs_n": Out(1, init=1),
                "sclk": Out(1),
                "mosi": Out(1),
                "miso": In(chips),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        self._receive(m, self._send(m))
        return m

    def _send(self, m: Module) -> Value:
        """Returns a pulse in the cycle in which each bit begins."""
        low_cycles = -(-self._period // 2)
        phase, bit, high = Signal(range(self._period)), Signal(range(WORD_BITS + 1)), Signal()
        selected, begins = Signal(), Signal()
        with m.If(~selected):
            m.d.sync += [selected.eq(self.start), phase.eq(0), bit.eq(0)]
        with m.Elif((bit == WORD_BITS) & (phase == low_cycles - 1)):
            m.d.sync += selected.eq(0)
        with m.Elif(phase == self._period - 1):
            m.d.sync += [phase.eq(0), bit.eq(bit + 1)]
        with m.Else():
            m.d.sync += phase.eq(phase + 1)

        in_word = selected & (bit != WORD_BITS)
        m.d.sync += [
            self.cs_n.eq(~selected),
            high.eq(in_word & (phase >= self._period // 2)),
            begins.eq(in_word & (phase == 0)),
            self.sent.eq(selected & (bit == WORD_BITS) & (phase == 0)),
        ]
        with m.If(phase == 0):
            m.d.sync += self.mosi.eq(self.command[::-1].bit_select(bit[:-1], 1))
        # In an odd period SCLK rises half a cycle late, which evens its phases out.
        m.d.comb += self.sclk.eq(high & _half_cycle_later(m, high) if self._period % 2 else high)
        return begins

    def _receive(self, m: Module, begins: Value) -> None:
        delayed, bits = Signal(self.tap_count + 1), Signal(range(WORD_BITS))
        m.d.sync += [delayed.eq(Cat(begins, delayed)), self.answered.eq(delayed[-1] & bits.all())]
        with m.If(delayed[-1]):
            m.d.sync += bits.eq(bits + 1)
        for chip, pin in enumerate(self.miso):
            # Even the newest tap is two flip-flops from the pin, whose level may be changing.
            line = Signal(self.tap_count + 1, reset_less=True, name=f"miso{chip}_line")
            m.d.sync += line.eq(Cat(pin, line))
            with m.If(delayed[-1]):
                level = line[1:].bit_select(self.taps[chip], 1)
                m.d.sync += self.answers[chip].eq(Cat(level, self.answers[chip]))


def _half_cycle_later(m: Module, level: Value) -> Signal:
    m.domains.falling = falling = ClockDomain(clk_edge="neg", reset_less=True, local=True)
    later = Signal()
    m.d.comb += falling.clk.eq(ClockSignal())
    m.d.falling += later.eq(level)
    return later
