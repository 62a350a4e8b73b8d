"""Averages the input down to the working rate, and passes on how each average changed.

Taking changes supplies one of the band-pass's zeros. It also lets blanking hide a stimulus
together with the step that it leaves behind, since no change is taken across a blanked frame.

To cancel a common signal, each channel can be replaced by half its difference from the one
before. The first channel is then zero.
"""

import numpy as np

from spikegate_golden.registers import Register

CHANGE_BITS = 18

CANCEL_COMMON = Register("cancel_common", 0x402, "1 subtracts from each channel the one before")


def level_shift(decimation: int) -> int:
    """A level is twice the sum of the frames, shifted down by this: 17 bits."""
    return (decimation - 1).bit_length()


class Decimator:
    def __init__(self, decimation: int, channels: int, cancel_common: bool) -> None:
        self._decimation, self._cancel_common = decimation, cancel_common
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
        totals = groups.sum(axis=1, dtype=np.int32)
        totals = np.diff(totals, prepend=totals[:, :1]) if self._cancel_common else 2 * totals
        levels = np.concatenate([self._level, totals >> level_shift(self._decimation)])
        blank = np.append(self._was_blank, blank[:whole].reshape(groups.shape[:2]).any(axis=1))
        self._level, self._was_blank = levels[-1:], blank[-1:]
        changes = np.diff(levels, axis=0)
        changes[blank[1:] | blank[:-1]] = 0
        return changes, blank[1:]
