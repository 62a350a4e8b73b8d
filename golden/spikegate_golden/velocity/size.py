"""The velocity analyser's build parameters."""

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from typing import ClassVar

from spikegate_golden.errors import InputError, require_range
from spikegate_golden.instrument import Design
from spikegate_golden.link.wire import MAX_CHANNELS

MIN_BEAMS, USUAL_BEAMS, MAX_BEAMS = 9, 128, 512
MIN_LINE_FRAMES, MAX_LINE_FRAMES = 32, 1024
MAX_DECIMATION, MAX_STRIDE = 64, 4
# What a step costs beyond one cycle for each tap: starting it, and working out an event.
STEP_OVERHEAD_CYCLES = 64

# Neither limit is near a usual rate, so a clock that is a little off gives the same build.
_MOST_WORKING_HZ = 66_000
_MOST_STEP_HZ = 37_000
_USUAL_CLOCK_HZ = 50e6
_USUAL_LINE_FRAMES = 512


@dataclass(frozen=True)
class VelocitySize:
    design: ClassVar[Design] = "velocity"

    channels: int
    beams: int  # the most velocities, both directions and the guards together
    line_frames: int  # each delay line's length in working frames; a power of two
    decimation: int  # input frames that make one working frame
    stride: int  # working frames in a step, which evaluates every beam once

    def __post_init__(self) -> None:
        require_range("the number of channels for velocity", self.channels, 2, MAX_CHANNELS)
        require_range("the number of beams", self.beams, MIN_BEAMS, MAX_BEAMS)
        require_range("line_frames", self.line_frames, MIN_LINE_FRAMES, MAX_LINE_FRAMES)
        require_range("the decimation", self.decimation, 1, MAX_DECIMATION)
        require_range("the stride", self.stride, 1, MAX_STRIDE)
        if self.line_frames.bit_count() != 1:
            raise InputError(f"line_frames must be a power of two, not {self.line_frames}")

    @classmethod
    def for_rate(cls, channels: int, rate_hz: float) -> "VelocitySize":
        """The default build. It has 128 beams, or as many as a 50 MHz clock has time for."""
        require_range("the rate in Hz", rate_hz, 1, MAX_DECIMATION * _MOST_WORKING_HZ)
        decimation = math.ceil(rate_hz / _MOST_WORKING_HZ)
        stride = math.ceil(rate_hz / decimation / _MOST_STEP_HZ)
        step_cycles = int(_USUAL_CLOCK_HZ / rate_hz) * decimation * stride
        in_time = (step_cycles - STEP_OVERHEAD_CYCLES) // max(channels, 1)
        beams = min(max(in_time, MIN_BEAMS), USUAL_BEAMS)
        return cls(channels, beams, _USUAL_LINE_FRAMES, decimation, stride)

    @classmethod
    def from_words(cls, words: Sequence[int]) -> "VelocitySize":
        return cls(*map(int, words[:5]))

    def words(self) -> tuple[int, ...]:
        return astuple(self)

    @property
    def step_frames(self) -> int:
        """Input frames in a step."""
        return self.decimation * self.stride
