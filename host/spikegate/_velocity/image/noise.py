"""The noise level that the adaptive threshold follows."""

import numpy as np
from scipy import ndimage

_PIECE_S = 0.04
_MEDIAN_SQUARE = 0.4549  # of a unit normal variable


def noise_variance(signals: np.ndarray, rate_hz: float) -> np.ndarray:
    """For each frame of (channels, frames) signals, their variance there without the spikes."""
    frames = signals.shape[1]
    pieces = np.array_split(signals, max(1, round(frames / (_PIECE_S * rate_hz))), axis=1)
    # Neighbouring frames say much the same, so every third is enough.
    levels = np.array([np.median(np.square(piece[:, ::3])) for piece in pieces]) / _MEDIAN_SQUARE
    # Noise can rise anywhere within a piece, so a louder neighbour's level holds here too.
    levels = ndimage.maximum_filter1d(levels.astype(float), 3)
    return np.repeat(levels, [piece.shape[1] for piece in pieces])
