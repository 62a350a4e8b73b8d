"""Finds the best beam of each step, holds a candidate, and turns it into an event."""

from amaranth import Cat, Module, Mux, Signal, Value, signed

from spikegate_golden.link import wire
from spikegate_golden.registers import WORD_BITS, WORD_MASK
from spikegate_golden.velocity.centroid import MERIT_BITS
from spikegate_golden.velocity.picker import (
    MAX_HOLD_STEPS,
    MIN_DECAY_SHIFT,
    PICKER,
    SLOWEST,
    SLOWEST_BITS,
    SLOWNESSES,
    STRENGTH_FRACTION_BITS,
)
from spikegate_golden.velocity.size import VelocitySize
from spikegate_hdl.ports import EVENT, Block, body_view, share_bus
from spikegate_hdl.settings import SettingTable, SettingWords
from spikegate_hdl.velocity.centroid import MERIT

_MERIT = signed(MERIT_BITS)
_DIVIDER_BITS = 3 * WORD_BITS - STRENGTH_FRACTION_BITS + 1


def _register(name: str, shape: object = _MERIT) -> Signal:
    return Signal(shape, reset_less=True, name=name)


class _Scan:
    """The best beam so far in a step. All are complete in the cycle after the last beam."""

    def __init__(self, m: Module, taken: Value, item: Value, beams: int, middle: Value) -> None:
        self.top, self.left, self.right, self.common = map(
            _register, ["top", "left", "right", "common"]
        )
        self.beam, self.rising = _register("best", range(beams)), Signal()
        self.is_latest = Signal()
        beam, previous = Signal(range(beams)), _register("previous")
        with m.If(taken):
            m.d.sync += [beam.eq(Mux(item.last, 0, beam + 1)), previous.eq(item.merit)]
            m.d.sync += self.is_latest.eq(0)
            with m.If(self.is_latest):
                m.d.sync += self.right.eq(item.merit)
            with m.If(beam == middle):
                m.d.sync += self.common.eq(item.merit)
            wins_tie = (beam <= middle) & (item.merit == self.top)
            with m.If((beam == 0) | (item.merit > self.top) | wins_tie):
                m.d.sync += [self.top.eq(item.merit), self.left.eq(previous), self.beam.eq(beam)]
                m.d.sync += [self.rising.eq(item.rising), self.is_latest.eq(1)]


class _Divider:
    """A ratio in 65536ths, saturating below 1, one bit in each cycle."""

    def __init__(self, m: Module) -> None:
        self._remainder = _register("remainder", _DIVIDER_BITS)
        self._divisor = _register("divisor", _DIVIDER_BITS)
        # The quotient enters from below, behind a 1 that marks the end when it reaches the top.
        self._bits = Signal(WORD_BITS + 2, init=1 << WORD_BITS + 1)
        self.done = self._bits[-1]
        self.ratio = Mux(self._bits[WORD_BITS], WORD_MASK, self._bits[:WORD_BITS])
        less = self._remainder - self._divisor
        with m.If(~self.done):
            m.d.sync += self._remainder.eq(Mux(less[-1], self._remainder, less) << 1)
            m.d.sync += self._bits.eq(Cat(~less[-1], self._bits))

    def start(self, numerator: Value, denominator: Value) -> list[object]:
        return [self._remainder.eq(numerator), self._divisor.eq(denominator), self._bits.eq(1)]


