"""Pin-level cocotb models of the converters, which share no code with their controllers.

Make a model inside a cocotb test. It starts itself, and takes the levels that its inputs have at
the end of that time step as their power-up state. It answers as late as the part may, drives
seeded garbage while an output is invalid or floating, and logs each result in `conversions`.
A broken timing or protocol rule raises `Violation`, which fails the test.

The models follow documents, which each module cites. None has been compared with silicon.
"""

from .ad7606 import Ad7606
from .chip import Analog, Conversion, Violation
from .rhd2000 import Rhd2132, Rhd2216
from .twelve_bit import Ad7476a, Max11665, PmodAd1

__all__ = [
    "Ad7476a",
    "Ad7606",
    "Analog",
    "Conversion",
    "Max11665",
    "PmodAd1",
    "Rhd2132",
    "Rhd2216",
    "Violation",
]
