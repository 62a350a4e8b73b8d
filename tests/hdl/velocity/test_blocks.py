import pytest

from spikegate_golden.velocity.size import VelocitySize
from spikegate_hdl.velocity.beams import Beams
from spikegate_hdl.velocity.centroid import Centroid
from spikegate_hdl.velocity.decimator import Decimator
from spikegate_hdl.velocity.filter import Filter
from spikegate_hdl.velocity.picker import Picker
from spikegate_sim.bench import run_bench

SIZES = {
    "five": VelocitySize(channels=5, beams=12, line_frames=32, decimation=3, stride=2),
    "two": VelocitySize(channels=2, beams=16, line_frames=32, decimation=1, stride=1),
}


@pytest.mark.parametrize(
    ("block", "size"),
    [
        (Decimator, "five"),
        (Decimator, "two"),
        (Filter, "five"),
        (Beams, "five"),
        (Beams, "two"),
        (Centroid, "two"),
        (Picker, "five"),
    ],
)
def test_block_equals_golden(block, size):
    run_bench(block(SIZES[size]), f"velocity.{block.__name__.lower()}", size=SIZES[size].words())
