"""The whole velocity analyser."""

from typing import TYPE_CHECKING

import numpy as np

from spikegate_golden.link import wire
from spikegate_golden.velocity.beams import Beams
from spikegate_golden.velocity.centroid import Centroid
from spikegate_golden.velocity.decimator import Decimator
from spikegate_golden.velocity.filter import Filter
from spikegate_golden.velocity.picker import Picker

if TYPE_CHECKING:
    from spikegate_golden.velocity.settings import VelocitySettings

_PIECE_STEPS = 512  # few enough for every beam's arrays to stay in the cache


class VelocityPipeline:
    def __init__(self, settings: "VelocitySettings") -> None:
        self._piece_frames = _PIECE_STEPS * settings.stride
        self._decimator = Decimator(settings.decimation, settings.channels, settings.cancel_common)
        self._filter = Filter(settings.filter)
        self._beams = Beams(settings.delays(), settings.stride)
        self._centroid = Centroid(settings.centroid, len(settings.slownesses))
        self._picker = Picker(
            settings.picker, settings.slownesses, settings.slowest_offset, settings.step_frames
        )

    def process(
        self, samples: np.ndarray, blank: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        if blank is None:
            blank = np.zeros(len(samples), bool)
        events = self.process_filtered(
            self._filter.process(*self._decimator.process(samples, blank))
        )
        return events, events["time"].copy()

    def process_filtered(self, filtered: np.ndarray) -> np.ndarray:
        """The events for what the filter gives."""
        pieces = [np.empty(0, wire.EVENT)]
        for start in range(0, len(filtered), self._piece_frames):
            beams = self._beams.process(filtered[start : start + self._piece_frames])
            pieces.append(self._picker.process(*self._centroid.process(*beams)))
        return np.concatenate(pieces)
