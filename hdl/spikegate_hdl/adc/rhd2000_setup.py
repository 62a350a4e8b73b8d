"""The commands and register values of Intan's RHD2216 and RHD2132.

Source: Intan Technologies, "RHD2000 Series Digital Electrophysiology Interface Chips", 2023.
"""

from typing import NamedTuple

CALIBRATE = 0x5500
CALIBRATION_WORDS = 9
ANSWER_DELAY_WORDS = 2
SETTLE_NS = 100_000
_CHIP_TYPE_REGISTER = 63

# The amplifiers' upper corner in Hz, and registers 8 to 11 for it.
_UPPER_CORNERS = {
    3_000: (3, 1, 13, 1),
    5_000: (33, 0, 37, 0),
    7_500: (22, 0, 23, 0),
    10_000: (17, 0, 16, 0),
    15_000: (11, 0, 8, 0),
    20_000: (8, 0, 4, 0),
}
_LOWER_CORNER_1_HZ = (44, 6)


class Part(NamedTuple):
    name: str
    amplifiers: int
    chip_type: int

    def identity(self) -> dict[int, int]:
        """ROM registers, and what they must hold."""
        return dict(enumerate(b"INTAN", 40)) | {_CHIP_TYPE_REGISTER: self.chip_type}


RHD2216, RHD2132 = Part("RHD2216", 16, 2), Part("RHD2132", 32, 1)


def read(register: int) -> int:
    return 0xC000 | register << 8


DUMMY = read(_CHIP_TYPE_REGISTER)


def setup_commands(rate_hz: float, amplifiers: int) -> list[int]:
    """Wakes the chip and powers its first `amplifiers`, with an upper corner of at most a quarter
    of the rate where there is one."""
    corner_hz = max((hz for hz in _UPPER_CORNERS if hz <= 1.01 * rate_hz / 4), default=3_000)
    values = [
        0xDE,  # the amplifiers' reference on
        *(2, 4),  # the biases for the top word rate, which serve every slower one
        0x02,  # the digital output floats
        0xC0,  # two's complement, MISO never floats, no high-pass of the chip's own
        *(0x00, 0x80, 0x00),  # no impedance test
        *_UPPER_CORNERS[corner_hz],
        *_LOWER_CORNER_1_HZ,
        *((1 << amplifiers) - 1).to_bytes(4, "little"),
    ]
    return [DUMMY, DUMMY, *(0x8000 | n << 8 | value for n, value in enumerate(values))]
