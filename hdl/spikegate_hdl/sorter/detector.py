"""Two thresholds with hysteresis. Bit-exact with `spikegate_golden.sorter.detector`."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data

from spikegate_golden.instrument import SAMPLE_BITS, SAMPLE_MAX
from spikegate_golden.sorter import detector as golden
from spikegate_hdl.channel_block import ChannelBlock, rest
from spikegate_hdl.ports import SAMPLE, share_bus
from spikegate_hdl.settings import SettingTable, SettingWords

_SIZE_BITS = SAMPLE_BITS - 1
DETECTED = data.StructLayout({**SAMPLE.members, "onset": 1, "size": _SIZE_BITS})
_SIDE = data.StructLayout({"beyond": 1, "negative": 1})


class Detector(ChannelBlock):
    """Takes the filter's output, which never reaches -32768. One multiplier."""

    def __init__(self, channels: int, cycles_per_sample: int | None = None) -> None:
        super().__init__(SAMPLE, DETECTED, 6, channels, cycles_per_sample)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.factor = factor = SettingWords(golden.NOISE_FACTOR, [golden.FACTOR_BITS])
        m.submodules.levels = levels = SettingTable(golden.THRESHOLDS, 2 * self.channels)
        share_bus(m, self.bus, factor.bus, levels.bus)
        old_noise, write_noise = self.state(m, _SIZE_BITS + golden.TRACKING_BITS, "noises")
        side, write_side = self.state(m, _SIDE, "sides")
        value, negative = self.i.payload.value, self.i.payload.value[-1]
        level = old_noise[golden.TRACKING_BITS :]

        # Nothing that these depend on changes during a sample, so they settle in the first steps.
        following, same_side, beyond, falls = (Signal(reset_less=True) for _ in range(4))
        size, threshold = (Signal(_SIZE_BITS, reset_less=True) for _ in range(2))
        product = Signal(_SIZE_BITS + golden.FACTOR_BITS, reset_less=True)
        noise = Signal.like(old_noise, reset_less=True)
        scaled = product[golden.LEVEL_FRACTION_BITS + golden.FACTOR_FRACTION_BITS :]
        full = Mux(following, Mux(scaled[_SIZE_BITS:].any(), SAMPLE_MAX, scaled), levels.word)
        # ~step is -(step + 1), so one adder moves either way.
        step = Mux(beyond, level >> 3, level)
        tracked = old_noise + Mux(falls, ~Cat(step, 0).as_signed(), step) + ~falls
        m.d.sync += [
            following.eq(factor.words[0].any()),
            size.eq((value ^ negative.replicate(len(value))) + negative),
            product.eq(level * factor.words[0]),
            same_side.eq(side.beyond & (side.negative == negative)),
            falls.eq(size << golden.LEVEL_FRACTION_BITS <= level),
            threshold.eq(Mux(same_side, full[:_SIZE_BITS] >> 1, full)),
            beyond.eq(size > threshold),
            noise.eq(tracked),
        ]
        moves = size.any() & (falls | (level < SAMPLE_MAX - 8))
        with m.If(self.clearing):
            m.d.sync += [noise.eq(levels.word << golden.TRACKING_BITS), beyond.eq(0)]
        m.d.comb += [
            levels.index.eq(Cat(negative & ~following, self.channel)),
            write_noise.data.eq(noise),
            write_side.data.eq(Cat(beyond, negative)),
            self.o.payload.eq(Cat(self.i.payload, beyond & ~same_side, size)),
        ]

        def store() -> None:
            m.d.comb += [write_side.en.eq(1), write_noise.en.eq(self.clearing | moves)]

        self.sequence(m, [rest, rest, rest, rest, lambda: self.give(m), store])
        return m
