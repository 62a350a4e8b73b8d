"""Raw samples through the link, and clusters for zero-crossing events."""

from dataclasses import replace

import numpy as np
import pytest

import spikegate
from spikegate._live.board.control import Board
from spikegate._live.board.raw import channel_groups, take_samples
from spikegate._live.labels import Labeller
from spikegate_golden.link.descriptor import Identity
from spikegate_golden.sorter.settings import SorterSize
from support.live import Cable, before, record


def test_as_many_channels_are_taken_at_once_as_the_link_carries():
    identity = Identity.of(SorterSize(7), 10_000)
    assert channel_groups(identity, 2_000_000) == [range(0, 3), range(3, 6), range(6, 7)]
    assert channel_groups(identity, 12_000_000) == [range(7)]


@pytest.mark.parametrize("baud", [2_000_000, 3_000_000], ids=["in turn", "together"])
def test_the_samples_taken_are_the_converters(port, offline, baud):
    board = Board(port, baud)
    try:
        assert np.array_equal(take_samples(board, 0.1).samples(), offline._counts.samples(0, 2400))
    finally:
        board.port.close()


def test_samples_that_are_lost_on_the_way_are_made_up(port, offline):
    with Cable(port) as cable:
        board = Board(cable.url, 3_000_000)
        cable.damage = lambda data: data[20:] if 9000 < cable.heard_bytes < 15_000 else data
        try:
            taken = take_samples(board, 0.15)
        finally:
            board.port.close()
    assert len(taken.segments) > 1 and taken.frames == 3600
    first = round(taken.segments[-1].start_s * 24_000)
    last = taken.samples(segment=-1)
    assert np.array_equal(last, offline._counts.samples(first, first + len(last)))


def test_zero_crossing_events_arrive_with_the_units_that_the_folder_has(port, offline, tmp_path):
    events, result = record(port, tmp_path, learn_seconds=0.7, seconds=0.7)
    assert result.profile.method == "zcf" and result.count > 60 and not result.summary.unsorted
    live = sorted((event.time_s, event.channel, event.unit) for event in events)
    assert live == result.spikes[["time_s", "channel", "unit"]].tolist()
    again = spikegate.sort(offline._counts.recording, profile=tmp_path / "profile.json")
    assert np.array_equal(before(again.spikes, 0.7), result.spikes)


def test_a_channel_without_clusters_gets_them_as_its_events_come(offline):
    labeller = Labeller(replace(offline.profile, clusters=None), just_learned=False)
    early, late = before(offline.spikes, 1).copy(), before(offline.spikes, 10).copy()
    assert not labeller.label(early)["unit"].any()
    labeller.label(late[len(early) :])
    assert not labeller.open and all(own.centres for own in labeller.final_clusters())
    assert (labeller.label(late)["unit"] == before(offline.spikes, 10)["unit"]).mean() > 0.95
