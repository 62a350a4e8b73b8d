from typing import Any

import cocotb
import numpy as np

from spikegate_golden.sorter.filter import ONE, Filter, FilterSettings
from spikegate_sim.bench import parameters
from spikegate_sim.benches.drivers import BlockDriver, sample_payloads
from spikegate_sim.benches.signals import awkward_samples, blanking

SETTINGS = [
    FilterSettings.band_pass(50_000),
    FilterSettings.band_pass(10_000),
    FilterSettings(ONE // 2, ONE, ONE),  # rings hard enough to saturate every integrator
]


@cocotb.test()
@cocotb.parametrize((("case", "stall"), [(0, 0.0), (1, 0.4), (2, 0.4)]))
async def equals_golden(dut: Any, case: int, stall: float) -> None:
    channels, settings, driver = parameters()["channels"], SETTINGS[case], BlockDriver(dut)
    frames = max(20, 400 // channels)
    samples, blank = awkward_samples(frames, channels, case), blanking(frames, case)
    blank[0] = case == 1
    await driver.start(settings.register_writes())
    await driver.run(sample_payloads(samples[::-1])[: 3 * channels + 1], drain=False)
    await driver.reset()
    traffic = await driver.run(sample_payloads(samples, blank), stall)
    expected = Filter(settings, channels).process(samples, blank)
    assert traffic.given == sample_payloads(expected, blank)
    if not stall:
        assert set(np.diff(traffic.taken_at)) == {parameters()["cycles_per_sample"]}
