"""Tells spikes from the pieces that are left when a spike fits the shapes only in part."""

import numpy as np

from spikegate._velocity.image.grid import Grid

_NEIGHBOURS = 5
_SPIKE_S = 1.6e-3
_TOUCH_S = 0.1e-3
_FAINT_TAIL, _FAINT_CROSSING, _FAINT_LOBE = 0.1, 0.2, 0.4  # shares of the neighbour's energy


def fragments(waves: np.ndarray, grid: Grid, row_step: float) -> np.ndarray:
    """Which of the waves, in time order, are a part of a neighbour.

    A faint wave is one if it travels with the neighbour, or crosses it within the array. So is
    the second lobe of a slow spike, which follows the first with the opposite sign.
    """
    found = np.zeros(len(waves), bool)
    for apart in range(1, _NEIGHBOURS + 1):
        early, late = waves[:-apart], waves[apart:]
        gap, drift = late["frame"] - early["frame"], late["transit"] - early["transit"]
        together = (gap < grid.frames(_SPIKE_S)) & (
            np.abs(drift) < row_step + 0.1 * np.abs(early["transit"])
        )
        nearest = gap + np.minimum(drift * grid.places[0], drift * grid.places[-1])
        # Lobes are as far apart as the electrodes of a channel, so less than a transit.
        lobes = together & (gap < np.abs(early["transit"]))
        lobes &= np.sum(early["mix"] * late["mix"], axis=1) < 0
        faint = np.select(
            [lobes, nearest < grid.frames(_TOUCH_S), together],
            [_FAINT_LOBE, _FAINT_CROSSING, _FAINT_TAIL],
        )
        faint_first = early["energy"] < faint * late["energy"]
        found[:-apart] |= faint_first
        found[apart:] |= (late["energy"] < faint * early["energy"]) | (lobes & ~faint_first)
    return found
