"""Settings on the bus: a few words in flip-flops, or a table in RAM."""

from collections.abc import Sequence
from typing import Any

from amaranth import Array, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out
from amaranth.utils import ceil_log2

from spikegate_golden.registers import WORD_BITS, Register
from spikegate_hdl.ports import BUS


def addressed(m: Module, bus: Any, register: Register) -> Signal:
    """High, from the second cycle of an access, while the bus is within `register`."""
    low_bits = ceil_log2(register.words)
    if register.address % (1 << low_bits):
        raise ValueError(f"{register.name} is not aligned to its length")
    hit = Signal(name=f"{register.name}_addressed")
    m.d.sync += hit.eq(bus.active & (bus.address[low_bits:] == register.address >> low_bits))
    return hit


class SettingWords(wiring.Component):
    """`words[n]` is word n of `register`, cut to `widths[n]` bits."""

    bus: Any

    def __init__(self, register: Register, widths: Sequence[int]) -> None:
        self._register = register
        super().__init__({"bus": In(BUS)})
        self.words = [
            Signal(width, reset_less=True, name=f"{register.name}_{n}")
            for n, width in enumerate(widths)
        ]

    def elaborate(self, platform: object) -> Module:
        m = Module()
        hit = addressed(m, self.bus, self._register)
        index = self.bus.address[: ceil_log2(self._register.words)]
        for n, word in enumerate(self.words):
            with m.If(hit & self.bus.write & (index == n)):
                m.d.sync += word.eq(self.bus.write_word)
        m.d.comb += self.bus.read_word.eq(Mux(hit, Value.cast(Array(self.words)[index]), 0))
        return m


class SettingTable(wiring.Component):
    """The first `depth` words of `register`. `word` follows `index` by one cycle.

    The bus cannot change the first `read_only` words.
    """

    bus: Any
    index: Signal
    word: Signal

    def __init__(
        self, register: Register, depth: int, init: Sequence[int] = (), read_only: int = 0
    ) -> None:
        self._register, self._init, self._read_only = register, init, read_only
        self._index_bits = max(1, ceil_log2(depth))
        super().__init__({"bus": In(BUS), "index": In(self._index_bits), "word": Out(WORD_BITS)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        depth = 1 << self._index_bits
        m.submodules.ram = ram = Memory(shape=WORD_BITS, depth=depth, init=self._init)
        write, read = ram.write_port(), ram.read_port()
        hit = addressed(
            m, self.bus, Register(self._register.name, self._register.address, "", depth)
        )
        index = self.bus.address[: self._index_bits]
        m.d.comb += [
            write.addr.eq(index),
            write.data.eq(self.bus.write_word),
            write.en.eq(hit & self.bus.write & (index >= self._read_only)),
            read.addr.eq(Mux(hit, index, self.index)),
            # Never reading during a write spares the bypass logic that some RAMs would need.
            read.en.eq(~write.en),
            self.word.eq(read.data),
            self.bus.read_word.eq(Mux(hit, read.data, 0)),
        ]
        return m
