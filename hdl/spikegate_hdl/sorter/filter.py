"""The sorter's band-pass. Bit-exact with `spikegate_golden.sorter.filter`."""

from amaranth import Cat, Module, Mux, Signal, Value, signed

from spikegate_golden.instrument import SAMPLE_BITS, SAMPLE_MAX
from spikegate_golden.sorter.filter import COEFFICIENTS, FRACTION_BITS, ONE
from spikegate_hdl.channel_block import ChannelBlock, Step
from spikegate_hdl.ports import SAMPLE, share_bus
from spikegate_hdl.ram import state_ram
from spikegate_hdl.settings import SettingWords

_INTEGRATOR = signed(SAMPLE_BITS + FRACTION_BITS)
_BASELINE, _SLOPE, _SMOOTH = range(3)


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
    """One rounder, one multiplier and one adder serve the three integrators in turn."""

    def __init__(self, channels: int, cycles_per_sample: int | None = None) -> None:
        super().__init__(SAMPLE, SAMPLE, 13, channels, cycles_per_sample)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.gains = gains = SettingWords(COEFFICIENTS, [FRACTION_BITS + 1] * 3)
        share_bus(m, self.bus, gains.bus)
        m.submodules.integrators = ram = state_ram(_INTEGRATOR, 4 << len(self.channel))
        read, write = ram.read_port(), ram.write_port()
        fetched, stored, sample = Signal(2), Signal(2), self.i.payload

        # The first frame only sets the baseline, to the input: the high-pass's output times one.
        started = Signal()
        with m.If(self.frame_done & ~sample.blank):
            m.d.sync += started.eq(1)

        whole, factor, gain = (Signal(signed(SAMPLE_BITS), reset_less=True) for _ in range(3))
        product = Signal(_INTEGRATOR, reset_less=True)
        difference, minuend = (Signal(signed(SAMPLE_BITS + 2), reset_less=True) for _ in range(2))
        total = Signal(signed(_INTEGRATOR.width + 1), reset_less=True)
        rounded, limited = _whole(read.data), _limit(difference)
        m.d.sync += [
            whole.eq(rounded),
            difference.eq(minuend - whole),
            product.eq(factor * gain),
            total.eq(Mux(self.clearing, 0, read.data + product)),
        ]
        m.d.comb += [
            minuend.eq(difference),
            read.addr.eq(Cat(fetched, self.channel)),
            write.addr.eq(Cat(stored, self.channel)),
            write.data.eq(_limit(total, FRACTION_BITS)),
            self.o.payload.eq(sample),
            self.o.payload.value.eq(Mux(sample.blank, 0, rounded)),
        ]

        def step(
            fetch: int,
            subtract_from: Value | None = None,
            multiply: tuple[Value, int] | None = None,
            store: int | None = None,
        ) -> Step:
            """What is fetched is added to in the next step, and is `whole` in the one after."""

            def run() -> None:
                m.d.comb += fetched.eq(fetch)
                if subtract_from is not None:
                    m.d.comb += minuend.eq(subtract_from)
                if multiply is not None:
                    value, integrator = multiply
                    m.d.sync += [
                        factor.eq(value),
                        gain.eq(Mux(started, gains.words[integrator], ONE)),
                    ]
                if store is not None:
                    is_slope = store == _SLOPE
                    m.d.comb += stored.eq(Mux(started | self.clearing, store, _BASELINE))
                    m.d.comb += write.en.eq(self.clearing | ~sample.blank & (started | is_slope))

            return run

        def give() -> None:
            m.d.comb += fetched.eq(_SMOOTH)
            self.give(m)

        self.sequence(
            m,
            [
                step(_SLOPE),
                step(_BASELINE),
                step(_BASELINE, subtract_from=sample.value, multiply=(whole, _BASELINE)),
                step(_BASELINE),
                step(_SMOOTH, multiply=(limited, _SLOPE)),
                step(_SLOPE, store=_BASELINE),
                step(_SMOOTH, subtract_from=factor),
                step(_SMOOTH, multiply=(limited, _SMOOTH), store=_SLOPE),
                step(_SMOOTH),
                step(_SMOOTH),
                step(_SMOOTH, store=_SMOOTH),
                step(_SMOOTH),
                give,
            ],
        )
        return m
