import pytest

from spikegate_golden.errors import InputError
from spikegate_golden.sorter.matched.settings import MatchedSize
from spikegate_hdl.sorter.matched.matcher import Matcher
from spikegate_sim.bench import run_bench

BOARD = MatchedSize.for_rate(30_000, 4)


@pytest.mark.parametrize(
    ("size", "channels", "cycles", "multipliers"),
    [
        pytest.param(BOARD, 4, 13, 17, id="three-lanes"),
        pytest.param(BOARD, 2, 50, 6, id="frugal"),
        pytest.param(MatchedSize(6, 12, 12, 5), 3, 40, 5, id="two-passes"),
        pytest.param(MatchedSize(5, 24, 24, 14), 1, None, 26, id="quick"),
    ],
)
def test_matcher_equals_golden(size, channels, cycles, multipliers):
    block = Matcher(size, channels, cycles)
    assert block.multipliers == multipliers
    assert block.cycles_per_sample <= (cycles or 40)
    run_bench(
        block,
        "sorter.matcher",
        only="equals_golden",
        size=size.words(),
        channels=channels,
        samples=800,
        cycles_per_sample=block.cycles_per_sample,
    )


def test_too_few_cycles_are_refused():
    with pytest.raises(InputError, match="needs 13 clock cycles"):
        Matcher(BOARD, 128, 12)
