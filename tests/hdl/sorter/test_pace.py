"""A board's clock is chosen from `cycles_per_frame`, so the joined blocks must keep to it."""

import numpy as np
import pytest
from amaranth.sim import Simulator

from spikegate_golden.sorter.matched.settings import MatchedSize
from spikegate_golden.sorter.settings import STAGE, SorterSize, Stage
from spikegate_hdl.pipelines import make_pipeline
from spikegate_hdl.ports import BUS_WRITE_CYCLE

CHANNELS, FRAMES = 4, 6


@pytest.mark.parametrize(
    ("stage", "cycles"), [(Stage.ZERO_CROSSING, 13), (Stage.MATCHED, 13), (Stage.MATCHED, 37)]
)
def test_the_pipeline_takes_frames_at_its_stated_pace(stage, cycles):
    matcher = MatchedSize.for_rate(30_000, 4) if stage == Stage.MATCHED else None
    dut, taken_at = make_pipeline(SorterSize(CHANNELS, matcher), cycles * CHANNELS), []

    async def bench(ctx):
        await ctx.tick().until(dut.idle)
        for port, value in [
            (dut.bus.active, 1),
            (dut.bus.address, STAGE.address),
            (dut.bus.write_word, stage),
        ]:
            ctx.set(port, value)
        await ctx.tick().repeat(BUS_WRITE_CYCLE)
        ctx.set(dut.bus.write, 1)
        await ctx.tick()
        for port, value in [
            (dut.bus.write, 0),
            (dut.bus.active, 0),
            (dut.i.valid, 1),
            (dut.o.ready, 1),
        ]:
            ctx.set(port, value)
        for cycle in range(FRAMES * dut.cycles_per_frame):
            ctx.set(dut.i.payload.channel, len(taken_at) % CHANNELS)
            if ctx.get(dut.i.ready):
                taken_at.append(cycle)
            await ctx.tick()

    simulator = Simulator(dut)
    simulator.add_clock(20e-9)
    simulator.add_testbench(bench)
    simulator.run()
    assert np.diff(taken_at[::CHANNELS])[-1] == dut.cycles_per_frame == cycles * CHANNELS
