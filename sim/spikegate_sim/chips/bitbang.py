"""A stand-in controller that tests the models: it bit-bangs any waveform, legal or not."""

from bisect import bisect_right
from dataclasses import dataclass
from typing import Any

import cocotb
from cocotb.triggers import Timer

from .chip import NEVER, bits_of, now_ps, to_ps

PASS_THROUGH = """
module top(
    input host_cs_n, host_sclk, host_mosi, host_convst, host_reset, input [2:0] host_os,
    output cs_n, sclk, mosi, convst, reset, output [2:0] os,
    input a, b, busy, first, output host_a, host_b, host_busy, host_first
);
    assign {cs_n, sclk, mosi} = {host_cs_n, host_sclk, host_mosi};
    assign {convst, reset, os} = {host_convst, host_reset, host_os};
    assign {host_a, host_b, host_busy, host_first} = {a, b, busy, first};
endmodule
"""


@dataclass(frozen=True)
class Waveform:
    """One CS frame. A clock pulse leaves the idle level at its leading edge."""

    idle: int
    setup_ns: float  # CS fall to the first leading edge
    pulse_ns: float
    rest_ns: float  # between pulses
    hold_ns: float  # the end of the last pulse to CS rise
    gap_ns: float  # CS high
    clocks: int = 16
    mosi_setup_ns: float = 10


async def wait(time_ns: float) -> None:
    if time_ns > 0:
        await Timer(to_ps(time_ns), "ps")


class Host:
    """Drives `PASS_THROUGH` and records what comes back, to be read at any instant afterwards."""

    def __init__(self, dut: Any, idle: int) -> None:
        self._dut = dut
        self._traces: dict[str, list[tuple[int, int]]] = {}
        self.set(cs_n=1, sclk=idle, mosi=0, convst=0, reset=0, os=0)
        for line in ("a", "b", "busy", "first"):
            cocotb.start_soon(self._record(line))

    def set(self, **levels: int) -> None:
        for pin, level in levels.items():
            self._dut[f"host_{pin}"].value = level

    async def pulse(self, pin: str, high_ns: float, low_ns: float) -> None:
        self.set(**{pin: 1})
        await wait(high_ns)
        self.set(**{pin: 0})
        await wait(low_ns)

    async def frame(self, shape: Waveform, command: int = 0) -> list[int]:
        """Returns the times of the leading edges, in picoseconds."""
        edges_ps, mosi = [], 0
        self.set(cs_n=0, mosi=mosi)
        for index, bit in enumerate(bits_of(command, shape.clocks)):
            before_ns = shape.rest_ns if index else shape.setup_ns
            if bit != mosi:
                await wait(before_ns - shape.mosi_setup_ns)
                self.set(mosi=bit)
                mosi, before_ns = bit, shape.mosi_setup_ns
            await wait(before_ns)
            edges_ps.append(now_ps())
            self.set(sclk=1 - shape.idle)
            await wait(shape.pulse_ns)
            self.set(sclk=shape.idle)
        await wait(shape.hold_ns)
        self.set(cs_n=1)
        await wait(shape.gap_ns)
        return edges_ps

    def read(self, line: str, times_ps: list[int], late_ns: float = 0) -> int:
        """The word made of a line's levels `late_ns` after each of `times_ps`."""
        trace, word = self._traces[line], 0
        for time_ps in times_ps:
            word = word << 1 | trace[bisect_right(trace, (time_ps + to_ps(late_ns), 1)) - 1][1]
        return word

    async def _record(self, line: str) -> None:
        pin = self._dut[f"host_{line}"]
        trace = self._traces[line] = [(NEVER, int(pin.value))]
        while True:
            await pin.value_change
            if trace[-1][0] == now_ps():
                trace.pop()
            trace.append((now_ps(), int(pin.value)))
