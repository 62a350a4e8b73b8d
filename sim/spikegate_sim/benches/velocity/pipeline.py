"""Runs the settings and samples of the folder named by the parameter `folder`."""

from pathlib import Path
from typing import Any

import cocotb
import msgspec
import numpy as np

from spikegate_golden.velocity.settings import VelocitySettings
from spikegate_sim.bench import parameters
from spikegate_sim.benches.drivers import BlockDriver, event_payloads, sample_payloads
from spikegate_sim.benches.velocity.common import built_size, run_after_interruption


def _case() -> tuple[VelocitySettings, np.ndarray, np.ndarray]:
    folder = Path(parameters()["folder"])
    settings = msgspec.json.decode((folder / "settings.json").read_bytes(), type=VelocitySettings)
    return settings, np.load(folder / "samples.npy"), np.load(folder / "blank.npy")


@cocotb.test()
async def equals_golden(dut: Any) -> None:
    settings, samples, blank = _case()
    writes, inputs = settings.register_writes(built_size()), sample_payloads(samples, blank)
    traffic = await run_after_interruption(dut, writes, inputs, 0.3, cut=len(inputs) // 5 + 1)
    expected, _ = settings.model().process(samples, blank)
    assert len(expected) >= 2
    assert traffic.given == event_payloads(expected)


@cocotb.test()
async def keeps_up(dut: Any) -> None:
    """Frames come in bursts at the stated pace, and none is still waiting when the next comes."""
    (settings, samples, blank), pace = _case(), parameters()["cycles_per_frame"]
    driver = BlockDriver(dut)
    await driver.start(settings.register_writes(built_size()))
    offer_at = np.repeat(np.arange(len(samples)) * pace, settings.channels)
    traffic = await driver.run(sample_payloads(samples, blank), offer_at=offer_at.tolist())
    expected, frames = settings.model().process(samples, blank)
    assert len(expected) >= 1
    assert traffic.given == event_payloads(expected)
    assert max(traffic.taken_at - offer_at) < pace
    assert max(traffic.given_at - frames * pace) < 2 * settings.step_frames * pace
