"""`vsd`: the velocity spectral density of Taylor et al. 2015.

Beams at even steps of velocity, a hard threshold, half-wave rectification, the centroid FIR,
and the velocity whose beam at the centroid beats its neighbours.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spikegate._methods import Method
from spikegate._progress import log
from spikegate._read.scale import Counts
from spikegate._velocity.geometry import DEFAULT_RANGE_M_S, resolve_geometry
from spikegate._velocity.learning.activity import measure_activity
from spikegate._velocity.learning.excerpt import Excerpt
from spikegate._velocity.learning.filters import design_filter
from spikegate._velocity.learning.plan import MAX_RATE_HZ, Plan
from spikegate._velocity.learning.thresholds import noisiest_beam
from spikegate._velocity.learning.trial import trial, with_measured_lag
from spikegate._velocity.wiring import AS_RECORDED
from spikegate_golden.errors import require_range
from spikegate_golden.registers import WORD_MASK
from spikegate_golden.velocity.centroid import CentroidSettings
from spikegate_golden.velocity.picker import SLOWEST, STRENGTH_FRACTION_BITS, PickerSettings
from spikegate_golden.velocity.settings import VelocitySettings, VelocitySize
from spikegate_golden.velocity.size import MAX_BEAMS

_BAND_HZ = (100.0, 5000.0)
_WINDOW_S, _HOLD_S, _MASK_DECAY_S = 0.64e-3, 0.24e-3, 1.2e-3
_FLOOR_SIGMA, _MARGIN_SIGMA = 2.0, 0.0
_LOWEST_SIGMA, _HIGHEST_SIGMA = 3.0, 5.5
_MOST_FALSE_SHARE = 0.07
_GUARDS = 3  # each way: one past the slowest speed, and two between the fastest and no delay


def learn(
    counts: Counts,
    *,
    spacing_mm: float | None = None,
    positions_mm: Sequence[float] | None = None,
    range_m_s: Sequence[float] = DEFAULT_RANGE_M_S,
    wiring: str = AS_RECORDED,
    band_hz: Sequence[float] | None = None,
    threshold_sigma: float | None = None,
    beams: int | None = None,
    step_m_s: float = 1.0,
    channel_skew_frames: float = 0.0,
    size: VelocitySize | None = None,
) -> VelocitySettings:
    channels, rate_hz, name = counts.channels, counts.rate_hz, counts.recording.name
    geometry = resolve_geometry(
        channels, rate_hz, spacing_mm, positions_mm, range_m_s, wiring=wiring, name=name
    )
    if threshold_sigma is not None:
        require_range("--threshold-sigma", threshold_sigma, 1, 100)
    plan = Plan(geometry, rate_hz, channel_skew_frames, size, beams)
    slownesses = _grid(plan, step_m_s)
    excerpt = Excerpt.take(counts, plan.size.decimation)
    activity = measure_activity(excerpt)

    if band_hz is None:
        band_hz = _BAND_HZ[0], min(_BAND_HZ[1], excerpt.working_hz / 4)
    # The rectifier keeps the positive lobe, so the larger one is turned up.
    polarity = -1.0 if (excerpt.levels[activity.spikes] ** 3).sum() < 0 else 1.0
    draft = plan.settings(
        slownesses,
        design_filter(excerpt, activity, band_hz, np.array([polarity])),
        CentroidSettings(False, 0, 0, plan.half_steps(_WINDOW_S)),
        PickerSettings(
            threshold=1,
            margin=0,
            hold_steps=plan.steps(_HOLD_S),
            mask_shift=0,
            decay_shift=plan.decay_shift(_MASK_DECAY_S),
            spacing=0,
            least_slowness=plan.least_slowness,
        ),
    )
    background = excerpt.filtered(draft.filter)[activity.background]
    noise = math.sqrt(noisiest_beam(draft, background, 1)[0][0])

    def at(sigma: float) -> VelocitySettings:
        floor = min(round(min(_FLOOR_SIGMA, sigma) * noise), WORD_MASK)
        picker = replace(
            draft.picker, threshold=round(sigma * noise), margin=round(_MARGIN_SIGMA * noise)
        )
        return replace(draft, centroid=replace(draft.centroid, floor=floor), picker=picker)

    sigma = threshold_sigma or _lowest_safe_sigma(at(_LOWEST_SIGMA), excerpt)
    return with_measured_lag(at(sigma), excerpt)


def _grid(plan: Plan, step_m_s: float) -> np.ndarray:
    low, high = plan.geometry.range_m_s
    require_range("--step-m-s", step_m_s, 0.001, math.inf)
    most = ((plan.beams or (plan.board.beams if plan.board else MAX_BEAMS)) - 1) // 2 - _GUARDS
    if (high - low) / step_m_s >= most:
        step_m_s = (high - low) / max(most - 1, 0.5)
        log.warning(
            f"the chip holds {most} velocities each way, so they lie {step_m_s:.3g} m/s apart; "
            "narrow --range-m-s for finer steps"
        )
    speeds = low + step_m_s * np.arange(int((high - low) / step_m_s + 1e-6) + 1)
    in_range = np.rint(SLOWEST * low / speeds).clip(plan.least_slowness)
    past_slowest = SLOWEST * low / max(low - step_m_s, 0.9 * low) + 1
    past_fastest = min(SLOWEST * low / (speeds[-1] + step_m_s), plan.least_slowness - 1)
    guards = np.maximum([past_fastest / 2, past_fastest, past_slowest], 1)
    return np.unique(np.r_[in_range, guards].astype(int))


def _lowest_safe_sigma(lowest: VelocitySettings, excerpt: Excerpt) -> float:
    """The lowest threshold at which few of the events would also come by chance.

    Chance is measured on the same samples with the channels slid far apart in time.
    """
    slides = np.linspace(0, len(excerpt.samples), lowest.channels, endpoint=False).astype(int)
    levels = np.repeat(excerpt.levels / 2, excerpt.decimation, axis=0).clip(-32767, 32767)
    slid = np.column_stack([np.roll(x, n) for x, n in zip(levels.T, slides, strict=True)])
    found, by_chance = (
        trial(lowest, e)["strength"] / (1 << STRENGTH_FRACTION_BITS) * _LOWEST_SIGMA
        for e in (excerpt, replace(excerpt, samples=slid.astype(np.int16)))
    )
    for sigma in np.unique(found[found < _HIGHEST_SIGMA]):
        if (by_chance >= sigma).sum() + 1 <= _MOST_FALSE_SHARE * (found >= sigma).sum():
            return float(sigma)
    return _HIGHEST_SIGMA


VSD = Method("velocity", VelocitySettings, learn, max_rate_hz=MAX_RATE_HZ)
