import numpy as np
import pytest
from scipy import signal

from spikegate_golden.errors import InputError
from spikegate_golden.sorter.filter import Filter, FilterSettings

RATES_HZ = [5_000, 10_000, 24_000, 50_000, 60_000]


def noise(frames, channels=1, sigma=3000):
    return np.random.default_rng(0).normal(0, sigma, (frames, channels)).astype(np.int16)


@pytest.mark.parametrize("rate_hz", RATES_HZ)
def test_follows_scipy_within_rounding(rate_hz):
    settings, samples = FilterSettings.band_pass(rate_hz), noise(5000)
    samples[0] = 0
    expected = signal.lfilter(*settings.transfer_function(), samples, axis=0)
    assert np.abs(Filter(settings, 1).process(samples) - expected).max() < 5


@pytest.mark.parametrize("rate_hz", RATES_HZ)
def test_the_high_pass_has_scipys_butterworth_poles(rate_hz):
    _, poles = FilterSettings.band_pass(rate_hz, high_hz=None).transfer_function()
    assert poles[:3] == pytest.approx(signal.butter(2, 300, "high", fs=rate_hz)[1], abs=6e-5)


@pytest.mark.parametrize("rate_hz", [24_000, 50_000])
def test_has_the_papers_corners(rate_hz):
    hz = np.array([50, 300, 1200, 5000])
    gain = np.abs(
        signal.freqz(*FilterSettings.band_pass(rate_hz).transfer_function(), hz, fs=rate_hz)[1]
    )
    analog = (hz / 300) ** 2 / np.hypot(1, (hz / 300) ** 2) / np.hypot(1, hz / 5000)
    assert np.abs(20 * np.log10(gain / analog)).max() < 0.6


@pytest.mark.parametrize("rate_hz", RATES_HZ)
def test_any_steady_input_settles_to_exactly_zero(rate_hz):
    levels = np.r_[-32768, 32767, 0, np.random.default_rng(1).integers(-32768, 32768, 253)]
    shaken = np.random.default_rng(2).choice([-32768, 32767, 3], (300, len(levels)))
    samples = np.r_[shaken, np.tile(levels, (rate_hz // 5, 1))].astype(np.int16)
    filtered = Filter(FilterSettings.band_pass(rate_hz), len(levels)).process(samples)
    assert not filtered[-rate_hz // 20 :].any()


def test_a_step_from_rail_to_rail_saturates_and_does_not_wrap():
    samples = np.repeat([-32767, 32767], 20).astype(np.int16)[:, None]
    filtered = Filter(FilterSettings.band_pass(50_000, high_hz=None), 1).process(samples)[:, 0]
    assert not filtered[:20].any()
    assert (filtered[20:28] == 32767).all()


def test_negation_and_block_size_change_nothing():
    settings, samples = FilterSettings.band_pass(24_000), noise(1000, 3, 9000).clip(-32767)
    in_blocks = Filter(settings, 3)
    pieces = [in_blocks.process(-block) for block in np.split(samples, [0, 1, 64, 700])]
    assert np.array_equal(np.concatenate(pieces), -Filter(settings, 3).process(samples))


def test_a_blanked_artefact_leaves_no_trace():
    settings, samples = FilterSettings.band_pass(24_000), np.full((200, 1), 500, np.int16)
    samples[50:60] = 32767
    assert not Filter(settings, 1).process(samples, blank=samples[:, 0] > 500).any()


def test_a_corner_that_the_rate_cannot_hold_is_refused():
    with pytest.raises(InputError, match="high-pass corner"):
        FilterSettings.band_pass(10_000, low_hz=3000)
