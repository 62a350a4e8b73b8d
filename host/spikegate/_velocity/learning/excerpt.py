"""The bounded part of a recording that settings are learned from."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from spikegate._read.scale import Counts
from spikegate_golden.errors import InputError
from spikegate_golden.velocity.decimator import Decimator
from spikegate_golden.velocity.filter import Filter, FilterSettings

SETTLE_S = 0.5e-3
_MOST_S, _MOST_SAMPLES = 4.0, 4_000_000
_LEAST_S = 0.01
_DRIFT_HZ = 100.0


@dataclass(frozen=True)
class Excerpt:
    """Pieces of the recording end to end. A blanked frame starts each and hides the join."""

    samples: np.ndarray  # (frames, channels) counts at the input rate
    blank: np.ndarray
    decimation: int
    # The rest is at the working rate, as the chip's decimator gives it.
    working_hz: float
    changes: np.ndarray
    working_blank: np.ndarray
    levels: np.ndarray  # the signal without its drift, in the units of `changes`
    settled: np.ndarray  # frames well clear of a join

    @classmethod
    def take(cls, counts: Counts, decimation: int) -> "Excerpt":
        total_s = min(_MOST_S, _MOST_SAMPLES / counts.channels / counts.rate_hz)
        pieces = [p[: len(p) - len(p) % decimation] for p in counts.excerpts(total_s)]
        samples = np.concatenate(pieces)
        blank = np.concatenate([np.arange(len(piece)) < decimation for piece in pieces])
        changes, working_blank = Decimator(decimation, counts.channels).process(samples, blank)
        working_hz = counts.rate_hz / decimation
        settled = ~spread(working_blank, math.ceil(SETTLE_S * working_hz))
        if settled.sum() < _LEAST_S * working_hz:
            raise InputError(
                f"{counts.recording.name}: too short to learn from; give at least "
                f"{1e3 * (_LEAST_S + 2 * SETTLE_S):g} ms of samples, or use --profile"
            )
        leak = math.exp(-2 * math.pi * _DRIFT_HZ / working_hz)
        levels = signal.lfilter([1], [1, -leak], changes, axis=0)
        return cls(samples, blank, decimation, working_hz, changes, working_blank, levels, settled)

    def filtered(self, settings: FilterSettings) -> np.ndarray:
        return Filter(settings).process(self.changes, self.working_blank)


def spread(marked: np.ndarray, frames: int) -> np.ndarray:
    """Also marks the `frames` frames on either side of each marked one."""
    return ndimage.maximum_filter1d(marked, 2 * frames + 1) if len(marked) else marked
