import pytest

from spikegate_golden.errors import InputError
from spikegate_hdl.sorter.window import Window
from spikegate_sim.bench import run_bench


@pytest.mark.parametrize(("channels", "cycles", "frames"), [(1, 13, 900), (5, 40, 400)])
def test_window_equals_golden(channels, cycles, frames):
    block = Window(channels, cycles)
    assert block.cycles_per_sample <= cycles
    pace = block.cycles_per_sample
    run_bench(block, "sorter.window", channels=channels, frames=frames, cycles_per_sample=pace)


def test_too_few_cycles_are_refused():
    with pytest.raises(InputError, match="needs 12 clock cycles"):
        Window(128, 11)
