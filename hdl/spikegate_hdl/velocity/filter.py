"""Gain, two biquads and a FIR, as one multiplier that works through a fixed list of terms."""

from amaranth import Array, Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import data
from amaranth.lib.memory import Memory

from spikegate_golden.instrument import SAMPLE_BITS
from spikegate_golden.registers import WORD_BITS
from spikegate_golden.velocity.filter import (
    BIQUAD_FRACTION_BITS,
    BIQUAD_TERMS,
    BIQUADS,
    COEFFICIENTS,
    FIRST_GAIN,
    GAIN_FRACTION_BITS,
    MAX_SETTLE_FRAMES,
    NODE_BITS,
    SETTLE,
    TAPS,
)
from spikegate_golden.velocity.size import VelocitySize
from spikegate_hdl.ports import Block, share_bus
from spikegate_hdl.settings import SettingTable, SettingWords
from spikegate_hdl.velocity.decimator import CHANGE
from spikegate_hdl.velocity.stages import Stages

FILTERED = signed(SAMPLE_BITS)
_AGE_BITS, _NODE_INDEX_BITS = 4, 2
_GAIN, _FIR = 0, BIQUADS + 1  # sections; each but the FIR writes the node of its own number
_NODE = data.StructLayout({"fraction": BIQUAD_FRACTION_BITS, "value": signed(NODE_BITS)})
_SOURCE = data.StructLayout({"coefficient": 5, "node": _NODE_INDEX_BITS, "age": _AGE_BITS})
_ROLE = data.StructLayout({"section": _NODE_INDEX_BITS, "first": 1, "last": 1})
_TERM = data.StructLayout({"source": _SOURCE, "role": _ROLE})


def _program() -> list[int]:
    sections = [[(0, 0, 0)]]
    for n in range(BIQUADS):
        b0, b1, b2, a1, a2 = range(n * BIQUAD_TERMS, (n + 1) * BIQUAD_TERMS)
        # The last output comes first, because the fraction to carry is stored with it.
        sections.append([(a1, n + 1, 1), (a2, n + 1, 2), (b0, n, 1), (b1, n, 2), (b2, n, 3)])
    sections.append([(BIQUADS * BIQUAD_TERMS + n, BIQUADS, n + 1) for n in range(TAPS)])
    return [
        _TERM.const(
            {
                "source": {"coefficient": coefficient, "node": node, "age": age},
                "role": {"section": section, "first": n == 0, "last": n == len(terms) - 1},
            }
        ).as_bits()
        for section, terms in enumerate(sections)
        for n, (coefficient, node, age) in enumerate(terms)
    ]


_PROGRAM = _program()
CYCLES_PER_SAMPLE = len(_PROGRAM)


def _limit(value: Value, bits: int) -> Value:
    """To the same magnitude either way."""
    negative, high, most = value[-1], value[bits - 1 :], (1 << bits - 1) - 1
    over = Mux(negative, ~high.all() | ~value[: bits - 1].any(), high.any())
    return Mux(over, Mux(negative, -most, most), value)[:bits].as_signed()


class Filter(Block):
    """Takes a sample every CYCLES_PER_SAMPLE cycles."""

    def __init__(self, size: VelocitySize) -> None:
        super().__init__(CHANGE, FILTERED)
        self._channels = size.channels

    def elaborate(self, platform: object) -> Module:
        m = Module()
        channels, stages = self._channels, Stages(m, self.o)
        m.submodules.settle = settle = SettingWords(SETTLE, [MAX_SETTLE_FRAMES.bit_length()])
        m.submodules.coefficients = table = SettingTable(COEFFICIENTS, FIRST_GAIN + channels)
        share_bus(m, self.bus, settle.bus, table.bus)
        depth = channels << _NODE_INDEX_BITS + _AGE_BITS
        m.submodules.nodes = nodes = Memory(shape=_NODE, depth=depth, init=[])

        change, busy = Signal(CHANGE, reset_less=True), Signal()
        count, channel = Signal(range(CYCLES_PER_SAMPLE)), Signal(range(channels))
        frame, clear_frames = Signal(_AGE_BITS), Signal.like(settle.words[0], reset_less=False)
        uncleared = Signal(range(depth + 1), init=depth)
        clearing, done = uncleared.any(), count == CYCLES_PER_SAMPLE - 1
        settling = clear_frames < settle.words[0]
        m.d.comb += self.i.ready.eq(stages.advance & ~clearing & (~busy | done))
        with m.If(self.i.ready):
            m.d.sync += [change.eq(self.i.payload), busy.eq(self.i.valid)]
        with m.If(stages.advance & busy):
            m.d.sync += count.eq(Mux(done, 0, count + 1))
            with m.If(done):
                m.d.sync += channel.eq(channel + 1)
                with m.If(channel == channels - 1):
                    m.d.sync += [channel.eq(0), frame.eq(frame + 1)]
                    m.d.sync += clear_frames.eq(Mux(change.blank, 0, clear_frames + settling))

        term = Signal(_TERM)
        m.d.comb += term.eq(Array(_PROGRAM)[count])
        source, is_gain = term.source, count == 0
        slot = (frame - source.age)[:_AGE_BITS]
        node = stages.next(stages.read(nodes, Cat(slot, source.node, channel)))
        word = stages.look_up(table, Mux(is_gain, FIRST_GAIN + channel, source.coefficient))
        coefficient = stages.next(word.as_signed(), 2)
        factor = stages.next(Mux(stages.next(is_gain, 2), change.value, node.value))
        product, role = stages.next(factor * coefficient), stages.next(term.role, 4)

        is_biquad = (role.section != _GAIN) & (role.section != _FIR)
        carried = Mux(is_biquad, stages.next(node.fraction, 2), 0)
        total = Signal(signed(NODE_BITS + WORD_BITS + TAPS.bit_length()), reset_less=True)
        with m.If(stages.advance):
            m.d.sync += total.eq(Mux(role.first, carried, total) + product)
        complete = stages.valid(stages.valid(busy, 4) & role.last)
        section = stages.next(role.section)

        # The nodes are all written before the FIR's terms end, so `channel` and `frame` still hold.
        write = nodes.write_port()
        scaled = Mux(section == _GAIN, total >> GAIN_FRACTION_BITS, total >> BIQUAD_FRACTION_BITS)
        with m.If(clearing):
            m.d.sync += uncleared.eq(uncleared - 1)
            m.d.comb += [write.addr.eq(uncleared - 1), write.en.eq(1)]
        with m.Else():
            m.d.comb += [
                write.addr.eq(Cat(frame, section, channel)),
                write.data.value.eq(_limit(scaled, NODE_BITS)),
                write.data.fraction.eq(total),
                write.en.eq(complete & (section != _FIR)),
            ]
        muted = stages.next(change.blank | settling, 5)
        filtered = Mux(muted, 0, _limit(total >> GAIN_FRACTION_BITS, SAMPLE_BITS))
        m.d.comb += self.o.payload.eq(stages.next(filtered))
        m.d.comb += self.o.valid.eq(stages.valid(complete & (section == _FIR)))
        m.d.comb += self.idle.eq(~clearing & ~busy & stages.empty)
        return m
