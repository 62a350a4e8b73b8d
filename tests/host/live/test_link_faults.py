"""A link that is damaged, cut, reset or too slow, under a recording."""

import os
import select
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np
import pytest

import spikegate
from spikegate import InputError
from spikegate_golden.sorter.settings import SorterSize
from spikegate_sim.harness import Harness
from support.live import Cable, bare_port, before, read_until, record, serving, wait_until

SLOW_BAUD = 115_200


def between(rows, start_s, end_s):
    return before(rows[rows["time_s"] >= start_s], end_s)


def assert_all_true_and_the_rest_counted(result, offline):
    assert set(result.spikes.tolist()) <= set(offline.spikes.tolist())
    until_s = result.spikes["time_s"][-1] - 0.01
    missing = len(before(offline.spikes, until_s)) - len(before(result.spikes, until_s))
    assert result.summary.lost_events == missing > 0


def test_damaged_bytes_give_no_false_event_and_the_loss_is_counted(port, offline):
    random = np.random.default_rng(0)

    def damage(data):
        edited = bytearray(data)
        for at in np.flatnonzero(random.random(len(data)) < 0.01)[::-1]:
            flipped = bytes([edited[at] ^ 1 << random.integers(8)])
            inserted = random.bytes(1) + edited[at : at + 1]
            edited[at : at + 1] = (b"", flipped, inserted)[random.integers(3)]
        return bytes(edited)

    with Cable(port) as cable, spikegate.record(cable.url, profile=offline.profile) as session:
        read_until(session, 0.2)
        cable.damage = damage
        latest = read_until(session, 2)
        cable.damage = bytes
        read_until(session, latest.time_s + 1)
        assert session.lost_events > 0
    assert_all_true_and_the_rest_counted(session.result, offline)
    assert session.result.summary.damaged_bytes > 0


@pytest.mark.parametrize("fault", ["unplugged", "silent"])
def test_a_board_that_ran_on_is_rejoined_with_exact_times(port, offline, fault):
    with Cable(port) as cable, spikegate.record(cable.url, profile=offline.profile) as session:
        recorder = session._recorder
        read_until(session, 0.3)
        cable.plugged = fault != "unplugged"
        cable.damage = lambda data: b""
        cable.heard_bytes = 0
        wait_until(lambda: not recorder.connected and cable.heard_bytes > 4000)
        cable.plugged, cable.damage = True, bytes
        wait_until(lambda: recorder.connected)
        read_until(session, recorder.time_s + 0.5)
    result = session.result
    assert_all_true_and_the_rest_counted(result, offline)
    ((start_s, end_s),) = result.summary.gaps_s
    assert not len(between(result.spikes, start_s + 0.25, end_s - 0.25))
    assert any("the board is back" in notice for notice in result.summary.notices)


def test_a_board_that_was_reset_is_reloaded_and_the_gap_marked(port, offline, tmp_path):
    with (
        serving(offline._counts, SorterSize(2)) as unloaded,
        Cable(port) as cable,
        spikegate.record(cable.url, tmp_path, profile=offline.profile) as session,
    ):
        read_until(session, 0.6)
        cable.port = unloaded
        runs = session._recorder.decoder.runs
        wait_until(lambda: len(runs) == 2 and runs[1].frames > 12_000)
    result = spikegate.load_result(tmp_path)
    ((lost_s, origin_s),) = result.summary.gaps_s
    assert 0.5 <= lost_s < origin_s and (np.diff(result.spikes["time_s"]) >= 0).all()
    assert np.array_equal(before(result.spikes, 0.5), before(offline.spikes, 0.5))
    # The virtual board plays from the top at each start.
    again, wanted = between(result.spikes, origin_s, origin_s + 0.45), before(offline.spikes, 0.45)
    assert again["time_s"] - origin_s == pytest.approx(wanted["time_s"], abs=1e-6)
    assert np.array_equal(again[["channel", "unit"]], wanted[["channel", "unit"]])
    assert any("was reset" in notice for notice in result.summary.notices)


def test_a_board_that_never_returns_still_ends_with_a_folder(offline, tmp_path):
    with ExitStack() as board:
        port = board.enter_context(serving(offline._counts, SorterSize(2)))
        with spikegate.record(port, tmp_path, profile=offline.profile, seconds=3) as session:
            read_until(session, 0.3)
            board.close()
            list(session)
    result = spikegate.load_result(tmp_path)
    assert np.array_equal(before(result.spikes, 0.29), before(offline.spikes, 0.29))
    assert result.summary.gaps_s[-1][1] == 3
    assert "triggers may still fire" in result.summary.notices[-1]


def test_a_dead_converter_is_reported_and_leaves_no_capture(offline, tmp_path):
    core = Harness(SorterSize(2), 24_000)
    with bare_port() as (name, far_end), ThreadPoolExecutor(1) as host:
        recording = host.submit(record, name, tmp_path, profile=offline.profile)
        while not recording.done():
            if select.select([far_end], [], [], 0.05)[0]:
                core.send(os.read(far_end, 256))
                os.write(far_end, core.receive())
    with pytest.raises(InputError, match="runs but takes no samples"):
        recording.result()
    assert not core.running and not list(tmp_path.iterdir())


@pytest.fixture(scope="module")
def busy():
    """Channel 0 fires several times as fast as SLOW_BAUD carries, and channel 1 seldom."""
    frames = np.arange(24_000)
    tone = np.sin(2 * np.pi * frames / 12)
    samples = np.column_stack([tone, tone * (frames % 1200 < 12)])
    return spikegate.sort(samples, 24_000, method="zcf", thresholds=(-0.3, 0.3), hold_off_ms=0)


@pytest.fixture(scope="module")
def slow_port(busy):
    with serving(busy._counts, SorterSize(2), baud=SLOW_BAUD) as name:
        yield name


def test_a_channel_that_never_pauses_costs_a_quiet_one_nothing(slow_port, busy):
    _, result = record(slow_port, profile=busy.profile, seconds=1.3, baud=SLOW_BAUD)
    got, summary = result.spikes, result.summary
    quiet = busy.spikes[busy.spikes["channel"] == 1]
    assert len(quiet) >= 20 and np.array_equal(got[got["channel"] == 1], quiet)
    assert summary.lost_events == summary.lost_on_chip == busy.count - len(got) > 500


def test_a_board_at_another_baud_rate_is_reported(slow_port, busy):
    with pytest.raises(InputError, match=r"no board answers at 2000000 baud.* give the --baud"):
        record(slow_port, profile=busy.profile)