class Picker(Block):
    """Takes a beam in each cycle, then pauses for 2 cycles, or for 40 if it gives an event."""

    def __init__(self, size: VelocitySize) -> None:
        super().__init__(MERIT, EVENT)
        self._size = size

    def elaborate(self, platform: object) -> Module:
        m = Module()
        beams = self._size.beams
        widths = [WORD_BITS] * 4 + [MAX_HOLD_STEPS.bit_length(), 2, 2]
        widths += [SLOWEST_BITS + 1, SLOWEST_BITS + 1, WORD_BITS, beams.bit_length()]
        m.submodules.settings = settings = SettingWords(PICKER, widths)
        m.submodules.slownesses = slownesses = SettingTable(SLOWNESSES, beams)
        share_bus(m, self.bus, settings.bus, slownesses.bus)
        threshold, margin = Cat(settings.words[:2]), Cat(settings.words[2:4])
        hold_steps, mask_shift, decay_shift = settings.words[4:7]
        spacing, least_slowness, slowest_offset, middle = settings.words[7:]

        scan = _Scan(m, self.i.valid & self.i.ready, self.i.payload, beams, middle)
        divider = _Divider(m)
        was_rising, mask = Signal(), Signal(MERIT_BITS - 1)
        waiting, wanted = Signal.like(hold_steps, reset_less=False), Signal()
        replaces, stands_out, outshone = Signal(), Signal(), Signal()
        # The candidate: its beam, its merit, and how its neighbours differ and fall short.
        beam, merit = _register("beam", range(beams)), _register("merit")
        tilt = _register("tilt", signed(MERIT_BITS + 1))
        sides = _register("sides", signed(MERIT_BITS + 1))

        event = body_view(wire.VELOCITY, self.o.payload.body)
        time = Signal(wire.TIME_BITS, init=(1 << wire.TIME_BITS) - 1)
        slowness, offset = _register("slowness", signed(WORD_BITS)), _register("offset", WORD_BITS)
        lean, strength = _register("lean", WORD_BITS), _register("strength", WORD_BITS)
        nudge, coarse = _register("nudge", 2 * WORD_BITS), _register("coarse", signed(WORD_BITS))
        m.d.sync += [
            coarse.eq(slownesses.word),
            nudge.eq(lean * spacing),
            offset.eq(slowness * slowest_offset.as_signed() >> SLOWEST_BITS),
        ]
        m.d.comb += [
            slownesses.index.eq(beam),
            self.o.payload.kind.eq(wire.Kind.VELOCITY),
            self.o.payload.time.eq(time),
            event.slowness.eq(slowness),
            event.strength.eq(strength),
            event.offset.eq(offset),
        ]

        with m.FSM():
            with m.State("SCAN"):
                m.d.comb += [self.i.ready.eq(1), self.idle.eq(1)]
                with m.If(self.i.valid & self.i.payload.last):
                    m.next = "COMPARE"
            with m.State("COMPARE"):
                strong = (scan.top > threshold) & (scan.top > mask)
                better = (waiting == 0) | (scan.top > merit)
                inside = (scan.beam != 0) & ~scan.is_latest
                m.d.sync += [
                    replaces.eq(was_rising & ~scan.rising & strong & better),
                    stands_out.eq(inside & (scan.top - scan.common > margin)),
                    outshone.eq(scan.common > merit),
                    was_rising.eq(scan.rising),
                    time.eq(time + self._size.step_frames),
                ]
                m.next = "DECIDE"
            with m.State("DECIDE"):
                m.next = "SCAN"
                with m.If(replaces):
                    m.d.sync += [waiting.eq(hold_steps), wanted.eq(stands_out)]
                    m.d.sync += [beam.eq(scan.beam), merit.eq(scan.top)]
                    m.d.sync += [tilt.eq(scan.right - scan.left), sides.eq(scan.right + scan.left)]
                    m.d.sync += mask.eq(scan.top[:-1] >> mask_shift)
                with m.Else():
                    m.d.sync += mask.eq(mask - (mask >> MIN_DECAY_SHIFT >> decay_shift))
                    m.d.sync += [waiting.eq(waiting - waiting.any()), wanted.eq(wanted & ~outshone)]
                    with m.If((waiting == 1) & wanted & ~outshone):
                        m.next = "START"
            with m.State("START"):
                m.d.sync += divider.start(abs(tilt), (merit << 1) - sides)
                m.next = "LEAN"
            with m.State("LEAN"):
                with m.If(divider.done):
                    m.d.sync += lean.eq(divider.ratio)
                    m.d.sync += divider.start(
                        merit, threshold << WORD_BITS - STRENGTH_FRACTION_BITS
                    )
                    m.next = "STRENGTH"
            with m.State("STRENGTH"):
                rounded = nudge[WORD_BITS + 1 :] + nudge[WORD_BITS]
                m.d.sync += slowness.eq(Mux(tilt < 0, coarse - rounded, coarse + rounded))
                m.d.sync += strength.eq(divider.ratio)
                with m.If(divider.done):
                    m.next = "SCAN"
                    with m.If((abs(slowness) >= least_slowness) & (abs(slowness) <= SLOWEST)):
                        m.next = "GIVE"
            with m.State("GIVE"):
                m.d.comb += self.o.valid.eq(1)
                with m.If(self.o.ready):
                    m.next = "SCAN"
        return m
