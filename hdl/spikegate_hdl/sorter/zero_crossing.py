"""The four-state machine. Bit-exact with `spikegate_golden.sorter.zero_crossing`."""

from amaranth import Module, Mux, Signal, signed
from amaranth.lib import data, wiring

from spikegate_golden.instrument import SAMPLE_BITS
from spikegate_golden.link import wire
from spikegate_golden.sorter.zero_crossing import AGE_MAX, COUNT_MAX, SUM_SHIFT, TIMING, Phase
from spikegate_hdl.channel_block import ChannelBlock
from spikegate_hdl.ports import EVENT, Block, body_view, share_bus
from spikegate_hdl.settings import SettingWords
from spikegate_hdl.sorter.detector import DETECTED, Detector

_COUNT_BITS, _AGE_BITS = COUNT_MAX.bit_length(), AGE_MAX.bit_length()
_SUM = signed(SAMPLE_BITS + _COUNT_BITS)
_STATE = data.StructLayout(
    {
        "phase": 2,
        "negative": 1,
        "peak": SAMPLE_BITS - 1,
        "age": _AGE_BITS,
        "pre_sum": _SUM,
        "post_sum": _SUM,
        "pre_count": _COUNT_BITS,
        "post_count": _COUNT_BITS,
    }
)


class _Machine(ChannelBlock):
    def __init__(self, channels: int, cycles_per_sample: int | None, first_frame: int) -> None:
        super().__init__(DETECTED, EVENT, _STATE, 4, channels, cycles_per_sample)
        self._first_frame = first_frame

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.timing = timing = SettingWords(TIMING, [_COUNT_BITS, _AGE_BITS])
        share_bus(m, self.bus, timing.bus)
        window, hold_off = timing.words
        state, sample, value = self.state, self.sample, self.sample.value

        frame = Signal(wire.TIME_BITS, init=self._first_frame)
        with m.If(self.frame_done):
            m.d.sync += frame.eq(frame + 1)
        size = Signal(SAMPLE_BITS - 1, reset_less=True)
        m.d.sync += size.eq(abs(value))
        first_lobe = value.any() & (value[-1] == state.negative)
        second_lobe = value.any() & (value[-1] != state.negative)
        ended, begins, adds = Signal(), Signal(), Signal()

        def grow_older() -> None:
            with m.If(state.age != AGE_MAX):
                m.d.sync += state.age.eq(state.age + 1)
            with m.If(window.any()):
                m.d.sync += ended.eq(state.pre_count + state.post_count >= window)
            with m.Elif(state.phase == Phase.PRE):
                m.d.sync += ended.eq(state.pre_count == COUNT_MAX)
            with m.Else():
                m.d.sync += ended.eq((state.post_count == COUNT_MAX) | ~second_lobe)

        def change_phase() -> None:
            m.d.sync += [ended.eq(0), adds.eq(0)]
            with m.If(sample.blank):
                m.d.sync += state.phase.eq(Phase.WAIT)
            with m.Elif((state.phase == Phase.PRE) | (state.phase == Phase.POST)):
                m.d.sync += [ended.eq(ended), adds.eq(~ended)]
                with m.If(ended):
                    m.d.sync += state.phase.eq(Phase.HOLD)
                with m.Elif(~first_lobe):
                    m.d.sync += state.phase.eq(Phase.POST)
            with m.Elif((state.phase == Phase.WAIT) | (state.age >= hold_off)):
                m.d.comb += begins.eq(sample.onset)
                m.d.sync += state.phase.eq(Phase.WAIT)
            with m.If(begins):
                m.d.sync += [state.eq(0), state.phase.eq(Phase.PRE), state.negative.eq(value[-1])]
                m.d.sync += adds.eq(1)

        def add() -> None:
            in_pre = state.phase == Phase.PRE
            total = Mux(in_pre, state.pre_sum, state.post_sum) + value
            count = Mux(in_pre, state.pre_count, state.post_count) + 1
            with m.If(adds & in_pre):
                m.d.sync += [state.pre_sum.eq(total), state.pre_count.eq(count)]
            with m.Elif(adds):
                m.d.sync += [state.post_sum.eq(total), state.post_count.eq(count)]
            with m.If(adds & (size > state.peak)):
                m.d.sync += [state.peak.eq(size), state.age.eq(0)]

        def give() -> None:
            m.d.comb += self.o.valid.eq(ended)

        event = self.o.payload
        body = body_view(wire.ZERO_CROSSING, event.body)
        m.d.comb += [
            event.kind.eq(wire.Kind.ZERO_CROSSING),
            event.channel.eq(sample.channel),
            event.time.eq(frame - state.age),
            body.pre_sum.eq(state.pre_sum >> SUM_SHIFT),
            body.post_sum.eq(state.post_sum >> SUM_SHIFT),
            body.pre_count.eq(state.pre_count),
            body.post_count.eq(state.post_count),
        ]
        self.sequence(m, [grow_older, change_phase, add, give])
        return m


class ZeroCrossing(Block):
    """Filtered samples to events: the detector, then the machine."""

    def __init__(
        self, channels: int, cycles_per_sample: int | None = None, first_frame: int = 0
    ) -> None:
        super().__init__()
        self._detector = Detector(channels, cycles_per_sample)
        self._machine = _Machine(channels, cycles_per_sample, first_frame)
        self.cycles_per_sample = max(p.cycles_per_sample for p in (self._detector, self._machine))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.detector = detector = self._detector
        m.submodules.machine = machine = self._machine
        wiring.connect(m, wiring.flipped(self.i), detector.i)
        wiring.connect(m, detector.o, machine.i)
        wiring.connect(m, machine.o, wiring.flipped(self.o))
        share_bus(m, self.bus, detector.bus, machine.bus)
        m.d.comb += self.idle.eq(detector.idle & machine.idle)
        return m
