"""The rectifier and the centroid FIR, one beam in each cycle."""

from amaranth import Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import data
from amaranth.lib.memory import Memory

from spikegate_golden.registers import WORD_BITS
from spikegate_golden.velocity.centroid import (
    CENTROID,
    MAX_HALF_STEPS,
    MERIT_BITS,
    POWER_WEIGHT_BITS,
    RAMP_BITS,
    RECTIFIED_BITS,
    SQUARE_SHIFT,
    TOTAL_BITS,
)
from spikegate_golden.velocity.size import VelocitySize
from spikegate_hdl.ports import Block, share_bus
from spikegate_hdl.settings import SettingWords
from spikegate_hdl.velocity.beams import BEAM
from spikegate_hdl.velocity.stages import Stages

MERIT = data.StructLayout({"merit": signed(MERIT_BITS), "rising": 1, "last": 1})
_RECTIFIED = signed(RECTIFIED_BITS)
# Two rings of half a window share each word: what leaves the first enters the second.
_PAST = data.StructLayout({"middle": _RECTIFIED, "oldest": _RECTIFIED})
_RUNNING = data.StructLayout(
    {"total": signed(TOTAL_BITS), "ramp": signed(RAMP_BITS), "smooth": signed(MERIT_BITS)}
)


class Centroid(Block):
    """A beam's sums are written four stages after they are read, so a step needs five beams."""

    def __init__(self, size: VelocitySize) -> None:
        super().__init__(BEAM, MERIT)
        self._beams = size.beams

    def elaborate(self, platform: object) -> Module:
        m = Module()
        stages = Stages(m, self.o)
        widths = [1, WORD_BITS, POWER_WEIGHT_BITS, MAX_HALF_STEPS.bit_length()]
        m.submodules.settings = settings = SettingWords(CENTROID, widths)
        share_bus(m, self.bus, settings.bus)
        square, floor, power_weight, half_steps = settings.words
        m.submodules.past = past = Memory(shape=_PAST, depth=self._beams * MAX_HALF_STEPS, init=[])
        m.submodules.running = running = Memory(shape=_RUNNING, depth=self._beams, init=[])

        # Reset leaves the RAMs as they are; these flags say when they hold this recording.
        started, filled = Signal(), Signal()
        beam, slot = Signal(range(self._beams)), Signal(range(MAX_HALF_STEPS))
        taken, valid_1 = stages.next(self.i.payload), stages.valid(self.i.valid)
        m.d.comb += self.i.ready.eq(stages.advance)
        with m.If(valid_1 & stages.advance):
            m.d.sync += beam.eq(beam + 1)
            with m.If(taken.last):
                m.d.sync += [beam.eq(0), slot.eq(slot + 1), started.eq(1)]
                with m.If(slot + 1 == half_steps):
                    m.d.sync += [slot.eq(0), filled.eq(1)]

        energy = stages.next(taken.sum * taken.sum) >> SQUARE_SHIFT
        share = stages.next(taken.power * power_weight) >> POWER_WEIGHT_BITS
        half_wave = stages.next(Mux(taken.sum >= floor, taken.sum, 0))
        excess = energy - share
        new = stages.next(Mux(square, excess, Mux(excess < 0, 0, half_wave)), shape=_RECTIFIED)
        stored = Value.cast(stages.read(past, Cat(slot, beam)))
        earlier = stages.next(Mux(stages.next(filled), stored, 0), shape=_PAST)
        beam_3, valid_3 = stages.next(beam, 2), stages.valid(valid_1, 2)
        write = past.write_port()
        m.d.comb += [
            write.addr.eq(Cat(stages.next(slot, 2), beam_3)),
            write.data.middle.eq(new),
            write.data.oldest.eq(earlier.middle),
            write.en.eq(valid_3),
        ]

        ends = stages.next(stages.next(new + earlier.oldest) * half_steps)
        gained = stages.next(new - earlier.oldest, 2)
        stored = Value.cast(stages.read(running, beam_3))
        before = stages.next(Mux(stages.next(started, 3), stored, 0), shape=_RUNNING)
        total = stages.next(before.total + gained, shape=signed(TOTAL_BITS))
        ramp = before.ramp - gained + (ends - before.total << 1)
        ramp = stages.next(ramp, shape=signed(RAMP_BITS))
        smooth, valid_6 = stages.next(before.smooth) + ramp, stages.valid(valid_3, 3)
        write = running.write_port()
        m.d.comb += [
            write.addr.eq(stages.next(beam_3, 3)),
            write.data.total.eq(total),
            write.data.ramp.eq(ramp),
            write.data.smooth.eq(smooth),
            write.en.eq(valid_6),
        ]

        merit = Mux(square, smooth, stages.next(earlier.middle, 3))
        m.d.comb += [
            self.o.payload.merit.eq(stages.next(merit, shape=signed(MERIT_BITS))),
            self.o.payload.rising.eq(stages.next(ramp > 0)),
            self.o.payload.last.eq(stages.next(taken.last, 6)),
            self.o.valid.eq(stages.valid(valid_6)),
        ]
        m.d.comb += self.idle.eq(stages.empty)
        return m
