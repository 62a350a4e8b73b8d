from typing import Any

import cocotb
import numpy as np

from spikegate_golden.velocity.beams import POWER_BITS, SUM_BITS
from spikegate_golden.velocity.centroid import Centroid, CentroidSettings
from spikegate_golden.velocity.size import MIN_BEAMS
from spikegate_hdl.velocity.beams import BEAM
from spikegate_hdl.velocity.centroid import MERIT
from spikegate_sim.benches.velocity.common import (
    built_size,
    last_beam,
    payloads,
    run_after_interruption,
)

SETTINGS = [
    CentroidSettings(square=True, floor=0, power_weight=255, half_steps=16),
    CentroidSettings(square=True, floor=0, power_weight=64, half_steps=1),
    CentroidSettings(square=False, floor=900, power_weight=64, half_steps=5),
]


@cocotb.test()
@cocotb.parametrize((("case", "stall"), [(0, 0.0), (1, 0.5), (2, 0.5)]))
async def equals_golden(dut: Any, case: int, stall: float) -> None:
    settings, rng = SETTINGS[case], np.random.default_rng(case)
    beams, steps = built_size().beams if stall else MIN_BEAMS, 90
    most_sum, most_power = (1 << SUM_BITS - 1) - 4, (1 << POWER_BITS) - 1
    sums = rng.integers(-most_sum, most_sum, (beams, steps), np.int32)
    powers = rng.integers(0, most_power, (beams, steps), np.int32)
    # The widest swings either way, and sums on both sides of the floor and of the power's share.
    sums[0, :45], powers[0, :45], sums[0, 45:], powers[0, 45:] = -most_sum, 0, 0, most_power
    sums[1], powers[1] = rng.choice([0, 899, 900], steps), rng.choice([6331, 6332], steps)
    sums[2, 20:], powers[2, 20:] = 0, 0
    inputs = payloads(BEAM, sum=sums.T, power=powers.T, last=last_beam(beams))
    writes = settings.register_writes()
    traffic = await run_after_interruption(dut, writes, inputs, stall, cut=35 * beams + 4)
    merits, rising = Centroid(settings, beams).process(sums, powers)
    assert traffic.given == payloads(MERIT, merit=merits.T, rising=rising.T, last=last_beam(beams))
    if not stall:
        assert set(np.diff(traffic.taken_at)) == {1}
