from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from spikegate import InputError
from spikegate._live.emulate import Playback, counts_and_size
from spikegate._read.arrays import from_array
from spikegate._read.recording import Segment
from spikegate._read.scale import Counts, Scale
from spikegate._results.columns import MARKERS

RAMP = from_array(np.arange(1, 11), 1000)


def test_segments_play_at_their_own_times_and_the_last_sample_is_held():
    sweeps = replace(RAMP, segments=(Segment(2.0, 3), Segment(2.005, 2)))
    markers = np.array([(2.001, "light"), (2.001, "tone"), (2.008, "tone")], MARKERS)
    playback = Playback(Counts(sweeps, Scale.identity(1)), markers)
    for _ in range(2):
        pieces = [vars(inputs).values() for inputs in islice(playback(), 5)]
        samples, blank, pins = (np.concatenate(part)[:10] for part in zip(*pieces, strict=True))
        assert samples.ravel().tolist() == [1, 2, 3, 3, 3, 1, 2, 2, 2, 2]
        assert np.flatnonzero(blank).tolist() == [3, 4]
        assert pins.tolist() == [0, 3, 0, 0, 0, 0, 0, 0, 2, 0]


def test_more_kinds_of_marker_than_inputs_are_refused():
    markers = np.array([(0, "a"), (0, "b"), (0, "c")], MARKERS)
    with pytest.raises(InputError, match="2 marker inputs"):
        Playback(Counts(RAMP, Scale.identity(1)), markers)


def test_a_profile_gives_its_scale(offline):
    quieter = from_array(offline._counts.recording.samples(0, 24_000) / 8, 24_000)
    own, _ = counts_and_size(quieter, None, None, 4, "as-recorded")
    reused, size = counts_and_size(quieter, None, offline.profile, 4, "as-recorded")
    assert reused.scale == offline.profile.scale != own.scale
    assert (size.channels, size.matched.units, size.window) == (2, 4, True)
