from typing import Any

import cocotb
import numpy as np

from spikegate_golden.instrument import SAMPLE_MAX
from spikegate_golden.link import wire
from spikegate_golden.sorter.detector import DetectorSettings
from spikegate_golden.sorter.zero_crossing import COUNT_MAX, ZeroCrossing, ZeroCrossingSettings
from spikegate_sim.bench import parameters
from spikegate_sim.benches.drivers import BlockDriver, event_payloads, sample_payloads
from spikegate_sim.benches.signals import awkward_samples, blanking


async def compare(
    dut: Any, samples: np.ndarray, blank: np.ndarray, window: int, hold_off: int, stall: float
) -> np.ndarray:
    channels, driver = samples.shape[1], BlockDriver(dut)
    detector = DetectorSettings.by_hand(np.full(channels, 300), np.full(channels, -250))
    settings = ZeroCrossingSettings(detector, hold_off, window)
    await driver.start(settings.register_writes())
    mid_spike = np.full((3, channels), 5000, np.int16)
    await driver.run(sample_payloads(mid_spike), drain=False)
    await driver.reset()
    traffic = await driver.run(sample_payloads(samples, blank), stall)
    events, _ = ZeroCrossing(settings, parameters()["first_frame"]).process(samples, blank)
    assert len(events) > 1
    assert traffic.given == event_payloads(events)
    return events


@cocotb.test()
@cocotb.parametrize((("window", "hold_off", "stall"), [(0, 0, 0.0), (0, 12, 0.5), (9, 12, 0.5)]))
async def equals_golden(dut: Any, window: int, hold_off: int, stall: float) -> None:
    channels = parameters()["channels"]
    frames = max(30, 500 // channels)
    samples = awkward_samples(frames, channels, window + hold_off).clip(-SAMPLE_MAX)
    await compare(dut, samples, blanking(frames, window), window, hold_off, stall)


@cocotb.test(skip=parameters()["channels"] > 3)
async def lobes_that_never_end_time_out_on_the_rails(dut: Any) -> None:
    lobes = np.repeat([SAMPLE_MAX, 0, -SAMPLE_MAX, SAMPLE_MAX, 0], [140, 2, 126, 140, 2])
    samples = np.tile(lobes[:, None], parameters()["channels"]).astype(np.int16)
    events = await compare(dut, samples, np.zeros(len(samples), bool), 0, 0, 0.0)
    fields = wire.ZERO_CROSSING.unpack(events["body"])
    assert fields["pre_count"].max() == fields["post_count"].max() == COUNT_MAX
