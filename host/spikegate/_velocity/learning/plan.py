"""What the array, the range and the build decide before any sample is looked at."""

import math
from dataclasses import dataclass

import numpy as np

from spikegate._velocity.geometry import Geometry
from spikegate_golden.errors import InputError, require_range
from spikegate_golden.velocity.centroid import MAX_HALF_STEPS, CentroidSettings
from spikegate_golden.velocity.filter import FilterSettings
from spikegate_golden.velocity.picker import (
    MAX_DECAY_SHIFT,
    MIN_DECAY_SHIFT,
    SLOWEST,
    PickerSettings,
)
from spikegate_golden.velocity.settings import VelocitySettings, VelocitySize
from spikegate_golden.velocity.size import MAX_BEAMS, MIN_BEAMS

MAX_RATE_HZ = 1_056_000.0


@dataclass(frozen=True)
class Plan:
    geometry: Geometry
    rate_hz: float
    channel_skew_frames: float
    board: VelocitySize | None  # the build that the settings must fit
    beams: int | None  # the most that the user allows

    def __post_init__(self) -> None:
        if self.beams is not None:
            most = self.board.beams if self.board else MAX_BEAMS
            require_range("--beams", self.beams, MIN_BEAMS, most)
        low, high = self.geometry.range_m_s
        if self.least_slowness >= SLOWEST - MIN_BEAMS:
            raise InputError(f"--range-m-s {low:g},{high:g} is too narrow; widen it")

    @property
    def size(self) -> VelocitySize:
        return self.board or VelocitySize.for_rate(len(self.geometry.positions_mm), self.rate_hz)

    @property
    def least_slowness(self) -> int:
        low, high = self.geometry.range_m_s
        return math.ceil(SLOWEST * low / high)

    def steps(self, seconds: float) -> int:
        return max(1, round(seconds * self.rate_hz / self.size.step_frames))

    def half_steps(self, window_s: float) -> int:
        return min(max(self.steps(window_s / 2), 2), MAX_HALF_STEPS)

    def decay_shift(self, decay_s: float) -> int:
        return min(max(round(math.log2(self.steps(decay_s))), MIN_DECAY_SHIFT), MAX_DECAY_SHIFT)

    def settings(
        self,
        slownesses: np.ndarray,
        filter_: FilterSettings,
        centroid: CentroidSettings,
        picker: PickerSettings,
    ) -> VelocitySettings:
        """`slownesses` are those above zero; the other direction mirrors them."""
        settings = VelocitySettings(
            self.rate_hz,
            self.geometry.positions_mm,
            self.geometry.range_m_s,
            self.size.decimation,
            self.size.stride,
            tuple(np.r_[-slownesses[::-1], 0, slownesses].tolist()),
            filter_,
            centroid,
            picker,
            channel_skew_frames=float(self.channel_skew_frames),
        )
        if self.board:
            settings.require_fit(self.board)
        return settings
