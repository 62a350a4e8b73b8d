import pytest

from spikegate_hdl.sorter.detector import Detector
from spikegate_sim.bench import run_bench


@pytest.mark.parametrize(("channels", "cycles"), [(1, None), (5, 40)])
def test_detector_equals_golden(channels, cycles):
    run_bench(Detector(channels, cycles), "sorter.detector", channels=channels)
