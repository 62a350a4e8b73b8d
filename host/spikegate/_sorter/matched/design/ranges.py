"""Telling apart units of much the same shape, by the amplitudes that their templates accept."""

from dataclasses import replace

import numpy as np

from spikegate._sorter.matched.design.fits import Fit
from spikegate._sorter.matched.trace import Trace, thinned
from spikegate._sorter.matched.waveforms import cut, fine_shifts

# On the chip, where a spike falls between frames decides a contest as close as this.
_NEAR_TIE = 0.96


def parted_by_height(trace: Trace, fits: list[Fit]) -> list[Fit]:
    """Narrows the range of each template that would take spikes from a unit of another height."""
    if len({fit.unit for fit in fits}) < 2:
        return fits
    ranges = np.array([(fit.low, fit.high) for fit in fits])
    amplitudes, units = _cross_amplitudes(trace, fits)
    by_strength = sorted(range(len(fits)), key=lambda n: -fits[n].strength)
    for side, sign in enumerate((1, -1)):
        for n in by_strength[::sign]:
            # A spike too tall for a range still passes through it, on the way to its best match.
            accepted = np.minimum(amplitudes, ranges[:, 1]) * (amplitudes >= ranges[:, 0])
            won = accepted[:, n] > _NEAR_TIE * accepted.max(axis=1)
            edge = _best_edge(sign * accepted[won, n], units[won] == fits[n].unit)
            if edge is not None:
                # Neighbouring ranges overlap a little, so that no spike falls between them.
                ranges[n, side] = sign * edge + side * fits[n].noise / 2
    return [replace(f, low=low, high=high) for f, (low, high) in zip(fits, ranges, strict=True)]


def _cross_amplitudes(trace: Trace, fits: list[Fit]) -> tuple[np.ndarray, np.ndarray]:
    """Some spikes' best amplitudes under every fit, as (spikes, fits), and those spikes' units."""
    length, reach = fits[0].length, trace.frames(0.4e-3)
    newest = [thinned(fit.newest, 300) for fit in fits]
    waves = cut(trace.white, np.concatenate(newest) - length + 1 - reach, length + 2 * reach)
    windows = np.lib.stride_tricks.sliding_window_view(waves, length, axis=1).reshape(-1, length)
    columns = []
    for fit in fits:
        taps = fit.taps_for(fine_shifts(0.5, 0.25))
        columns.append((windows @ taps.T).reshape(len(waves), -1).max(axis=1))
    return np.column_stack(columns), np.repeat([f.unit for f in fits], [len(n) for n in newest])


def _best_edge(values: np.ndarray, own: np.ndarray) -> float | None:
    """The floor that sheds the most foreign spikes for the fewest own, if that is worth doing."""
    order = np.argsort(values)
    gains = np.cumsum(np.where(own[order], -1, 1))[:-1]
    if not len(gains) or gains.max() < max(3, 0.03 * own.sum()):
        return None
    last_shed = gains.argmax()
    return float(values[order[last_shed : last_shed + 2]].mean())
