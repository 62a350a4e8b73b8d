"""The templates' RAM: wide rows for the arithmetic, single bytes for the bus."""

from typing import Any

from amaranth import Array, Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import ceil_log2

from spikegate_golden.link.wire import CHANNEL_BITS
from spikegate_golden.sorter.matched.registers import TEMPLATE_WORDS, TEMPLATES
from spikegate_golden.sorter.matched.widths import TEMPLATE_BITS
from spikegate_hdl.ports import BUS
from spikegate_hdl.ram import table_ram
from spikegate_hdl.settings import addressed
from spikegate_hdl.sorter.matched.parts import SLOT_BITS, flat_index, register
from spikegate_hdl.sorter.matched.plan import Plan


def _row_port(rows: int, values: int) -> wiring.Signature:
    """`values` follow `index` by one cycle."""
    layout = data.ArrayLayout(signed(TEMPLATE_BITS), values)
    return wiring.Signature({"index": Out(range(rows)), "values": In(layout)})


def shape_port(plan: Plan) -> wiring.Signature:
    return _row_port(plan.rows * plan.channels * plan.size.units, plan.lanes)


def shape_index(plan: Plan, row: Value, channel: Value, slot: Value) -> Value:
    return flat_index(row, (channel, plan.channels), (slot, plan.size.units))


def tap_port(plan: Plan) -> wiring.Signature:
    """A row holds each bank's lanes in turn. Rows count on from one pass to the next."""
    return _row_port(plan.passes * plan.window_rows * plan.channels, plan.banks * plan.lanes)


def tap_index(plan: Plan, row: Value, channel: Value) -> Value:
    return flat_index(row, (channel, plan.channels))


def _divided(m: Module, value: Value, limit: int, divisor: int) -> tuple[Value, Value]:
    """Quotient and remainder of a value below `limit`, from its bits or else from a table."""
    value = value[: ceil_log2(limit)]
    if divisor.bit_count() == 1:
        return value[ceil_log2(divisor) :], value[: ceil_log2(divisor)]
    quotient = Signal(range(-(-limit // divisor)), reset_less=True)
    remainder = Signal(range(divisor), reset_less=True)
    with m.Switch(value):
        for n in range(limit):
            with m.Case(n):
                m.d.sync += [quotient.eq(n // divisor), remainder.eq(n % divisor)]
    return quotient, remainder


class Templates(wiring.Component):
    bus: Any
    shapes: Any
    taps: Any

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        super().__init__(
            {"bus": In(BUS), "shapes": In(shape_port(plan)), "taps": In(tap_port(plan))}
        )

    def elaborate(self, platform: object) -> Module:
        m, plan, size = Module(), self._plan, self._plan.size
        fields = {"place": ceil_log2(TEMPLATE_WORDS), "slot": SLOT_BITS, "channel": CHANNEL_BITS}
        layout = data.StructLayout(fields)
        at = data.View(layout, self.bus.address[: layout.size])
        places = size.tail + size.window
        built = (at.place < places) & (at.slot < size.units) & (at.channel < plan.channels)
        shape_hit = addressed(m, self.bus, TEMPLATES) & register(m, built, "built")
        tap_hit = shape_hit & register(m, at.place >= size.tail, "in_window")

        channel, slot = at.channel[: ceil_log2(plan.channels)], at.slot[: ceil_log2(size.units)]
        row, lane = _divided(m, at.place, places, plan.lanes)
        turn, bank = _divided(m, at.slot, size.units, plan.banks)
        tap_rows = plan.passes * plan.window_rows
        tap_row = Signal(range(tap_rows), reset_less=True)
        m.d.sync += tap_row.eq(
            flat_index(turn, ((row - plan.tail_rows)[: len(row)], plan.window_rows))
        )

        low, high = self.bus.write_word[:TEMPLATE_BITS], self.bus.write_word[TEMPLATE_BITS:]
        shape_byte = self._add_ram(
            m, "shapes", plan.rows * plan.channels * size.units, shape_hit,
            shape_index(plan, row, channel, slot), lane, low,
        )  # fmt: skip
        tap_byte = self._add_ram(
            m, "taps", tap_rows * plan.channels, tap_hit,
            tap_index(plan, tap_row, channel), flat_index(bank, (lane, plan.lanes)), high,
        )  # fmt: skip
        m.d.comb += self.bus.read_word.eq(Cat(shape_byte, tap_byte))
        return m

    def _add_ram(
        self, m: Module, name: str, depth: int, hit: Value, index: Value, column: Value, byte: Value
    ) -> Value:
        """Returns the byte that the bus addresses, or zero."""
        port = getattr(self, name)
        columns = len(port.values)
        m.submodules[name] = ram = table_ram(columns * TEMPLATE_BITS, depth)
        write, read = ram.write_port(granularity=TEMPLATE_BITS), ram.read_port()
        writing = hit & self.bus.write
        m.d.comb += [
            write.addr.eq(read.addr),  # one address, so that a single-port RAM will do
            write.data.eq(byte.replicate(columns)),
            write.en.eq(Cat(writing & (column == n) for n in range(columns))),
            read.addr.eq(Mux(hit, index, port.index)),
            read.en.eq(~writing),
            port.values.eq(read.data),
        ]
        chosen = Value.cast(Array(port.values[n].as_unsigned() for n in range(columns))[column])
        return register(m, Mux(hit, chosen, Const(0, TEMPLATE_BITS)), f"{name}_byte")
