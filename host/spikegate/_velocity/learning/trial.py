"""Runs draft settings on the excerpt, to see what they find."""

from dataclasses import replace

import numpy as np

from spikegate._velocity.learning.excerpt import Excerpt
from spikegate_golden.link import wire
from spikegate_golden.velocity.settings import VelocitySettings

_MOST_SPIKES, _FEWEST_SPIKES = 400, 3


def trial(settings: VelocitySettings, excerpt: Excerpt) -> dict[str, np.ndarray]:
    """The fields of the events' bodies, and `frame`: each spike's time on the first channel."""
    events, _ = settings.model().process(excerpt.samples, excerpt.blank)
    found = wire.VELOCITY.unpack(events["body"])
    offsets = found["offset"] / wire.OFFSET_STEPS_PER_FRAME
    return found | {"frame": events["time"] + offsets - settings.delay_frames}


def with_measured_lag(settings: VelocitySettings, excerpt: Excerpt) -> VelocitySettings:
    """Moves the events' times onto the main extremum of the stronger spikes in the excerpt."""
    found = trial(settings, excerpt)
    strongest = np.argsort(-found["strength"], kind="stable")
    chosen = strongest[: min(_MOST_SPIKES, max(_FEWEST_SPIKES, len(strongest) * 3 // 4))]
    if not len(chosen):
        return settings
    transit_s = np.outer(found["slowness"][chosen], settings.positions_mm) * 1e-3
    arrivals = transit_s / settings.velocity_scale_m_s * settings.rate_hz
    arrivals += found["frame"][chosen, None] - (excerpt.decimation - 1) / 2
    reach = 2 * settings.centroid.half_steps * settings.stride
    around = np.arange(-reach, reach + 1)
    frames = np.rint(arrivals / excerpt.decimation).astype(int)[..., None] + around
    channels = np.arange(settings.channels)[:, None]
    waves = excerpt.levels[frames.clip(0, len(excerpt.levels) - 1), channels].sum(axis=1)
    extrema = around[np.abs(waves - np.median(waves, axis=1, keepdims=True)).argmax(axis=1)]
    # Spikes with two equal lobes split the votes; the middle half still lies on the spike.
    middle = np.sort(extrema)[len(extrema) // 4 : len(extrema) - len(extrema) // 4]
    lag_frames = settings.centroid_lag_frames - middle.mean() * excerpt.decimation
    return replace(settings, centroid_lag_frames=round(float(lag_frames), 2))
