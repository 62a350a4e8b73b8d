import pytest

from spikegate_golden.errors import InputError
from spikegate_hdl.adc.converter import Pace
from spikegate_hdl.adc.kinds import make_converter
from spikegate_sim.bench import run_bench

CONVERTS = "gives_what"
# The name, channels, clock in MHz, rate, which of the bench's tests, and its other parameters.
CASES = {
    "max11665": ("max11665", 1, 50, 50_000, CONVERTS, {}),
    "max11665-early-msb": ("max11665", 1, 12, None, CONVERTS, {"msb_fall": 1}),
    "pmod-ad1": ("pmod-ad1", 2, 50, None, CONVERTS, {}),
    "ad7606": ("ad7606", 8, 50, None, f"{CONVERTS}|missing", {}),
    "ad7606-one-line": ("ad7606", 3, 12, None, CONVERTS, {}),
    "rhd2216": ("rhd2216", 16, 18, 30_000, f"{CONVERTS}|missing", {"cables_ns": [0]}),
    "rhd2132": ("rhd2132", 32, 50, 30_000, CONVERTS, {"cables_ns": [137]}),
    "rhd2132-part-of-one": ("rhd2132", 5, 50, None, f"{CONVERTS}|another", {"cables_ns": [9]}),
    "rhd2132-fastest": ("rhd2132", 4, 60, None, CONVERTS, {"cables_ns": [60]}),
    "rhd2132-four": ("rhd2132", 120, 60, 30_000, CONVERTS, {"cables_ns": [0, 41, 83, 120]}),
}


def top_rate_hz(name, channels, clock_hz):
    """The rate that the refusal of a far higher one recommends."""
    with pytest.raises(InputError, match="use a --rate of at most") as refusal:
        make_converter(name, Pace(clock_hz, 2), channels)
    return int(str(refusal.value).split()[-1])


@pytest.mark.parametrize("case", CASES)
def test_converter(case):
    """With no rate, it runs at the highest that it accepts."""
    name, channels, clock_mhz, rate_hz, only, more = CASES[case]
    clock_hz = clock_mhz * 1e6
    pace = Pace.nearest(clock_hz, rate_hz or top_rate_hz(name, channels, clock_hz))
    converter = make_converter(name, pace, channels, msb_fall=more.get("msb_fall", 2))
    run_bench(
        converter,
        "adc.converter",
        only=only,
        adc=name,
        channels=channels,
        clock_hz=clock_hz,
        frame_cycles=pace.frame_cycles,
        skew_frames=converter.channel_skew_frames,
        **more,
    )


@pytest.mark.parametrize("design", ["sorter", "velocity"])
def test_demo_equals_golden(design):
    pace = Pace(60_000, 6)
    parameters = {"kind": design, "channels": 3, "clock_hz": 60_000, "frame_cycles": 6}
    run_bench(make_converter("demo", pace, 3, design), "adc.converter", only="demo", **parameters)
