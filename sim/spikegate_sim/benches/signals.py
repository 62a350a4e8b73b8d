"""Inputs that reach a block's awkward corners."""

import numpy as np


def awkward_samples(frames: int, channels: int, seed: int) -> np.ndarray:
    """Noise with spikes of either sign, exact zeros, a stretch on each rail, and rail to rail."""
    rng = np.random.default_rng(seed)
    samples = rng.normal(0, 60, (frames, channels))
    t = np.arange(14)
    for channel in range(channels):
        for start in rng.integers(0, frames - len(t), max(2, frames // 35)):
            spike = np.sin(2 * np.pi * t / rng.integers(6, 15)) * np.exp(-t / 8)
            samples[start : start + len(t), channel] += rng.uniform(-4000, 4000) * spike
        high, low, both, zero = rng.integers(0, frames - 12, 4)
        samples[high : high + 9, channel] = 32767
        samples[low : low + 9, channel] = -32768
        samples[both : both + 12, channel] = rng.choice([-32768, 32767], 12)
        samples[zero : zero + 3, channel] = 0
    return samples.clip(-32768, 32767).astype(np.int16)


def blanking(frames: int, seed: int) -> np.ndarray:
    """Two short stretches of blanked frames."""
    blank = np.zeros(frames, bool)
    for start in np.random.default_rng(seed).integers(0, frames, 2):
        blank[start : start + 4] = True
    return blank
