from typing import Any

import cocotb
import numpy as np
from cocotb.triggers import ClockCycles

from spikegate_golden.link import wire
from spikegate_sim.benches.drivers import collect, offer, pulse_reset, start_clock
from spikegate_sim.benches.link.words import to_words


@cocotb.test()
@cocotb.parametrize(stall=[0.0, 0.6])
async def equals_golden(dut: Any, stall: float) -> None:
    rng, count = np.random.default_rng(1), 90
    events = wire.make_events(
        wire.Kind.LABEL,
        rng.integers(0, wire.MAX_CHANNELS, count),
        rng.integers(0, 1 << wire.TIME_BITS, count),
        rng.integers(0, 1 << wire.BODY_BITS, count),
    )
    events["kind"] = rng.integers(0, len(wire.Kind), count)
    dut.i_0_valid.value, dut.i_1_valid.value = 0, 0
    dut.restart.value, dut.o_ready.value = 0, 1
    start_clock(dut)
    await offer(dut, "i_1", 0)
    await ClockCycles(dut.clk, 5)
    await pulse_reset(dut)  # in mid-packet

    sent = collect(dut, "o", stall)

    async def feed(port: str, packets: np.ndarray) -> None:
        for word in np.ravel(to_words(packets)).tolist():
            await offer(dut, port, word)

    # Both sources always have a packet, so the second must wait until the first has no more.
    first = cocotb.start_soon(feed("i_0", events[:40]))
    await feed("i_1", events[40:])
    await first
    await ClockCycles(dut.clk, 200)
    numbered = events["kind"] != wire.Kind.REPLY
    assert bytes(sent) == wire.encode(events, (np.cumsum(numbered) - 1) * numbered)
