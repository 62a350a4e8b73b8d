"""The frame of a block whose channels share the arithmetic and keep their state in RAM."""

from collections.abc import Callable, Sequence
from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data
from amaranth.lib.memory import Memory
from amaranth.utils import ceil_log2

from spikegate_golden.errors import InputError
from spikegate_hdl.ports import Block


class ChannelBlock(Block):
    """Takes a sample, loads its channel's state, runs `steps` one in each cycle, and stores it.

    The state passes through RAM in the narrowest words that `cycles_per_sample` has time for,
    since on a small FPGA a wide RAM costs a whole block for every 16 bits. None means one word.
    """

    def __init__(
        self,
        takes: Any,
        gives: Any,
        state: data.StructLayout,
        steps: int,
        channels: int,
        cycles_per_sample: int | None,
    ) -> None:
        super().__init__(takes, gives)
        self.channels = channels
        self._step_count = steps
        most_words = 1 if cycles_per_sample is None else (cycles_per_sample - steps - 2) // 2
        if most_words < 1:
            raise InputError(
                f"{type(self).__name__} needs {steps + 4} clock cycles for each sample and has "
                f"{cycles_per_sample}; use fewer channels or a lower rate"
            )
        self._words = min(most_words, -(-state.size // 16))
        self._word_bits = -(-state.size // self._words)
        self.cycles_per_sample = steps + 2 * self._words + 2
        # The sample in hand, its channel's state, and whether the step gives an output.
        self.sample = Signal(takes, reset_less=True)
        self._state_bits = Signal(self._words * self._word_bits, reset_less=True)
        self.state = data.View(state, self._state_bits[: state.size])
        self.frame_done = Signal()

    def sequence(self, m: Module, steps: Sequence[Callable[[], None]]) -> None:
        """Adds the RAM and the state machine. Every channel's state starts as all zeros.

        The last step may raise `o.valid`, and waits for as long as that is not taken.
        """
        assert len(steps) == self._step_count
        words, width = self._words, self._word_bits
        word = Signal(ceil_log2(words))
        channel = Signal(ceil_log2(self.channels))
        first_frame = Signal(init=1)
        depth = max(2, 1 << len(word) + len(channel))
        m.submodules.states = ram = Memory(shape=width, depth=depth, init=[])
        read, write = ram.read_port(), ram.write_port()
        m.d.comb += [
            read.addr.eq(Cat(word, channel)),
            read.en.eq(~write.en),
            write.addr.eq(Cat(word, channel)),
            write.data.eq(self._state_bits[:width]),
        ]
        shift = self._state_bits.eq(Cat(self._state_bits[width:], Mux(first_frame, 0, read.data)))
        last_word: Value = word == words - 1
        next_word = word.eq(Mux(last_word, 0, word + 1))
        loading = Signal()
        m.d.sync += loading.eq(0)
        with m.If(loading | write.en):
            m.d.sync += shift

        with m.FSM():
            with m.State("TAKE"):
                m.d.comb += [self.i.ready.eq(1), self.idle.eq(1)]
                m.d.sync += self.sample.eq(self.i.payload)
                with m.If(self.i.valid):
                    m.next = "LOAD"
            with m.State("LOAD"):
                m.d.sync += [next_word, loading.eq(1)]
                with m.If(last_word):
                    m.next = "SETTLE"
            with m.State("SETTLE"):
                m.next = "STEP0"
            for n, step in enumerate(steps):
                with m.State(f"STEP{n}"):
                    step()
                    if n + 1 < len(steps):
                        m.next = f"STEP{n + 1}"
                    else:
                        with m.If(~self.o.valid | self.o.ready):
                            m.next = "STORE"
            with m.State("STORE"):
                m.d.comb += write.en.eq(1)
                m.d.sync += next_word
                with m.If(last_word):
                    m.next = "TAKE"
                    m.d.sync += channel.eq(channel + 1)
                    with m.If(channel == self.channels - 1):
                        m.d.comb += self.frame_done.eq(1)
                        m.d.sync += [channel.eq(0), first_frame.eq(0)]
