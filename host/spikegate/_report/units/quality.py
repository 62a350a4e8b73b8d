"""How well a unit is isolated. Waveforms are (spikes, frames) arrays with a common alignment.

Medians stand for means throughout, since some waveforms always hold a second spike.
The rules are stated in docs/results.md.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg

FEWEST_SPIKES = 20
SHORT_INTERVAL_S = 0.002
MOST_SHORT_SHARE = 0.01
LEAST_SNR = 5.0
LEAST_SEPARATION = 4.0
MOST_SPLIT = 5.0
MOST_DRIFT = 0.2

WELL_ISOLATED, MIXED, DRIFTING, NOT_JUDGED = "well isolated", "mixed", "drifting", "not judged"

_MAD_PER_SIGMA = 0.6745
_MEDIAN_ERROR = 1.253  # a median's standard error, against a mean's
_DRIFT_PARTS = 5
_WHITE_FLOOR = 0.02  # of the noise power; keeps whitening from raising empty bands
_SMALLEST_GROUP = 0.15


@dataclass(frozen=True)
class Quality:
    """A unit's measures. One that could not be made is NaN."""

    spikes: int
    short_intervals: int
    snr: float = math.nan
    separation: float = math.nan
    nearest_unit: int | None = None
    split: float = math.nan
    drift: float = math.nan

    @property
    def short_share(self) -> float:
        return self.short_intervals / (self.spikes - 1) if self.spikes > 1 else math.nan

    def verdict(self) -> tuple[str, str]:
        """The verdict and its reason."""
        if self.spikes < FEWEST_SPIKES:
            return NOT_JUDGED, f"fewer than {FEWEST_SPIKES} spikes"
        if self.short_intervals > 1 and self.short_share > MOST_SHORT_SHARE:
            return MIXED, f"{self.short_share:.1%} of intervals are too short for one neuron"
        if self.separation < LEAST_SEPARATION:
            return MIXED, f"its shape runs into that of unit {self.nearest_unit}"
        if self.snr < LEAST_SNR:
            return MIXED, "it is close to the noise"
        if self.drift > MOST_DRIFT:
            return DRIFTING, f"its height changes by {self.drift:.0%}"
        if self.split > MOST_SPLIT:
            return MIXED, "its waveforms fall into two groups"
        if math.isnan(self.snr):
            return NOT_JUDGED, "no waveforms"
        return WELL_ISOLATED, ""


def spread(values: np.ndarray) -> float:
    """The standard deviation, estimated so that outliers do not count."""
    return float(np.median(np.abs(values - np.median(values)))) / _MAD_PER_SIGMA


def whitener(background: np.ndarray, frames: int) -> np.ndarray:
    """A matrix that makes waveforms' noise white: `waveforms @ matrix`.

    `background` is a stretch of signal, NaN where it holds spikes."""
    limit = 4 * spread(background[~np.isnan(background)])
    noise = np.nan_to_num(background).clip(-limit, limit).astype(float)
    size = 1 << (len(noise) + frames).bit_length()
    covariance = np.fft.irfft(np.abs(np.fft.rfft(noise, size)) ** 2)[:frames]
    if covariance[0] <= 0:
        return np.eye(frames)
    covariance[0] *= 1 + _WHITE_FLOOR
    lower = np.linalg.cholesky(linalg.toeplitz(covariance / covariance[0]))
    return np.linalg.inv(lower).T


def nearest_units(units: list[np.ndarray]) -> list[tuple[int, float]]:
    """For each of two or more sets of waveforms, the index of the least separated other set,
    and the separation: the distance between their centres in standard deviations, with all
    waveforms projected on the line through both."""
    centres = np.array([np.median(waveforms, axis=0) for waveforms in units])
    lines = centres[None] - centres[:, None]
    variances = np.empty((len(units), len(units)))
    for n, waveforms in enumerate(units):
        deviations = np.abs((waveforms - centres[n]) @ lines[n].T)
        variances[n] = (np.median(deviations, axis=0) / _MAD_PER_SIGMA) ** 2
    separations = (lines**2).sum(axis=2) / np.sqrt((variances + variances.T) / 2).clip(1e-12)
    np.fill_diagonal(separations, np.inf)
    return [(int(row.argmin()), float(row.min())) for row in separations]


def split(waveforms: np.ndarray) -> float:
    """The separation of the two groups that the first principal component best divides into.
    One normal cloud gives about 3."""
    centred = waveforms - np.median(waveforms, axis=0)
    # Unit length, so that the few overlapped waveforms cannot turn the component their way.
    directions = centred / np.linalg.norm(centred, axis=1, keepdims=True).clip(1e-12)
    component = np.linalg.svd(directions, full_matrices=False)[2][0]
    scores = np.sort(centred @ component)
    count, smallest = len(scores), math.ceil(_SMALLEST_GROUP * len(scores))
    if count < 2 * FEWEST_SPIKES:
        return math.nan
    scores = scores.clip(scores[smallest // 2], scores[-1 - smallest // 2])
    sizes = np.arange(smallest, count - smallest + 1)
    sums = np.cumsum(scores - scores.mean())[sizes - 1]
    cut = sizes[np.argmax(sums**2 / (sizes * (count - sizes)))]
    low, high = scores[:cut], scores[cut:]
    within = math.sqrt((len(low) * spread(low) ** 2 + len(high) * spread(high) ** 2) / count)
    return float(np.median(high) - np.median(low)) / max(within, 1e-12)


def drift(heights: np.ndarray) -> float:
    """The range of the height over five successive parts of the spikes, as a share of the
    whole's. A range that the scatter from spike to spike could explain counts as none."""
    if len(heights) < FEWEST_SPIKES or not np.median(heights):
        return math.nan
    change = np.ptp([np.median(part) for part in np.array_split(heights, _DRIFT_PARTS)])
    scatter = spread(np.diff(heights)) / math.sqrt(2)
    chance = 5 * _MEDIAN_ERROR * scatter / math.sqrt(len(heights) / _DRIFT_PARTS)
    return float(change / abs(np.median(heights))) if change > chance else 0.0
