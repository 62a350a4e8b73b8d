"""Raw samples for learning. `spikegate_golden.link.raw_tap` reads its packets back."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib.wiring import In

from spikegate_golden.instrument import SAMPLE_BITS
from spikegate_golden.link import wire
from spikegate_golden.link.raw_tap import RAW_TAP, SAMPLES_PER_PACKET
from spikegate_golden.registers import WORD_BITS
from spikegate_hdl.link.packets import FIRST_BODY_WORD, give_words, packet_words
from spikegate_hdl.ports import SAMPLE, Block, share_bus
from spikegate_hdl.ram import Queue
from spikegate_hdl.settings import SettingWords


class RawTap(Block):
    """Never stalls `i`. It takes whole frames until its RAM is full and begins again once that is
    empty, so a link that keeps up gets an unbroken stream and any other gets bursts.

    `time` is the number of frames begun before the sample on `i`. `flush` ends the burst.
    """

    time: Signal
    flush: Signal

    def __init__(self, channels: int, depth: int) -> None:
        super().__init__(SAMPLE, WORD_BITS, time=In(wire.TIME_BITS), flush=In(1))
        self._channels, self._depth = channels, depth

    def elaborate(self, platform: object) -> Module:
        m = Module()
        width = self._channels.bit_length()
        m.submodules.choice = choice = SettingWords(RAW_TAP, [width, width])
        m.submodules.samples = queue = Queue(SAMPLE_BITS, self._depth)
        share_bus(m, self.bus, choice.bus)
        first, stop = choice.words
        time, channel = Signal.like(self.time), Signal(width)
        unsent = Signal(range(SAMPLES_PER_PACKET + 1))  # of the packet's samples

        was_capturing, capturing, in_range, nearly_full = (Signal() for _ in range(4))
        given = self.i.payload.channel[:width]
        m.d.sync += was_capturing.eq(capturing)
        m.d.comb += [
            self.i.ready.eq(1),
            capturing.eq(was_capturing),
            in_range.eq((given >= first) & (given < stop)),
            nearly_full.eq(queue.level > self._depth - self._channels),
            queue.i.payload.eq(self.i.payload.value),
            queue.i.valid.eq(self.i.valid & capturing & in_range),
        ]

        body = Cat(queue.o.payload.replicate(SAMPLES_PER_PACKET), unsent)
        word, done = give_words(m, self.o, packet_words(wire.Kind.RAW, channel, time, body))
        empty = queue.level == 0
        packet_full = queue.level[2:].any() | (queue.level[:2] == SAMPLES_PER_PACKET)
        due = packet_full | ~empty & ~was_capturing
        sending = Signal()
        m.d.comb += self.idle.eq(~sending & ~due)
        m.d.comb += self.o.valid.eq(sending & (queue.o.valid | (unsent == 0)))
        with m.If(~sending):
            m.d.sync += sending.eq(due)
            m.d.sync += unsent.eq(Mux(packet_full, SAMPLES_PER_PACKET, queue.level))
        with m.Elif(self.o.valid & self.o.ready & (word >= FIRST_BODY_WORD) & (unsent != 0)):
            m.d.comb += queue.o.ready.eq(1)
            m.d.sync += [unsent.eq(unsent - 1), channel.eq(channel + 1)]
            with m.If(channel + 1 == stop):
                m.d.sync += [channel.eq(first), time.eq(time + 1)]
        with m.If(done):
            m.d.sync += sending.eq(0)

        with m.If(self.flush):
            m.d.comb += capturing.eq(0)
        with m.Elif(self.i.valid & (given == 0)):
            with m.If(nearly_full):
                m.d.comb += capturing.eq(0)
            with m.Elif(~was_capturing & empty):
                m.d.comb += capturing.eq(1)
                m.d.sync += [channel.eq(first), time.eq(self.time)]
        return m
