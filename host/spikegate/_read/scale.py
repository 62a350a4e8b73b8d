"""The one rule that turns a recording into the 16-bit counts that a converter would give."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from spikegate._read.recording import Recording
from spikegate_golden.instrument import SAMPLE_MAX

_BLOCK_SAMPLES = 1 << 20
_EXCERPT_S = 2.0


@dataclass(frozen=True)
class Scale:
    """counts = (value - offset) * gain, for each channel."""

    offsets: tuple[float, ...]
    gains: tuple[float, ...]

    @classmethod
    def identity(cls, channels: int) -> "Scale":
        return cls((0.0,) * channels, (1.0,) * channels)

    def to_counts(self, values: np.ndarray) -> np.ndarray:
        counts = np.rint((values - np.array(self.offsets)) * np.array(self.gains))
        return counts.clip(-SAMPLE_MAX, SAMPLE_MAX).astype(np.int16)


def excerpt_spans(recording: Recording, total_s: float) -> list[tuple[int, int, int]]:
    """(segment, start, stop) of about `total_s` in all, spread evenly. Short recordings are whole."""
    spans = [(n, 0, segment.frames) for n, segment in enumerate(recording.segments)]
    if recording.duration_s <= total_s:
        return spans
    step = max(1, round(min(_EXCERPT_S, total_s) * recording.rate_hz))
    pieces = [(n, a, min(a + step, end)) for n, _, end in spans for a in range(0, end, step)]
    wanted = max(1, round(len(pieces) * total_s / recording.duration_s))
    return [pieces[n] for n in np.unique(np.linspace(0, len(pieces) - 1, wanted).astype(int))]


def fit_scale(recording: Recording, common_gain: bool = False) -> Scale:
    """`common_gain` keeps the channels in proportion, as delay-and-add needs."""
    spans = excerpt_spans(recording, 20.0)
    values = np.concatenate([recording.samples(a, b, n) for n, a, b in spans]).astype(float)
    offsets = np.median(values, axis=0)
    peaks = np.abs(values - offsets).max(axis=0)
    if common_gain:
        peaks[:] = peaks.max()
    gains = SAMPLE_MAX / 4 / np.where(peaks > 0, peaks, 1.0)
    return Scale(tuple(offsets.tolist()), tuple(gains.tolist()))


@dataclass(frozen=True)
class Counts:
    """A recording seen through a scale. Every array is (frames, channels) int16."""

    recording: Recording
    scale: Scale

    @property
    def rate_hz(self) -> float:
        return self.recording.rate_hz

    @property
    def channels(self) -> int:
        return len(self.recording.channel_numbers)

    def samples(self, start: int = 0, stop: int | None = None, segment: int = 0) -> np.ndarray:
        return self.scale.to_counts(self.recording.samples(start, stop, segment))

    def blocks(self, segment: int) -> Iterator[np.ndarray]:
        """A whole segment, in pieces of bounded size."""
        step = max(1, _BLOCK_SAMPLES // self.channels)
        for start in range(0, self.recording.segments[segment].frames, step):
            yield self.samples(start, start + step, segment)

    def excerpts(self, total_s: float) -> list[np.ndarray]:
        """Unbroken pieces spread over the recording, for learning in bounded time and memory."""
        return [self.samples(a, b, n) for n, a, b in excerpt_spans(self.recording, total_s)]
