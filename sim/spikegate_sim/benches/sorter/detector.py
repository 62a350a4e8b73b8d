from typing import Any

import cocotb
import numpy as np

from spikegate_golden.instrument import SAMPLE_MAX
from spikegate_golden.sorter.detector import Detector, DetectorSettings
from spikegate_hdl.ports import SAMPLE
from spikegate_sim.bench import parameters
from spikegate_sim.benches.drivers import BlockDriver, sample_payloads
from spikegate_sim.benches.signals import awkward_samples


def settings_for(case: str, channels: int) -> DetectorSettings:
    spread = np.linspace(1, 2, channels)
    return {
        "by_hand": DetectorSettings.by_hand(100 * spread, -70 * spread),
        # A start far too low makes the estimate move fast enough for a short bench to see it.
        "following": DetectorSettings.following_noise(4.5, 20 * spread),
        "saturated": DetectorSettings.following_noise(1.5, np.full(channels, 1e6)),
    }[case]


@cocotb.test()
@cocotb.parametrize((("case", "stall"), [("by_hand", 0.0), ("following", 0.3), ("saturated", 0.3)]))
async def equals_golden(dut: Any, case: str, stall: float) -> None:
    channels, driver = parameters()["channels"], BlockDriver(dut)
    settings = settings_for(case, channels)
    samples = awkward_samples(max(20, 900 // channels), channels, 1).clip(-SAMPLE_MAX)
    await driver.start(settings.register_writes())
    await driver.run(sample_payloads(samples[::-1])[: 3 * channels + 1], drain=False)
    await driver.reset()
    traffic = await driver.run(sample_payloads(samples), stall)
    onsets = Detector(settings).process(samples).ravel().astype(int)
    assert onsets.any()
    found = onsets | np.abs(samples.ravel().astype(int)) << 1
    assert traffic.given == (sample_payloads(samples) | found << SAMPLE.size).tolist()
