"""Averages the input down to the working rate. Takes a sample in every cycle."""

from amaranth import Module, Mux, Signal, signed
from amaranth.lib import data
from amaranth.lib.fifo import SyncFIFO
from amaranth.lib.memory import Memory

from spikegate_golden.instrument import SAMPLE_BITS
from spikegate_golden.velocity.decimator import CANCEL_COMMON, CHANGE_BITS, level_shift
from spikegate_golden.velocity.size import VelocitySize
from spikegate_hdl.ports import SAMPLE, Block, share_bus
from spikegate_hdl.settings import SettingWords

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
            {"total": signed(SAMPLE_BITS + 1 + shift), "level": signed(SAMPLE_BITS + 1)}
        )
        m.submodules.cancel = cancel = SettingWords(CANCEL_COMMON, [1])
        share_bus(m, self.bus, cancel.bus)
        m.submodules.states = states = Memory(shape=layout, depth=channels, init=[])
        m.submodules.queue = queue = SyncFIFO(width=CHANGE.size, depth=channels)
        read, write = states.read_port(domain="comb"), states.write_port()

        sample, in_hand = Signal(SAMPLE, reset_less=True), Signal()
        value = Signal(signed(SAMPLE_BITS + 1), reset_less=True)
        frame, seen_blank, was_blank = Signal(range(decimation)), Signal(), Signal(init=1)
        last_frame = frame == decimation - 1
        m.d.comb += self.i.ready.eq(~in_hand | ~last_frame | queue.w_rdy)
        with m.If(self.i.ready):
            m.d.sync += in_hand.eq(self.i.valid)
        with m.If(self.i.ready & self.i.valid):
            taken = self.i.payload
            difference = Mux(taken.channel == 0, 0, taken.value - sample.value)
            m.d.sync += [
                sample.eq(taken),
                value.eq(Mux(cancel.words[0], difference, taken.value << 1)),
            ]

        total, level = Signal.like(read.data.total), Signal.like(read.data.level)
        change = Signal(CHANGE)
        m.d.comb += [
            total.eq(Mux(frame == 0, 0, read.data.total) + value),
            level.eq(total >> shift),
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
