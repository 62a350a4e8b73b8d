"""Prints the tables of docs/classic.md, measured on four simulated units.

Usage: python tools/classic_accuracy.py [SEEDS]
"""

import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from spikegate._compare.sweep import with_added_noise
from spikegate._compare.trials import run_trials
from support.four_units import four_units

METHODS = ("matched", "window", "peak", "rms", "weighted-rms", "pca", "pcb")
NOISE_PERCENT = (0, 10, 20, 30, 40, 50, 70, 100)
WINDOW_SAMPLES = (17, 11, 5)
WINDOW_NOISE_PERCENT = (10, 30)


def measure(
    seeds: int, levels: Sequence[int], methods: Sequence[str], **options: Any
) -> np.ndarray:
    """(seeds, levels, methods, 2): right of detected, and accuracy."""
    return np.array(
        [
            [
                [
                    (trial.right_of_detected or 0, trial.score.accuracy)
                    for trial in run_trials(recording, methods, truth, **options)
                ]
                for recording, truth in with_added_noise(*four_units(seed), levels, seed)
            ]
            for seed in range(seeds)
        ]
    )


def print_table(header: Sequence[str], names: Iterable[str], rows: np.ndarray) -> None:
    print("", f"| {' | '.join(header)} |", "|" + "---|" * len(header), sep="\n")
    for name, row in zip(names, rows, strict=True):
        print(f"| {name} | {' | '.join(f'{100 * value:.1f}' for value in row)} |")


def main(seeds: int) -> None:
    sweep, names = measure(seeds, NOISE_PERCENT, METHODS), [f"`{name}`" for name in METHODS]
    levels = [f"{percent} %" for percent in NOISE_PERCENT]
    print_table(["Right of detected", *levels], names, sweep[..., 0].mean(axis=0).T)
    print_table(["Worst seed", *levels], names, sweep[..., 0].min(axis=0).T)
    print_table(["Accuracy", *levels], names, sweep[..., 1].mean(axis=0).T)

    cases = [(samples, spline) for samples in WINDOW_SAMPLES for spline in (True, False)]
    methods = ("rms", "pca")
    rows = [
        measure(seeds, WINDOW_NOISE_PERCENT, methods, window_samples=samples, spline=spline)
        for samples, spline in cases
    ]
    print_table(
        ["Window", *(f"`{name}`, {p} %" for p in WINDOW_NOISE_PERCENT for name in methods)],
        (f"{samples} samples, {'spline' if spline else 'no spline'}" for samples, spline in cases),
        np.array([row[..., 0].mean(axis=0).ravel() for row in rows]),
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 5)
