import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spikegate_golden.errors import InputError
from spikegate_golden.instrument import SAMPLE_MAX
from spikegate_golden.link.wire import LABEL
from spikegate_golden.sorter.window import (
    PEAK_POINT,
    ChannelWindows,
    Template,
    Timing,
    WindowSettings,
)

TEMPLATES = Template(1, (200,), (300,), offset=-5), Template(3, (280,), (400,), offset=7)


def settings(lower=100):
    return WindowSettings(Timing(1, 36), (ChannelWindows((100, lower), (PEAK_POINT,), TEMPLATES),))


def events(peaks, lower=100):
    """Time, unit and offset for a signal that is zero but for `peaks`, by frame."""
    samples = np.zeros((400, 1), np.int16)
    samples[list(peaks), 0] = list(peaks.values())
    found, emitted_at = settings(lower).model().process(samples)
    assert (emitted_at - found["time"] == 18).all()
    body = LABEL.unpack(found["body"])
    return list(zip(found["time"], body["unit"], body["offset"], strict=True))


def test_a_spike_fits_one_template_several_or_none():
    found = events({50: 200, 100: 290, 150: 400, 200: 401, 250: 100})
    assert found == [(50, 1, -5), (100, 0, 0), (150, 3, 7), (200, 0, 0)]


def test_only_a_larger_peak_follows_within_the_hold_off():
    assert events({50: 200, 60: 350, 70: -300, 95: 250, 98: 250}) == [(60, 3, 7), (98, 1, -5)]
    assert events({50: 200, 75: 350}) == [(50, 1, -5), (75, 3, 7)]


def test_a_side_can_be_off():
    assert events({50: 200, 60: -900}) == [(60, 0, 0)]
    assert events({50: 200, 60: -900}, lower=SAMPLE_MAX) == [(50, 1, -5)]


@given(st.lists(st.integers(0, 500), max_size=8))
def test_block_size_never_matters(cuts):
    samples = np.random.default_rng(0).normal(0, 110, (500, 1)).astype(np.int16)
    model = settings().model()
    parts = [model.process(block)[0] for block in np.split(samples, sorted(cuts))]
    whole = settings().model().process(samples)[0]
    assert len(whole) > 5 and np.concatenate(parts).tolist() == whole.tolist()


def test_a_point_that_the_history_has_lost_is_refused():
    with pytest.raises(InputError, match="point must be from 1"):
        WindowSettings(Timing(2, 36), (ChannelWindows((1, 1), (0,), TEMPLATES),))
