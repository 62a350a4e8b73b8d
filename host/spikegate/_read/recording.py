"""A recording: samples that are read on demand, with their rate and names."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from spikegate_golden.errors import InputError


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
    unit: str = ""  # empty if it is unknown, or differs between channels
    path: Path | None = None
    # `read(path, **options)` gives this recording again. The values fit JSON.
    options: Mapping[str, Any] = field(default_factory=dict, compare=False)
    notices: tuple[str, ...] = field(default=(), compare=False)  # the warnings from opening it

    @property
    def frames(self) -> int:
        return sum(segment.frames for segment in self.segments)

    @property
    def duration_s(self) -> float:
        return self.frames / self.rate_hz

    def samples(self, start: int = 0, stop: int | None = None, segment: int = 0) -> np.ndarray:
        """Frames `start` to `stop` of a segment, shaped (frames, channels), in `unit`.

        Raises InputError at NaN or infinity. Several threads may call this at once.
        """
        start, stop, _ = slice(start, stop).indices(self.segments[segment].frames)
        values = self._fetch(segment, start, max(start, stop))
        if values.dtype.kind == "f" and not np.isfinite(values).all():
            raise self._not_finite(values, start, segment)
        return values

    def _not_finite(self, values: np.ndarray, start: int, segment: int) -> InputError:
        row, column = np.unravel_index(np.isfinite(values).argmin(), values.shape)
        what = "NaN" if np.isnan(values[row, column]) else "infinity"
        frame = start + int(row)
        time_s = self.segments[segment].start_s + frame / self.rate_hz
        within = f" of segment {segment}" if len(self.segments) > 1 else ""
        return InputError(
            f"{self.name}: channel {self.channel_numbers[column]} holds {what} at sample {frame}"
            f"{within} ({time_s:.6g} s); fill or cut such samples, "
            "or leave the channel out with --channels"
        )
