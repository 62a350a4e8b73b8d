"""Averages the input down to the working rate. Takes a sample in every cycle."""

from amaranth import Module, Mux, Signal, signed
from amaranth.lib import data
from amaranth.lib.fifo import SyncFIFO
from amaranth.lib.memory import Memory

from spikegate_golden.instrument import SAMPLE_BITS
from spikegate_golden.velocity.decimator import CHANGE_BITS, level_shift
from spikegate_golden.velocity.size import VelocitySize
from spikegate_hdl.ports import SAMPLE, Block

CHANGE = data.StructLayout({"value": signed(CHANGE_BITS), "blank": 1})


class Decimator(Block):
    """A queue holds one working frame, so the filter may take until the next one to read it."""

    def __init__(self, size: VelocitySize) -> None:
        super().__init__(SAMPLE, CHANGE)
        self._size = size

    def elaborate(self, platform: object) -> Module:
        m = Module()
        channels, decimation = self._size.channels, self._size.decimation
        shift = level_shift(decimation)
        layout = data.StructLayout(
            {"total": signed(SAMPLE_BITS + shift), "level": signed(SAMPLE_BITS + 1)}
        )
        m.submodules.states = states = Memory(shape=layout, depth=channels, init=[])
        m.submodules.queue = queue = SyncFIFO(width=CHANGE.size, depth=channels)
        read, write = states.read_port(domain="comb"), states.write_port()

        sample, in_hand = Signal(SAMPLE, reset_less=True), Signal()
        frame, seen_blank, was_blank = Signal(range(decimation)), Signal(), Signal(init=1)
        last_frame = frame == decimation - 1
        m.d.comb += self.i.ready.eq(~in_hand | ~last_frame | queue.w_rdy)
        with m.If(self.i.ready):
            m.d.sync += [sample.eq(self.i.payload), in_hand.eq(self.i.valid)]

        total, level = Signal.like(read.data.total), Signal.like(read.data.level)
        change = Signal(CHANGE)
        m.d.comb += [
            total.eq(Mux(frame == 0, 0, read.data.total) + sample.value),
            level.eq(total << 1 >> shift),
            change.blank.eq(seen_blank | sample.blank),
            change.value.eq(Mux(change.blank | was_blank, 0, level - read.data.level)),
            read.addr.eq(sample.channel),
            write.addr.eq(sample.channel),
            write.data.total.eq(total),
            write.data.level.eq(Mux(last_frame, level, read.data.level)),
            write.en.eq(in_hand & self.i.ready),
            queue.w_data.eq(change),
            queue.w_en.eq(write.en & last_frame),
            self.o.payload.eq(queue.r_data),
            self.o.valid.eq(queue.r_rdy),
            queue.r_en.eq(self.o.ready),
            self.idle.eq(~in_hand & ~queue.r_rdy),
        ]
        with m.If(write.en & (sample.channel == channels - 1)):
            m.d.sync += [frame.eq(frame + 1), seen_blank.eq(change.blank)]
            with m.If(last_frame):
                m.d.sync += [frame.eq(0), seen_blank.eq(0), was_blank.eq(change.blank)]
        return m
