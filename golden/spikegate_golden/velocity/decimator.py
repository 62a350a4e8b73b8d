"""Averages the input down to the working rate, and passes on how each average changed.

Taking changes supplies one of the band-pass's zeros. It also lets blanking hide a stimulus
together with the step that it leaves behind, since no change is taken across a blanked frame.
"""

import numpy as np

CHANGE_BITS = 18


def level_shift(decimation: int) -> int:
    """A level is twice the sum of the frames, shifted down by this: 17 bits."""
    return (decimation - 1).bit_length()


class Decimator:
    def __init__(self, decimation: int, channels: int) -> None:
        self._decimation = decimation
        self._waiting = np.empty((0, channels), np.int16)
        self._waiting_blank = np.empty(0, bool)
        self._level = np.zeros((1, channels), np.int32)
        self._was_blank = np.ones(1, bool)

    def process(self, samples: np.ndarray, blank: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns (working frames, channels) changes, and which of those frames are blanked."""
        samples = np.concatenate([self._waiting, samples])
        blank = np.concatenate([self._waiting_blank, blank])
        frames, spare = divmod(len(samples), self._decimation)
        whole = len(samples) - spare
        self._waiting, self._waiting_blank = samples[whole:], blank[whole:]

        groups = samples[:whole].reshape(frames, self._decimation, samples.shape[1])
        levels = groups.sum(axis=1, dtype=np.int32) << 1 >> level_shift(self._decimation)
        levels = np.concatenate([self._level, levels])
        blank = blank[:whole].reshape(frames, self._decimation).any(axis=1)
        blank = np.concatenate([self._was_blank, blank])
        self._level, self._was_blank = levels[-1:], blank[-1:]
        changes = np.diff(levels, axis=0)
        changes[blank[1:] | blank[:-1]] = 0
        return changes, blank[1:]
