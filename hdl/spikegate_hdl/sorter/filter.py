"""The sorter's band-pass. Bit-exact with `spikegate_golden.sorter.filter`."""

from amaranth import Module, Mux, Signal, Value, signed
from amaranth.lib import data

from spikegate_golden.instrument import SAMPLE_BITS, SAMPLE_MAX
from spikegate_golden.sorter.filter import COEFFICIENTS, FRACTION_BITS
from spikegate_hdl.channel_block import ChannelBlock
from spikegate_hdl.ports import SAMPLE, share_bus
from spikegate_hdl.settings import SettingWords

_INTEGRATOR = signed(SAMPLE_BITS + FRACTION_BITS)
_STATE = data.StructLayout(
    {"baseline": _INTEGRATOR, "slope": _INTEGRATOR, "smooth": _INTEGRATOR, "started": 1}
)


def _whole(integrator: Value) -> Value:
    """Rounds towards zero."""
    round_up = integrator[-1] & integrator[:FRACTION_BITS].any()
    return (integrator[FRACTION_BITS:] + round_up)[:SAMPLE_BITS].as_signed()


def _limit(value: Value, fraction_bits: int = 0) -> Value:
    """Limits a value of up to three times full scale to +-SAMPLE_MAX, with no carry chain."""
    whole, most = value[fraction_bits:], SAMPLE_MAX << fraction_bits
    negative, high, low = whole[-1], whole[SAMPLE_BITS - 1 :], whole[: SAMPLE_BITS - 1]
    over = Mux(negative, ~high.all() | ~low.any(), high.any() | low.all())
    return Mux(over, Mux(negative, -most, most), value)


class Filter(ChannelBlock):
    """One 16-bit multiplier and one accumulator serve the three integrators in turn."""

    def __init__(self, channels: int, cycles_per_sample: int | None = None) -> None:
        super().__init__(SAMPLE, SAMPLE, _STATE, 9, channels, cycles_per_sample)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.gains = gains = SettingWords(COEFFICIENTS, [FRACTION_BITS + 1] * 3)
        share_bus(m, self.bus, gains.bus)
        baseline_gain, slope_gain, smoothing_gain = gains.words
        state, sample = self.state, self.sample

        factor = Signal(signed(SAMPLE_BITS), reset_less=True)
        gain = Signal(signed(SAMPLE_BITS), reset_less=True)
        product = Signal(_INTEGRATOR, reset_less=True)
        difference = Signal(signed(SAMPLE_BITS + 2), reset_less=True)
        total = Signal(signed(_INTEGRATOR.width + 1), reset_less=True)
        integrator = Signal(_INTEGRATOR)
        m.d.sync += [product.eq(factor * gain), total.eq(integrator + product)]
        limited, limited_total = _limit(difference), _limit(total, FRACTION_BITS)

        def store(field: Value) -> None:
            with m.If(~sample.blank):
                m.d.sync += field.eq(limited_total)

        def remove_baseline() -> None:
            m.d.sync += [factor.eq(_whole(state.slope)), gain.eq(baseline_gain)]
            m.d.sync += difference.eq(Mux(state.started, sample.value - _whole(state.baseline), 0))
            with m.If(~state.started & ~sample.blank):
                m.d.sync += [state.baseline.eq(sample.value << FRACTION_BITS), state.started.eq(1)]

        def remove_slope() -> None:
            m.d.sync += difference.eq(difference - factor)

        def high_pass() -> None:
            m.d.comb += integrator.eq(state.baseline)
            m.d.sync += [factor.eq(limited), gain.eq(slope_gain)]

        def update_baseline() -> None:
            store(state.baseline)
            m.d.sync += difference.eq(factor - _whole(state.smooth))

        def low_pass() -> None:
            m.d.comb += integrator.eq(state.slope)
            m.d.sync += [factor.eq(limited), gain.eq(smoothing_gain)]

        def add_smooth() -> None:
            m.d.comb += integrator.eq(state.smooth)

        def give() -> None:
            m.d.comb += self.o.valid.eq(1)

        m.d.comb += self.o.payload.eq(sample)
        m.d.comb += self.o.payload.value.eq(Mux(sample.blank, 0, _whole(state.smooth)))
        self.sequence(
            m,
            [
                remove_baseline,
                remove_slope,
                high_pass,
                update_baseline,
                low_pass,
                lambda: store(state.slope),
                add_smooth,
                lambda: store(state.smooth),
                give,
            ],
        )
        return m
