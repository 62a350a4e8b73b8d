from typing import Any

import cocotb
import numpy as np
from cocotb.triggers import ClockCycles, RisingEdge

from spikegate_golden.link.raw_tap import raw_tap_writes, unpack_raw
from spikegate_sim.bench import parameters
from spikegate_sim.benches.drivers import BlockDriver, collect, sample_payloads
from spikegate_sim.benches.link.words import from_words
from spikegate_sim.benches.signals import awkward_samples


@cocotb.test()
@cocotb.parametrize((("first", "stop", "stall"), [(1, 3, 0.0), (0, 5, 0.85), (4, 5, 0.0)]))
async def gives_the_samples_at_their_times(dut: Any, first: int, stop: int, stall: float) -> None:
    samples, chosen = awkward_samples(100, parameters()["channels"], 4), range(first, stop)
    dut.flush.value = 0
    await BlockDriver(dut).start(raw_tap_writes(chosen))
    given = collect(dut, "o", stall)
    for time, frame in enumerate(samples):
        dut.time.value = time
        for payload in sample_payloads(frame[None]):
            dut.i_payload.value, dut.i_valid.value = payload, 1
            await RisingEdge(dut.clk)
        dut.i_valid.value = 0
        await ClockCycles(dut.clk, 8)
    dut.flush.value = 1
    await ClockCycles(dut.clk, 3000)

    stretches = unpack_raw(from_words(given), chosen)
    for time, stretch in stretches:
        assert np.array_equal(stretch, samples[time : time + len(stretch), first:stop])
    if stall:
        assert len(stretches) > 1
        assert len(stretches[0][1]) >= parameters()["depth"] // len(chosen) - 1
    else:
        assert [len(stretch) for _, stretch in stretches] == [len(samples)]
