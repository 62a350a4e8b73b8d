import numpy as np
import pytest

from spikegate_boards.plan import Plan, Request
from spikegate_boards.sizes import SizeOptions
from spikegate_golden.errors import InputError
from spikegate_hdl.adc.converter import Pace
from spikegate_hdl.adc.kinds import make_converter
from spikegate_hdl.top import Top, cycles_per_bit
from spikegate_sim.bench import run_bench
from support.pins import pin_to_pin

pytestmark = pytest.mark.filterwarnings("ignore::amaranth.hdl.UnusedElaboratable")

# The board, the converter, the size, and whether the run uses the zero-crossing stage.
CASES = {
    "max11665-the-papers-system": ("nexys3", "max11665", SizeOptions(rate_hz=50e3), True),
    "pmod-ad1": ("icebreaker", "pmod-ad1", SizeOptions(units=2), True),
    "ad7606-velocity": ("ulx3s", "ad7606", SizeOptions("velocity", 5), False),
    "rhd2216": ("icebreaker", "rhd2216", SizeOptions(channels=3), False),
    "rhd2132": ("icebreaker", "rhd2132", SizeOptions(channels=6), True),
    "demo": ("icebreaker", "demo", SizeOptions(channels=2), True),
}


@pytest.mark.parametrize("case", CASES)
def test_pin_to_pin(case, tmp_path):
    board, adc, options, zero_crossings = CASES[case]
    plan = Plan(Request(board, options, adc))
    top = plan.top(Pace.nearest(plan.board.clocks_hz[0], options.wanted_rate_hz))
    pin_to_pin(top, top, plan, tmp_path, zero_crossings)
