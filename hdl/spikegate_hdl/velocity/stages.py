"""The registers of a pipeline that stands still, all at once, while its output is stalled."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value

from spikegate_hdl.settings import SettingTable


class Stages:
    """Each method takes a value of one stage and returns something of a later one."""

    def __init__(self, m: Module, output: Any) -> None:
        self._m = m
        self._valids: list[Signal] = []
        self.advance = Signal()
        m.d.comb += self.advance.eq(~output.valid | output.ready)

    def next(self, value: Any, stages: int = 1, shape: Any = None) -> Any:
        for _ in range(stages):
            register = Signal(shape or value.shape(), reset_less=True, name="stage")
            with self._m.If(self.advance):
                self._m.d.sync += register.eq(value)
            value = register
        return value

    def valid(self, value: Value, stages: int = 1) -> Value:
        """Like `next`, for a flag that reset clears and that counts as work in hand."""
        for _ in range(stages):
            self._valids.append(Signal(name="stage_valid"))
            with self._m.If(self.advance):
                self._m.d.sync += self._valids[-1].eq(value)
            value = self._valids[-1]
        return value

    def read(self, ram: Any, address: Value) -> Any:
        port = ram.read_port()
        self._m.d.comb += [port.addr.eq(address), port.en.eq(self.advance)]
        return port.data

    def look_up(self, table: SettingTable, index: Value) -> Value:
        self._m.d.comb += table.index.eq(Mux(self.advance, index, self.next(index)))
        return table.word

    @property
    def empty(self) -> Value:
        return ~Cat(self._valids).any()
