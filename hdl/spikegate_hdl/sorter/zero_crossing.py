"""The four-state machine. Bit-exact with `spikegate_golden.sorter.zero_crossing`."""

from amaranth import Module, Mux, Signal, signed
from amaranth.lib import data, wiring

from spikegate_golden.instrument import SAMPLE_BITS
from spikegate_golden.link import wire
from spikegate_golden.sorter.zero_crossing import AGE_MAX, COUNT_MAX, SUM_SHIFT, TIMING, Phase
from spikegate_hdl.channel_block import ChannelBlock, require_cycles, rest
from spikegate_hdl.ports import EVENT, Block, body_view, share_bus
from spikegate_hdl.settings import SettingWords
from spikegate_hdl.sorter.detector import DETECTED, Detector

_COUNT_BITS, _AGE_BITS = COUNT_MAX.bit_length(), AGE_MAX.bit_length()
_LOBE = data.StructLayout({"sum": signed(SAMPLE_BITS + _COUNT_BITS), "count": _COUNT_BITS})
_PROGRESS = data.StructLayout({"phase": 2, "negative": 1, "age": _AGE_BITS})


class _Machine(ChannelBlock):
    def __init__(self, channels: int, first_frame: int) -> None:
        super().__init__(DETECTED, EVENT, 5, channels, None)
        self._first_frame = first_frame

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.timing = timing = SettingWords(TIMING, [_COUNT_BITS, _AGE_BITS])
        share_bus(m, self.bus, timing.bus)
        window, hold_off = timing.words
        old, write_progress = self.state(m, _PROGRESS, "progress")
        peak, write_peak = self.state(m, SAMPLE_BITS - 1, "peaks")
        pre, write_pre = self.state(m, _LOBE, "pre_lobes")
        post, write_post = self.state(m, _LOBE, "post_lobes")
        sample, value = self.i.payload, self.i.payload.value

        frame = Signal(wire.TIME_BITS, init=self._first_frame)
        with m.If(self.frame_done):
            m.d.sync += frame.eq(frame + 1)
        first_lobe = value.any() & (value[-1] == old.negative)
        second_lobe = value.any() & (value[-1] != old.negative)
        new, lobe = Signal(_PROGRESS, reset_less=True), Signal(_LOBE, reset_less=True)
        ended, begins, adds, higher = (Signal(reset_less=True) for _ in range(4))
        in_pre = new.phase == Phase.PRE
        m.d.sync += [higher.eq(sample.size > peak), lobe.eq(0)]
        m.d.comb += [write_pre.data.eq(lobe), write_post.data.eq(lobe)]
        m.d.comb += [write_progress.data.eq(new), write_peak.data.eq(sample.size)]

        def grow_older() -> None:
            m.d.sync += [new.eq(old), new.age.eq(old.age + (old.age != AGE_MAX))]
            with m.If(window.any()):
                m.d.sync += ended.eq(pre.count + post.count >= window)
            with m.Elif(old.phase == Phase.PRE):
                m.d.sync += ended.eq(pre.count == COUNT_MAX)
            with m.Else():
                m.d.sync += ended.eq((post.count == COUNT_MAX) | ~second_lobe)

        def change_phase() -> None:
            m.d.sync += [ended.eq(0), adds.eq(0), begins.eq(0)]
            with m.If(sample.blank | self.clearing):
                m.d.sync += new.phase.eq(Phase.WAIT)
            with m.Elif(in_pre | (new.phase == Phase.POST)):
                m.d.sync += [ended.eq(ended), adds.eq(~ended)]
                with m.If(ended):
                    m.d.sync += new.phase.eq(Phase.HOLD)
                with m.Elif(~first_lobe):
                    m.d.sync += new.phase.eq(Phase.POST)
            with m.Elif((new.phase == Phase.WAIT) | (new.age >= hold_off)):
                m.d.sync += [begins.eq(sample.onset), adds.eq(sample.onset)]
                m.d.sync += new.phase.eq(Mux(sample.onset, Phase.PRE, Phase.WAIT))
                m.d.sync += new.negative.eq(value[-1])

        def add_or_give() -> None:
            so_far = _LOBE(Mux(begins, 0, Mux(in_pre, pre, post)))
            m.d.sync += [lobe.sum.eq(so_far.sum + value), lobe.count.eq(so_far.count + 1)]
            m.d.comb += write_post.en.eq(begins)  # `lobe` is still zero
            with m.If(begins | adds & higher):
                m.d.comb += write_peak.en.eq(1)
                m.d.sync += new.age.eq(0)
            self.give(m, ended)

        def store() -> None:
            m.d.comb += [write_pre.en.eq(adds & in_pre), write_post.en.eq(adds & ~in_pre)]
            m.d.comb += write_progress.en.eq(1)

        event = self.o.payload
        body = body_view(wire.ZERO_CROSSING, event.body)
        m.d.comb += [
            event.kind.eq(wire.Kind.ZERO_CROSSING),
            event.channel.eq(self.channel),
            event.time.eq(frame - new.age),
            body.pre_sum.eq(pre.sum >> SUM_SHIFT),
            body.post_sum.eq(post.sum >> SUM_SHIFT),
            body.pre_count.eq(pre.count),
            body.post_count.eq(post.count),
        ]
        self.sequence(m, [rest, grow_older, change_phase, add_or_give, store])
        return m


class ZeroCrossing(Block):
    """Filtered samples to events: the detector, then the machine."""

    def __init__(
        self, channels: int, cycles_per_sample: int | None = None, first_frame: int = 0
    ) -> None:
        super().__init__()
        self._detector, self._machine = Detector(channels), _Machine(channels, first_frame)
        # The machine works on the detector's output while that is being given.
        self.cycles_per_sample = (
            self._detector.cycles_per_sample + self._machine.cycles_per_sample - 1
        )
        require_cycles(type(self).__name__, self.cycles_per_sample, cycles_per_sample)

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
