"""A recording: samples that are read on demand, with their rate and names."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True)
class Segment:
    """An unbroken stretch of samples, such as one sweep."""

    start_s: float
    frames: int


@dataclass(frozen=True)
class Recording:
    """Samples of one or more channels at one rate. `spikegate.read` makes these."""

    name: str
    rate_hz: float
    channel_numbers: tuple[int, ...]  # as numbered in the source file
    channel_names: tuple[str, ...]
    segments: tuple[Segment, ...]
    _fetch: Callable[[int, int, int], np.ndarray] = field(repr=False, compare=False)
    unit: str = ""

    @property
    def frames(self) -> int:
        return sum(segment.frames for segment in self.segments)

    @property
    def duration_s(self) -> float:
        return self.frames / self.rate_hz

    def samples(self, start: int = 0, stop: int | None = None, segment: int = 0) -> np.ndarray:
        """Frames `start` to `stop` of a segment, shaped (frames, channels), in `unit`."""
        start, stop, _ = slice(start, stop).indices(self.segments[segment].frames)
        return self._fetch(segment, start, max(start, stop))
