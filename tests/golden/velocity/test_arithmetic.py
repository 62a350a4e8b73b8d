"""Each block of the golden model against a reference in floating point."""

import numpy as np
import pytest
from scipy import signal

from spikegate_golden.link import wire
from spikegate_golden.velocity import beams
from spikegate_golden.velocity.centroid import SQUARE_SHIFT, Centroid, CentroidSettings
from spikegate_golden.velocity.decimator import Decimator
from spikegate_golden.velocity.filter import (
    BIQUAD_ONE,
    DELAY_FRAMES,
    GAIN_ONE,
    TAPS,
    Filter,
    FilterSettings,
)
from spikegate_golden.velocity.picker import Picker, PickerSettings

BIQUADS = (15900, -15900, 0, 31900, -15540, 1100, 2200, 1100, 18700, -6760)


def noise(*shape, rms=1000):
    return np.random.default_rng(0).normal(0, rms, shape).round().astype(np.int32)


def test_changes_add_up_to_twice_the_mean():
    samples = noise(400, 3).astype(np.int16)
    changes, _ = Decimator(8, 3, False).process(samples, np.zeros(400, bool))
    means = samples.reshape(50, 8, 3).mean(axis=1)
    assert np.abs(changes.cumsum(axis=0) - 2 * (means - means[0])).max() < 1


def test_cancelling_leaves_nothing_of_a_common_signal():
    own, common = noise(50, 3, rms=50), noise(50, 1, rms=5000)
    changes, _ = Decimator(1, 3, True).process((own + common).astype(np.int16), np.zeros(50, bool))
    assert not changes[:, 0].any()
    assert np.array_equal(changes[1:, 1:], np.diff(np.diff(own, axis=1), axis=0))


def test_a_step_under_blanking_is_no_change():
    samples = np.repeat([100, 32767, -900], [10, 3, 11]).astype(np.int16)[:, None]
    changes, blank = Decimator(4, 1, False).process(samples, samples[:, 0] == 32767)
    assert not changes.any()
    assert blank.tolist() == [0, 0, 1, 1, 0, 0]


def test_the_filter_is_within_rounding_of_scipy():
    taps = (GAIN_ONE, -700, 300, *[0] * (TAPS - 4), 90)
    changes = np.diff(noise(5001, 2), axis=0)
    settings = FilterSettings((GAIN_ONE, 2 * GAIN_ONE), BIQUADS, taps, 0)
    filtered = Filter(settings).process(changes, np.zeros(5000, bool))
    fir = np.pad(taps, (DELAY_FRAMES, 0)) / GAIN_ONE
    expected = signal.lfilter(fir, 1, changes * [1, 2], axis=0)
    for b0, b1, b2, a1, a2 in np.reshape(BIQUADS, (2, 5)):
        expected = signal.lfilter([b0, b1, b2], [BIQUAD_ONE, -a1, -a2], expected, axis=0)
    assert expected.std() > 200
    # The first biquad's poles raise its rounding noise to about 1.3 rms.
    assert np.sqrt(np.mean((filtered - expected) ** 2)) < 2


@pytest.mark.parametrize("stride", [1, 2, 3])
def test_a_delay_has_the_same_gain_at_every_fraction(stride):
    """At 3 kHz and 50 kS/s, where linear interpolation varies by 1.8 %."""
    radians, frames = 2 * np.pi * 3 / 50, np.arange(1500)
    tone = np.round(30000 * np.sin(radians * frames)).astype(np.int16)
    delays = np.arange(300, 300 + beams.PHASES)[:, None].repeat(4, axis=1)
    sums, powers = beams.Beams(delays, stride).process(tone[:, None].repeat(4, axis=1))
    late = frames[stride - 1 :: stride] - beams.DELAY_FRAMES - delays[:, :1] / beams.PHASES
    expected = 4 * 30000 * np.sinc(3 / 50) ** 4 * np.sin(radians * late)
    assert np.abs(sums - expected)[:, 10:].max() < 2e-4 * 4 * 30000
    assert np.array_equal(powers, sums.astype(np.int64) ** 2 >> SQUARE_SHIFT)


@pytest.mark.parametrize("half_steps", [1, 7, 16])
def test_running_sums_equal_taylors_fir(half_steps):
    sums, powers = noise(3, 300), np.zeros((3, 300), np.int32)
    width = 2 * half_steps - 1
    ramp = width - 2 * np.arange(width + 1)  # N times h[n] = 1 - 2n / N
    merits, rising = Centroid(CentroidSettings(False, 500, 0, half_steps), 3).process(sums, powers)
    rectified = np.where(sums >= 500, sums, 0)
    assert np.array_equal(rising, [np.convolve(x, ramp)[:300] > 0 for x in rectified])
    assert np.array_equal(merits[:, half_steps:], rectified[:, :-half_steps])

    settings = CentroidSettings(True, 0, 0, half_steps)
    merits, _ = Centroid(settings, 3).process(sums, powers)
    energies = sums.astype(np.int64) ** 2 >> SQUARE_SHIFT
    assert np.array_equal(merits, [np.convolve(x, settings.window)[:300] for x in energies])


def pick(*peaks):
    """Events for peaks of (step, slowness, merit), parabolic across slowness."""
    slownesses, steps = np.arange(-18000, 18001, 2000), np.arange(100)
    merits = sum(
        merit * np.outer(np.maximum(1 - ((slownesses - s) / 9000) ** 2, 0), 0.5 ** abs(steps - at))
        for at, s, merit in peaks
    ).astype(np.int64)
    settings = PickerSettings(100_000, 1000, 4, 1, 4, spacing=2000, least_slowness=1500)
    picker = Picker(settings, tuple(slownesses), slowest_offset=-1024, step_frames=2)
    events = picker.process(merits, np.diff(merits, prepend=0) > 0)
    return {"time": events["time"], **wire.VELOCITY.unpack(events["body"])}


def test_the_parabola_finds_a_slowness_between_beams():
    events = pick((20, 4700, 6_400_000), (70, -11_200, 6_400_000))
    assert events["slowness"].tolist() == [4700, -11_200]
    assert events["offset"].tolist() == [-294, 700]
    assert events["time"].tolist() == [51, 151]
    assert np.allclose(events["strength"], 16 * 32, rtol=0.01)


@pytest.mark.parametrize(
    ("peaks", "slownesses"),
    [
        ([(20, 6000, 190_000)], []),
        ([(20, 0, 1e7)], []),
        ([(20, 1300, 1e7)], []),
        ([(20, 16_800, 1e7)], []),
        ([(20, 19_000, 1e7)], []),
        ([(20, 10_000, 1e7), (24, -10_000, 2e7)], [-10_000]),
        ([(20, 10_000, 1e7), (28, -10_000, 1e6)], [10_000]),
        ([(20, 10_000, 1e7), (28, -10_000, 8e6)], [10_000, -10_000]),
        ([(20, 14_000, 1e7), (27, 0, 4e7)], []),
    ],
    ids=["faint", "common", "fast", "slow", "guard", "replaced", "masked", "both", "outshone"],
)
def test_what_the_picker_keeps(peaks, slownesses):
    assert pick(*peaks)["slowness"].tolist() == slownesses
