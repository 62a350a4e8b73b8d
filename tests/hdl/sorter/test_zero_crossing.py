import pytest

from spikegate_golden.link.wire import TIME_BITS
from spikegate_hdl.sorter.zero_crossing import ZeroCrossing
from spikegate_sim.bench import run_bench

BEFORE_THE_TIMER_WRAPS = (1 << TIME_BITS) - 20


@pytest.mark.parametrize(("channels", "cycles"), [(1, None), (3, 50), (32, 13)])
def test_zero_crossing_equals_golden(channels, cycles):
    block = ZeroCrossing(channels, cycles, BEFORE_THE_TIMER_WRAPS)
    run_bench(block, "sorter.zero_crossing", channels=channels, first_frame=BEFORE_THE_TIMER_WRAPS)
