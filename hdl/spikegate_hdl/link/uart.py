"""8N1 serial bytes, both ways."""

from typing import Any

from amaranth import Cat, Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from spikegate_golden.errors import InputError

MIN_CYCLES_PER_BIT = 4


class Uart(wiring.Component):
    """Sends `i` on `tx` with no gap between bytes. `o.valid` pulses for each byte on `rx`: a
    serial line cannot be stalled. A byte with no stop bit is ignored."""

    i: Any
    o: Any
    rx: Signal
    tx: Signal
    idle: Signal

    def __init__(self, cycles_per_bit: int) -> None:
        if cycles_per_bit < MIN_CYCLES_PER_BIT:
            raise InputError(
                f"a serial bit needs {MIN_CYCLES_PER_BIT} clock cycles and has {cycles_per_bit}; "
                "lower the baud rate"
            )
        self._cycles = cycles_per_bit
        super().__init__(
            {
                "i": In(stream.Signature(8)),
                "o": Out(stream.Signature(8, always_ready=True)),
                "rx": In(1, init=1),
                "tx": Out(1, init=1),
                "idle": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        self._transmit(m)
        self._receive(m)
        return m

    def _transmit(self, m: Module) -> None:
        timer, bits_left, byte = Signal(range(self._cycles)), Signal(range(10)), Signal(8)
        m.d.comb += self.idle.eq((timer == 0) & (bits_left == 0))
        m.d.comb += self.i.ready.eq(self.idle)
        with m.If(timer != 0):
            m.d.sync += timer.eq(timer - 1)
        with m.Elif(bits_left != 0):
            m.d.sync += [Cat(self.tx, byte).eq(Cat(byte, 1)), bits_left.eq(bits_left - 1)]
            m.d.sync += timer.eq(self._cycles - 1)
        with m.Elif(self.i.valid):
            m.d.sync += [self.tx.eq(0), byte.eq(self.i.payload), bits_left.eq(9)]
            m.d.sync += timer.eq(self._cycles - 1)

    def _receive(self, m: Module) -> None:
        line, was_high = Signal(init=1), Signal()
        m.submodules.rx_sync = FFSynchronizer(self.rx, line, init=1)
        timer, bits_left = Signal(range(self._cycles)), Signal(range(11))
        m.d.sync += [self.o.valid.eq(0), was_high.eq(line)]
        with m.If(bits_left == 0):
            with m.If(was_high & ~line):
                m.d.sync += [bits_left.eq(10), timer.eq((self._cycles - 1) // 2 - 1)]
        with m.Elif(timer != 0):
            m.d.sync += timer.eq(timer - 1)
        with m.Else():
            m.d.sync += [timer.eq(self._cycles - 1), bits_left.eq(bits_left - 1)]
            with m.If((bits_left == 10) & line):  # a glitch, not a start bit
                m.d.sync += bits_left.eq(0)
            with m.Elif(bits_left == 1):
                m.d.sync += self.o.valid.eq(line)
            with m.Else():
                m.d.sync += self.o.payload.eq(Cat(self.o.payload[1:], line))
