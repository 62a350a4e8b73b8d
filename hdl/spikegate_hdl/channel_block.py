"""The frame of a block whose channels share the arithmetic and keep their state in RAM."""

from collections.abc import Callable, Sequence
from typing import Any

from amaranth import Module, Signal, Value

from spikegate_golden.errors import InputError
from spikegate_hdl.ports import Block
from spikegate_hdl.ram import state_ram

Step = Callable[[], None]


class ChannelBlock(Block):
    """Runs its steps on each sample, one in each cycle.

    To spare flip-flops it works on the sample where that waits, on `i`, and takes it in the last
    step; and it reads state straight from the RAM. After reset it runs the steps once for each
    channel with no sample and with `clearing` high, in which they write the starting state.
    """

    def __init__(
        self, takes: Any, gives: Any, steps: int, channels: int, cycles_per_sample: int | None
    ) -> None:
        super().__init__(takes, gives)
        require_cycles(type(self).__name__, steps, cycles_per_sample)
        self.channels, self.cycles_per_sample = channels, steps
        self.channel = Signal(range(channels))
        self.clearing = Signal(init=1)
        self.frame_done = Signal()
        self._fetching = Signal()

    def state(self, m: Module, shape: Any, name: str) -> tuple[Any, Any]:
        """A word for each channel: what it held before this sample, from the second step on, and
        the port that writes it."""
        m.submodules[name] = ram = state_ram(shape, self.channels)
        read, write = ram.read_port(), ram.write_port()
        m.d.comb += [
            read.addr.eq(self.channel),
            read.en.eq(self._fetching),
            write.addr.eq(self.channel),
        ]
        return read.data, write

    def give(self, m: Module, wanted: Value | int = 1) -> None:
        """Within a step: offers `o`, which holds the step until it is taken."""
        m.d.comb += self.o.valid.eq(wanted & ~self.clearing)

    def sequence(self, m: Module, steps: Sequence[Step]) -> None:
        """The first step repeats until there is a sample."""
        assert len(steps) == self.cycles_per_sample
        moves_on = ~self.o.valid | self.o.ready
        with m.FSM():
            with m.State("STEP0"):
                steps[0]()
                m.d.comb += [self._fetching.eq(1), self.idle.eq(~self.clearing & ~self.i.valid)]
                with m.If(self.i.valid | self.clearing):
                    m.next = "STEP1"
            for n, step in enumerate(steps[1:], 1):
                with m.State(f"STEP{n}"):
                    step()
                    with m.If(moves_on):
                        m.next = f"STEP{(n + 1) % len(steps)}"
                        if n == len(steps) - 1:
                            self._finish(m)

    def _finish(self, m: Module) -> None:
        m.d.comb += self.i.ready.eq(~self.clearing)
        m.d.sync += self.channel.eq(self.channel + 1)
        with m.If(self.channel == self.channels - 1):
            m.d.comb += self.frame_done.eq(~self.clearing)
            m.d.sync += [self.channel.eq(0), self.clearing.eq(0)]


def rest() -> None:
    """A step in which the registers behind it catch up."""


def require_cycles(name: str, needed: int, cycles_per_sample: int | None) -> None:
    if cycles_per_sample is not None and cycles_per_sample < needed:
        raise InputError(
            f"{name} needs {needed} clock cycles for each sample and has {cycles_per_sample}; "
            "use fewer channels or a lower rate"
        )
