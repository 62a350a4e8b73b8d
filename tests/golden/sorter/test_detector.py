import numpy as np
import pytest

from spikegate_golden.sorter.detector import Detector, DetectorSettings


def test_each_side_arms_again_only_within_half_its_threshold():
    samples = np.array([100, 101, 51, 120, 50, 101, -60, -61, -31, -70, 200, -61], np.int16)
    detector = Detector(DetectorSettings.by_hand(np.array([100]), np.array([-60])))
    assert np.flatnonzero(detector.process(samples[:, None])).tolist() == [1, 5, 7, 10, 11]


@pytest.mark.parametrize("start_sigma", [2, 100, 3000])
def test_the_noise_estimate_finds_sigma_and_spikes_do_not_inflate_it(start_sigma):
    samples = np.random.default_rng(0).normal(0, 100, (240_000, 2))
    spike = 3000 * np.sin(np.linspace(0, 2 * np.pi, 24))
    samples.reshape(-1, 240, 2)[:, :24, 1] += spike  # a tenth of the time
    detector = Detector(DetectorSettings.following_noise(4.5, np.full(2, start_sigma)))
    detector.process(samples.astype(np.int16))
    assert samples[:, 1].std() > 600
    assert detector.noise_sigma_lsb == pytest.approx([100, 100], rel=0.06)


def test_a_dead_input_does_not_pull_the_threshold_down():
    detector = Detector(DetectorSettings.following_noise(4.5, np.array([100.0])))
    detector.process(np.zeros((100_000, 1), np.int16))
    assert detector.noise_sigma_lsb == pytest.approx(100, rel=0.01)
