"""Which found spike stands for which known one."""

import numpy as np


def pair_times(
    true_s: np.ndarray, found_s: np.ndarray, window_s: float
) -> tuple[np.ndarray, np.ndarray]:
    """Indices of one-to-one pairs at most `window_s` apart. The nearest pairs are made first."""
    order = np.argsort(found_s, kind="stable")
    firsts = np.searchsorted(found_s[order], true_s - window_s, "left")
    counts = np.searchsorted(found_s[order], true_s + window_s, "right") - firsts
    in_truth = np.repeat(np.arange(len(true_s)), counts)
    in_found = order[np.arange(counts.sum()) + np.repeat(firsts - counts.cumsum() + counts, counts)]
    nearest_first = np.argsort(np.abs(true_s[in_truth] - found_s[in_found]), kind="stable")
    true_free, found_free = np.ones(len(true_s), bool), np.ones(len(found_s), bool)
    kept = np.zeros(len(in_truth), bool)
    for n in nearest_first:
        if true_free[in_truth[n]] and found_free[in_found[n]]:
            kept[n], true_free[in_truth[n]], found_free[in_found[n]] = True, False, False
    return in_truth[kept], in_found[kept]
