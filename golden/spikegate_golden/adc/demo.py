"""A test signal made on the chip, so that a bare board has spikes to sort.

Time is cut into slots. In each, a channel fires one of three units, or rests, at a random instant.
For velocity the channels fire together, each a few frames after its neighbour.
"""

import math
from dataclasses import dataclass

import numpy as np

from spikegate_golden.instrument import Design

UNITS = 3
NOISE_SEED, DICE_SEED = 0x2545F491, 0x9E3779B9
NOISE_TERMS, NOISE_TERM_BITS = 4, 6
NOISE_MEAN = NOISE_TERMS * ((1 << NOISE_TERM_BITS) - 1) // 2
DICE_UNIT_BITS = 2
SHAPE_STEP = 16  # shapes are stored in 8 bits, in steps of this many counts

_SLOT_S, _SHAPE_S = 0.012, 1.0e-3
# Each unit's lobes: when in ms, how wide in ms, and how high in counts.
_LOBES = (
    ((0.30, 0.08, -1500), (0.58, 0.14, 500)),
    ((0.30, 0.11, -750), (0.66, 0.12, 420)),
    ((0.30, 0.09, 950), (0.54, 0.11, -560)),
)
# Frames from one channel to the next, at rates near this one.
_LAGS, _LAGS_RATE_HZ = (2, 5, -3), 50_000


def xorshift(state: int) -> int:
    """Marsaglia's generator of 32 bits."""
    state ^= state << 13 & 0xFFFFFFFF
    state ^= state >> 17
    return state ^ state << 5 & 0xFFFFFFFF


@dataclass(frozen=True)
class DemoSignal:
    design: Design
    channels: int
    rate_hz: float

    @property
    def lags_frames(self) -> tuple[int, ...]:
        """How much later each unit reaches the next channel."""
        scale = max(1, round(self.rate_hz / _LAGS_RATE_HZ)) if self.design == "velocity" else 0
        return tuple(lag * scale for lag in _LAGS)

    @property
    def shapes(self) -> np.ndarray:
        """(UNITS, a power of two) in counts."""
        frames = 1 << max(1, math.ceil(math.log2(_SHAPE_S * self.rate_hz)))
        ms = np.arange(frames) / self.rate_hz * 1e3
        shapes = [
            sum(height * np.exp(-0.5 * ((ms - at) / width) ** 2) for at, width, height in lobes)
            for lobes in _LOBES
        ]
        return np.rint(np.array(shapes) / SHAPE_STEP).astype(np.int64) * SHAPE_STEP

    @property
    def slot_bits(self) -> int:
        """A spike starts in the middle half of its slot, and ends within it on every channel."""
        reach = self.channels * max(self.lags_frames) + self.shapes.shape[1]
        return math.ceil(math.log2(max(_SLOT_S * self.rate_hz, 4 * reach)))

    def spikes(self, frames: int) -> np.ndarray:
        """A row of first frame, channel and unit (from 1) for each spike in the slots begun."""
        slot_frames, dice, rows = 1 << self.slot_bits, DICE_SEED, []
        for slot in range(0, frames, slot_frames):
            for channel in range(self.channels):
                unit = dice & (1 << DICE_UNIT_BITS) - 1
                start = slot + slot_frames // 4 + (dice >> DICE_UNIT_BITS) % (slot_frames // 2)
                if unit:
                    rows.append((start + channel * self.lags_frames[unit - 1], channel, unit))
                if self.design == "sorter" or channel == self.channels - 1:
                    dice = xorshift(dice)
        return np.array(rows, np.int64).reshape(-1, 3)

    def samples(self, frames: int) -> np.ndarray:
        """(frames, channels) int16, from reset."""
        states, state, shapes = np.empty(frames * self.channels, np.int64), NOISE_SEED, self.shapes
        for n in range(len(states)):
            states[n], state = state, xorshift(state)
        terms = states[:, None] >> NOISE_TERM_BITS * np.arange(NOISE_TERMS)
        samples = ((terms % (1 << NOISE_TERM_BITS)).sum(1) - NOISE_MEAN).reshape(frames, -1)
        for start, channel, unit in self.spikes(frames).tolist():
            stretch = samples[start : start + shapes.shape[1], channel]
            stretch += shapes[unit - 1, : len(stretch)]
        return samples.astype(np.int16)
