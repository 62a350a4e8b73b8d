import pytest

from spikegate_golden.errors import InputError
from spikegate_hdl.sorter.filter import Filter
from spikegate_sim.bench import run_bench


@pytest.mark.parametrize(("channels", "cycles"), [(1, None), (3, 50), (32, 18)])
def test_filter_equals_golden(channels, cycles):
    block = Filter(channels, cycles)
    assert block.cycles_per_sample <= (cycles or 13)
    run_bench(block, "sorter.filter", channels=channels, cycles_per_sample=block.cycles_per_sample)


def test_too_few_cycles_are_refused():
    with pytest.raises(InputError, match="needs 13 clock cycles"):
        Filter(128, 12)
