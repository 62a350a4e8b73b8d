"""The window stage against its model, with windows whose edges lie on the spikes' own points."""

from dataclasses import replace
from typing import Any

import cocotb
import numpy as np

from spikegate_golden.instrument import SAMPLE_MAX
from spikegate_golden.link.wire import LABEL
from spikegate_golden.sorter.window import (
    MAX_POINTS,
    POINTS,
    ChannelWindows,
    PeakFinder,
    Template,
    Timing,
    WindowSettings,
)
from spikegate_sim.bench import parameters
from spikegate_sim.benches.drivers import BlockDriver, event_payloads, sample_payloads
from spikegate_sim.benches.signals import awkward_samples, blanking

# The timing, the units of the first channel, and the share of cycles that stall.
CASES = [
    (Timing(2, 60), (1, 2, 9, 16), 0.5),
    (Timing(1, 0), (1, 3, 4), 0.0),
    (Timing(1, 30), (2, 3), 0.5),
]


def drawn_settings(samples: np.ndarray, timing: Timing, units: tuple[int, ...]) -> WindowSettings:
    """Each unit's windows just hold two spikes, and share one of them with the next unit's."""
    rng, each_channel = np.random.default_rng(0), []
    for channel, column in enumerate(samples.T):
        own_units = units[: len(units) - channel % (len(units) + 1)]
        first = timing.first_point_kept(max(own_units, default=1) - 1)
        points = (first, POINTS - 1, *rng.integers(first, POINTS, 2).tolist())
        points = points[: MAX_POINTS - channel % MAX_POINTS]
        thresholds = (900, SAMPLE_MAX if channel % 3 == 1 else 400)
        blank = tuple(Template(unit, points, points) for unit in own_units)
        windows = ChannelWindows(thresholds, points, blank)
        seen = PeakFinder(timing, (windows,)).process(column[:, None].copy()).points[:, points]
        templates = []
        for n, unit in enumerate(own_units):
            pair = seen[[n % len(seen), (n + 1) % len(seen)]]
            lows, highs = (tuple(edge.tolist()) for edge in (pair.min(axis=0), pair.max(axis=0)))
            templates.append(Template(unit, lows, highs, int(rng.integers(-900, 900))))
        each_channel.append(replace(windows, templates=tuple(templates)))
    return WindowSettings(timing, tuple(each_channel))


@cocotb.test()
async def equals_golden(dut: Any) -> None:
    """Each case is loaded on top of the last, and follows a reset in the middle of a spike."""
    given, driver = parameters(), BlockDriver(dut)
    channels, frames = given["channels"], given["frames"]
    labels = set()
    for seed, (timing, units, stall) in enumerate(CASES):
        samples = awkward_samples(frames, channels, seed).clip(-SAMPLE_MAX, SAMPLE_MAX)
        blank = blanking(frames, seed)
        samples[blank] = 0
        samples[31 + seed % 2] = 20_000  # either side of the end of the warm-up
        settings = drawn_settings(samples, timing, units)
        await driver.start(settings.register_writes())
        await driver.run(sample_payloads(samples[::-1])[: 45 * channels + 1], drain=False)
        await driver.reset()
        traffic = await driver.run(sample_payloads(samples, blank), stall)
        events, emitted_at = settings.model().process(samples, blank)
        assert traffic.given == event_payloads(events)
        labels |= set(LABEL.unpack(events["body"])["unit"].tolist())
        if not stall:
            assert set(np.diff(traffic.taken_at)) == {given["cycles_per_sample"]}
            causes = np.searchsorted(traffic.taken_at, traffic.given_at)
            assert (causes // channels).tolist() == emitted_at.tolist()
    assert 0 in labels and len(labels) > 2, "the signal must draw both labels and unit 0"
