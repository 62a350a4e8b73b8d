"""Two thresholds with hysteresis. Bit-exact with `spikegate_golden.sorter.detector`."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data

from spikegate_golden.instrument import SAMPLE_BITS, SAMPLE_MAX
from spikegate_golden.sorter import detector as golden
from spikegate_hdl.channel_block import ChannelBlock
from spikegate_hdl.ports import SAMPLE, share_bus
from spikegate_hdl.settings import SettingTable, SettingWords

DETECTED = data.StructLayout({**SAMPLE.members, "onset": 1})
_SIZE_BITS = SAMPLE_BITS - 1
_STATE = data.StructLayout(
    {"noise": _SIZE_BITS + golden.TRACKING_BITS, "beyond": 1, "negative": 1, "started": 1}
)


class Detector(ChannelBlock):
    """Takes the filter's output, which never reaches -32768. One multiplier."""

    def __init__(self, channels: int, cycles_per_sample: int | None = None) -> None:
        super().__init__(SAMPLE, DETECTED, _STATE, 6, channels, cycles_per_sample)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.factor = factor = SettingWords(golden.NOISE_FACTOR, [golden.FACTOR_BITS])
        m.submodules.levels = levels = SettingTable(golden.THRESHOLDS, 2 * self.channels)
        share_bus(m, self.bus, factor.bus, levels.bus)
        state, value = self.state, self.sample.value
        level, negative = state.noise[golden.TRACKING_BITS :], value[-1]
        following = Signal(reset_less=True)
        size, threshold, step = (Signal(_SIZE_BITS, reset_less=True) for _ in range(3))
        product = Signal(_SIZE_BITS + golden.FACTOR_BITS, reset_less=True)
        onset, falls = Signal(), Signal(reset_less=True)
        scaled = product[golden.LEVEL_FRACTION_BITS + golden.FACTOR_FRACTION_BITS :]
        m.d.comb += levels.index.eq(Cat(negative & ~following, self.sample.channel))
        m.d.sync += [
            following.eq(factor.words[0].any()),
            size.eq(abs(value)),
            product.eq(level * factor.words[0]),
            falls.eq(size << golden.LEVEL_FRACTION_BITS <= level),
        ]

        def start() -> None:
            with m.If(~state.started):
                m.d.sync += [
                    state.noise.eq(levels.word << golden.TRACKING_BITS),
                    state.started.eq(1),
                ]

        def choose_threshold() -> None:
            limited = Mux(scaled[_SIZE_BITS:].any(), SAMPLE_MAX, scaled)
            m.d.sync += threshold.eq(Mux(following, limited, levels.word))

        def compare() -> None:
            same_side = state.beyond & (state.negative == negative)
            m.d.sync += [
                onset.eq((size > threshold) & ~same_side),
                state.beyond.eq(size > Mux(same_side, threshold >> 1, threshold)),
                state.negative.eq(negative),
            ]

        def size_step() -> None:
            m.d.sync += step.eq(Mux(state.beyond, level >> 3, level))

        def track_and_give() -> None:
            m.d.comb += self.o.valid.eq(1)
            with m.If(self.o.ready & size.any() & (falls | (level < SAMPLE_MAX - 8))):
                # ~step is -(step + 1), so one adder moves either way.
                change = Mux(falls, ~Cat(step, 0).as_signed(), step)
                m.d.sync += state.noise.eq(state.noise + change + ~falls)

        m.d.comb += self.o.payload.eq(Cat(self.sample, onset))
        wait_for_product = lambda: None  # noqa: E731
        self.sequence(
            m, [start, wait_for_product, choose_threshold, compare, size_step, track_and_give]
        )
        return m
