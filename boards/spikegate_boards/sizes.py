"""From the size options, which `build` and `verilog` share, to a design's size."""

from dataclasses import dataclass

from spikegate_golden.errors import InputError, require_range
from spikegate_golden.instrument import Design, Size
from spikegate_golden.link.descriptor import DESIGNS
from spikegate_golden.sorter.matched.settings import MatchedSize
from spikegate_golden.sorter.settings import SorterSize
from spikegate_golden.velocity.size import VelocitySize

DEFAULT_RATES_HZ: dict[Design, float] = {"sorter": 30_000, "velocity": 50_000}
DEFAULT_UNITS = 4
DEFAULT_VELOCITY_CHANNELS = 5
_RATES_HZ = (5_000, 1_000_000)


@dataclass(frozen=True)
class SizeOptions:
    """None asks for the default."""

    design: str = "sorter"
    channels: int | None = None
    units: int | None = None
    rate_hz: float | None = None
    window: bool = False

    def __post_init__(self) -> None:
        if self.design not in DESIGNS:
            raise InputError(f"there is no design {self.design!r}; choose sorter or velocity")
        if self.rate_hz is not None:
            require_range("--rate", self.rate_hz, *_RATES_HZ)
        if self.design == "velocity" and self.window:
            raise InputError("--window is a part of the sorter; leave it out")

    @property
    def wanted_rate_hz(self) -> float:
        return (
            self.rate_hz or DEFAULT_RATES_HZ["velocity" if self.design == "velocity" else "sorter"]
        )

    def size(self, usual_channels: int, most_channels: int) -> Size:
        if self.design == "velocity":
            usual_channels = max(2, min(DEFAULT_VELOCITY_CHANNELS, most_channels))
        channels = usual_channels if self.channels is None else self.channels
        if self.design == "velocity":
            return VelocitySize.for_rate(channels, self.wanted_rate_hz)
        units = DEFAULT_UNITS if self.units is None else self.units
        return SorterSize(channels, MatchedSize.for_rate(self.wanted_rate_hz, units), self.window)


def units_of(size: Size) -> int:
    return size.matched.units if isinstance(size, SorterSize) and size.matched else 0
