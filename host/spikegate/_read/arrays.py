"""Recordings from arrays in memory."""

import numpy as np
from numpy.typing import ArrayLike

from spikegate._read.recording import Recording, Segment


def from_array(samples: ArrayLike, rate_hz: float, name: str = "array") -> Recording:
    table = np.asarray(samples)
    table = table.reshape(len(table), -1)
    numbers = tuple(range(table.shape[1]))
    return Recording(
        name,
        float(rate_hz),
        numbers,
        tuple(map(str, numbers)),
        (Segment(0.0, len(table)),),
        lambda _, start, stop: table[start:stop],
    )
