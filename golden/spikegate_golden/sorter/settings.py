"""The sorter as a whole: what it is built with, what it is loaded with, and its model."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import ClassVar

import numpy as np

from spikegate_golden.errors import InputError, require_range
from spikegate_golden.instrument import Design, Model, Size
from spikegate_golden.link.wire import MAX_CHANNELS
from spikegate_golden.registers import Register, join_writes
from spikegate_golden.sorter import detector, window, zero_crossing
from spikegate_golden.sorter.filter import COEFFICIENTS, Filter, FilterSettings
from spikegate_golden.sorter.matched import settings as matched
from spikegate_golden.sorter.matched.settings import MatchedSettings, MatchedSize
from spikegate_golden.sorter.window import WindowSettings
from spikegate_golden.sorter.zero_crossing import ZeroCrossingSettings


class Stage(IntEnum):
    ZERO_CROSSING = 0
    MATCHED = 1
    WINDOW = 2


STAGE = Register("stage", 0x404, "What follows the filter: 0 zero crossings, 1 matcher, 2 windows")
REGISTERS = (
    COEFFICIENTS,
    STAGE,
    detector.NOISE_FACTOR,
    zero_crossing.TIMING,
    detector.THRESHOLDS,
    *window.REGISTERS,
    *matched.REGISTERS,
)


@dataclass(frozen=True)
class SorterSize:
    design: ClassVar[Design] = "sorter"
    channels: int
    matched: MatchedSize | None = None
    window: bool = False

    def __post_init__(self) -> None:
        require_range("the number of channels on the chip", self.channels, 1, MAX_CHANNELS)

    def words(self) -> tuple[int, ...]:
        """One bit for each stage that is built, then the matcher's sizes."""
        stages = 1 << Stage.ZERO_CROSSING | bool(self.matched) << Stage.MATCHED
        stages |= self.window << Stage.WINDOW
        return (stages, *(self.matched.words() if self.matched else ()))

    @classmethod
    def from_words(cls, channels: int, words: Sequence[int]) -> "SorterSize":
        has_matcher = words[0] >> Stage.MATCHED & 1
        matcher = MatchedSize.from_words(words[1:]) if has_matcher else None
        return cls(channels, matcher, bool(words[0] >> Stage.WINDOW & 1))


@dataclass(frozen=True)
class SorterSettings:
    channels: int
    filter: FilterSettings
    zero_crossing: ZeroCrossingSettings | None = None
    matched: MatchedSettings | None = None
    window: WindowSettings | None = None

    velocity_scale_m_s: ClassVar[float] = 0.0

    def __post_init__(self) -> None:
        stages = self._stages()
        if len(stages) != 1 or stages[0].channels != self.channels:
            raise InputError(
                f"the sorter needs settings of one stage, for {self.channels} channels"
            )

    def _stages(self) -> list[ZeroCrossingSettings | MatchedSettings | WindowSettings]:
        return [stage for stage in (self.zero_crossing, self.matched, self.window) if stage]

    @property
    def delay_frames(self) -> float:
        # A label carries its own offset to the peak in the input.
        return 0.0 if self.matched else self.filter.delay_frames

    def size(self, rate_hz: float) -> SorterSize:
        matcher = self.matched.size() if self.matched else None
        return SorterSize(self.channels, matcher, self.window is not None)

    def register_writes(self, size: Size) -> np.ndarray:
        if not isinstance(size, SorterSize):
            raise InputError(
                f"the profile is for the sorter, but the board is built for {size.design}"
            )
        if size.channels != self.channels:
            raise InputError(
                f"the profile has {self.channels} channels and the board {size.channels}; "
                "learn one on the board with --learn-seconds, or from a file with as many channels"
            )
        if self.zero_crossing:
            stage, writes = Stage.ZERO_CROSSING, self.zero_crossing.register_writes()
        elif self.matched and size.matched:
            stage, writes = Stage.MATCHED, self.matched.register_writes(size.matched, size.channels)
        elif self.window and size.window:
            stage, writes = Stage.WINDOW, self.window.register_writes()
        else:
            raise InputError(
                "the board is built without the profile's method; "
                "build it with that method, or use --method zcf"
            )
        return join_writes([self.filter.register_writes(), STAGE.writes(stage), writes])

    def model(self) -> "Sorter":
        return Sorter(Filter(self.filter, self.channels), self._stages()[0].model())


@dataclass(frozen=True)
class Sorter:
    filter: Filter
    stage: Model

    def process(
        self, samples: np.ndarray, blank: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        return self.stage.process(self.filter.process(samples, blank), blank)
