"""Raw samples for learning. `spikegate_golden.link.raw_tap` reads its packets back."""

from amaranth import Module, Signal
from amaranth.lib.fifo import SyncFIFOBuffered
from amaranth.lib.wiring import In

from spikegate_golden.instrument import SAMPLE_BITS
from spikegate_golden.link import wire
from spikegate_golden.link.raw_tap import RAW_TAP, SAMPLES_PER_PACKET
from spikegate_hdl.ports import Block, body_view, share_bus
from spikegate_hdl.settings import SettingWords


class RawTap(Block):
    """Never stalls `i`. It takes whole frames until its RAM is full and begins again once that is
    empty, so a link that keeps up gets an unbroken stream and any other gets bursts.

    `time` is the number of frames begun before the sample on `i`. `flush` ends the burst.
    """

    time: Signal
    flush: Signal

    def __init__(self, channels: int, depth: int) -> None:
        super().__init__(time=In(wire.TIME_BITS), flush=In(1))
        self._channels, self._depth = channels, depth

    def elaborate(self, platform: object) -> Module:
        m = Module()
        width = self._channels.bit_length()
        m.submodules.choice = choice = SettingWords(RAW_TAP, [width, width])
        m.submodules.samples = fifo = SyncFIFOBuffered(width=SAMPLE_BITS, depth=self._depth + 1)
        share_bus(m, self.bus, choice.bus)
        first, stop = choice.words
        sample, packet = self.i.payload, self.o.payload
        raw = body_view(wire.RAW, packet.body)
        capturing, chosen = Signal(), Signal()
        count, channel = Signal(range(SAMPLES_PER_PACKET + 1)), Signal(width)
        values = [Signal(SAMPLE_BITS, reset_less=True) for _ in range(SAMPLES_PER_PACKET)]

        m.d.comb += [self.i.ready.eq(1), fifo.w_en.eq(capturing & chosen)]
        m.d.comb += [packet.kind.eq(wire.Kind.RAW), packet.channel.eq(channel), raw.count.eq(count)]
        m.d.comb += [field.eq(v) for field, v in zip((raw.a, raw.b, raw.c), values, strict=True)]
        m.d.sync += [
            chosen.eq(self.i.valid & (sample.channel >= first) & (sample.channel < stop)),
            fifo.w_data.eq(sample.value),
        ]

        with m.FSM():
            with m.State("GATHER"):
                drained = (fifo.level == 0) & ~fifo.w_en
                m.d.comb += [fifo.r_en.eq(1), self.idle.eq(drained & ((count == 0) | capturing))]
                with m.If(fifo.r_rdy):
                    m.d.sync += count.eq(count + 1)
                    for n, value in enumerate(values):
                        with m.If(count == n):
                            m.d.sync += value.eq(fifo.r_data)
                    with m.If(count == SAMPLES_PER_PACKET - 1):
                        m.next = "GIVE"
                with m.Elif(drained & ~capturing & (count != 0)):
                    m.next = "GIVE"
            with m.State("GIVE"):
                m.d.comb += self.o.valid.eq(1)
                with m.If(self.o.ready):
                    m.next = "ADVANCE"
            with m.State("ADVANCE"):
                m.d.sync += [count.eq(count - 1), channel.eq(channel + 1)]
                with m.If(channel + 1 == stop):
                    m.d.sync += [channel.eq(first), packet.time.eq(packet.time + 1)]
                with m.If(count == 1):
                    m.next = "GATHER"

        with m.If(self.flush):
            m.d.sync += capturing.eq(0)
        with m.Elif(self.i.valid & (sample.channel == 0)):
            with m.If(fifo.level >= self._depth - self._channels):
                m.d.sync += capturing.eq(0)
            with m.Elif(~capturing & self.idle):
                m.d.sync += [capturing.eq(1), channel.eq(first), packet.time.eq(self.time)]
        return m
