"""Window templates on point features. Bit-exact with `spikegate_golden.sorter.window`."""

from functools import partial

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data
from amaranth.lib.memory import Memory
from amaranth.utils import ceil_log2, exact_log2

from spikegate_golden.instrument import SAMPLE_BITS
from spikegate_golden.link import wire
from spikegate_golden.sorter import window as golden
from spikegate_golden.sorter.window import AGE_MAX, HISTORY_FRAMES, MAX_POINTS
from spikegate_hdl.channel_block import ChannelBlock, rest
from spikegate_hdl.ports import EVENT, SAMPLE, body_view, share_bus
from spikegate_hdl.settings import SettingTable, SettingWords

_AGE_BITS, _SLOT_BITS = AGE_MAX.bit_length(), exact_log2(wire.MAX_UNITS)
_HISTORY_BITS = exact_log2(HISTORY_FRAMES)
_STATE = data.StructLayout(
    {
        "peak": SAMPLE_BITS - 1,  # 0 while there is none
        "negative": 1,
        "age": _AGE_BITS,
        "decided": 1,
        "fits_one": 1,
        "fits_more": 1,
        "fitting_slot": _SLOT_BITS,
    }
)


class Window(ChannelBlock):
    """Takes the filter's output, which never reaches -32768. No multiplier."""

    def __init__(self, channels: int, cycles_per_sample: int | None = None) -> None:
        super().__init__(SAMPLE, EVENT, MAX_POINTS + 8, channels, cycles_per_sample)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        slots = self.channels * wire.MAX_UNITS
        m.submodules.timing = timing = SettingWords(golden.TIMING, [_HISTORY_BITS, _AGE_BITS])
        m.submodules.own = own = SettingTable(golden.CHANNELS, self.channels * golden.CHANNEL_WORDS)
        m.submodules.offsets = offsets = SettingTable(golden.OFFSETS, slots)
        m.submodules.lows = lows = SettingTable(golden.LOWS, slots * MAX_POINTS)
        m.submodules.highs = highs = SettingTable(golden.HIGHS, slots * MAX_POINTS)
        share_bus(m, self.bus, timing.bus, own.bus, offsets.bus, lows.bus, highs.bus)
        wait, hold_off = timing.words
        stored, write_state = self.state(m, _STATE, "states")
        state, sample, value = Signal(_STATE, reset_less=True), self.i.payload, self.i.payload.value

        frame, warm = Signal(wire.TIME_BITS), Signal()
        with m.If(self.frame_done):
            m.d.sync += frame.eq(frame + 1)
        with m.If(frame[exact_log2(golden.WARM_UP_FRAMES)]):
            m.d.sync += warm.eq(1)

        depth = HISTORY_FRAMES << ceil_log2(self.channels)
        m.submodules.history = history = Memory(shape=value.shape(), depth=depth, init=[])
        write, read = history.write_port(), history.read_port()
        peak_frame = frame - state.age
        word = Signal(range(golden.CHANNEL_WORDS))
        point, slot = Signal(range(MAX_POINTS)), Signal(_AGE_BITS + 1)
        m.d.comb += [
            write.addr.eq(Cat(frame[:_HISTORY_BITS], sample.channel)),
            write.data.eq(value),
            write_state.data.eq(state),
            read.addr.eq(Cat((peak_frame + own.word)[:_HISTORY_BITS], sample.channel)),
            read.en.eq(~write.en),
            word.eq(value[-1]),  # the threshold on the sample's side, until a step asks for more
            own.index.eq(Cat(word, sample.channel)),
            slot.eq(state.age - wait),
            lows.index.eq(Cat(point, slot[:_SLOT_BITS], sample.channel)),
            highs.index.eq(lows.index),
            offsets.index.eq(Cat(state.fitting_slot, sample.channel)),
        ]
        size = Signal(SAMPLE_BITS - 1, reset_less=True)
        beyond, fits, checking, last, gives = (Signal(reset_less=True) for _ in range(5))
        m.d.sync += size.eq(abs(value))

        def load() -> None:
            m.d.sync += state.eq(Mux(self.clearing, 0, stored))

        def remember() -> None:
            m.d.comb += write.en.eq(1)
            m.d.sync += beyond.eq(size > own.word[: len(size)])
            with m.If(state.age != AGE_MAX):
                m.d.sync += state.age.eq(state.age + 1)

        def follow_peak() -> None:
            m.d.comb += word.eq(golden.FIRST_POINT_WORD)
            m.d.sync += fits.eq(1)
            with m.If(sample.blank | ~warm):
                m.d.sync += state.peak.eq(0)
            with m.Elif(beyond & (size > state.peak)):
                m.d.sync += [state.eq(0), state.peak.eq(size), state.negative.eq(value[-1])]
            with m.Elif(state.decided & (state.age >= hold_off) & ~beyond):
                m.d.sync += state.peak.eq(0)

        def check(n: int) -> None:
            """Reads point n, while the one before it is compared."""
            if n < MAX_POINTS:
                m.d.comb += [point.eq(n), word.eq(golden.FIRST_POINT_WORD + n + 1)]
            else:
                m.d.sync += last.eq(slot == own.word[:_SLOT_BITS])
                m.d.sync += checking.eq(state.peak.any() & ~state.decided & ~slot[-1])
            if n:
                low, high = lows.word.as_signed(), highs.word.as_signed()
                m.d.sync += fits.eq(fits & (read.data >= low) & (read.data <= high))

        def tally() -> None:
            m.d.sync += gives.eq(checking & last)
            with m.If(checking):
                m.d.sync += state.decided.eq(last)
                with m.If(fits):
                    m.d.comb += offsets.index[:_SLOT_BITS].eq(slot)
                    m.d.sync += [
                        state.fits_one.eq(1),
                        state.fits_more.eq(state.fits_one),
                        state.fitting_slot.eq(slot),
                    ]

        def give() -> None:
            self.give(m, gives)

        def store() -> None:
            m.d.comb += write_state.en.eq(1)

        event, single = self.o.payload, state.fits_one & ~state.fits_more
        body = body_view(wire.LABEL, event.body)
        m.d.comb += [
            event.kind.eq(wire.Kind.LABEL),
            event.channel.eq(sample.channel),
            event.time.eq(peak_frame),
            body.unit.eq(Mux(single, state.fitting_slot + 1, 0)),
            body.height.eq(Mux(state.negative, -state.peak, state.peak)),
            body.offset.eq(Mux(single, offsets.word, 0)),
        ]
        checks = [partial(check, n) for n in range(MAX_POINTS + 1)]
        self.sequence(m, [rest, load, remember, follow_peak, *checks, tally, give, store])
        return m
