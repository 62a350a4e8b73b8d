import numpy as np
import pytest

from spikegate_golden.link import wire
from spikegate_golden.sorter.detector import DetectorSettings
from spikegate_golden.sorter.zero_crossing import ZeroCrossingSettings


def features(sixteenths, window=0, hold_off=0, block=1000):
    """Rows of peak frame, both sums and both counts, for thresholds of +-10."""
    detector = DetectorSettings.by_hand(np.array([160]), np.array([-160]))
    model = ZeroCrossingSettings(detector, hold_off, window).model()
    samples = 16 * np.array([*sixteenths, *[0] * 20], np.int16)[:, None]
    blocks = np.split(samples, range(block, len(samples), block))
    events = np.concatenate([model.process(piece)[0] for piece in blocks])
    return np.column_stack(
        [events["time"], *wire.ZERO_CROSSING.unpack(events["body"]).values()]
    ).tolist()


SPIKE = [3, 12, 40, 9, -5, -20, -2, 4]


@pytest.mark.parametrize("block", [1, 3, 1000])
def test_sums_run_to_the_first_and_second_crossing(block):
    assert features(SPIKE, block=block) == [[2, 12 + 40 + 9, -5 - 20 - 2, 3, 3]]


def test_the_fixed_window_ignores_the_second_crossing():
    assert features(SPIKE, window=7) == [[2, 61, -27 + 4, 3, 4]]
    assert features(SPIKE, window=2)[0] == [2, 52, 0, 2, 0]


def test_the_peak_may_be_in_either_lobe():
    assert features([-12, -15, 30, 50, -1]) == [[3, -27, 80, 2, 2]]


def test_exactly_zero_is_a_crossing():
    assert features([20, 0, -7, 0, -7]) == [[0, 20, -7, 1, 2]]


def test_a_lobe_that_never_ends_gives_one_event():
    assert features([2047] * 400) == [[0, 127 * 2047, 0, 127, 0]]


def test_the_hold_off_hides_a_third_lobe():
    three_lobes = [40, -20, 2, 15, -1]
    assert len(features(three_lobes)) == 2
    assert len(features(three_lobes, hold_off=4)) == 1
