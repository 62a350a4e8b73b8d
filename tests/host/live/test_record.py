"""The context manager, and what is refused."""

import termios
import threading
import time
from dataclasses import replace

import numpy as np
import pytest
import serial

import spikegate
from spikegate import Event, InputError, Trigger
from spikegate._live.board.port import likely_ports
from spikegate._live.events import Feed
from spikegate._results.columns import MARKERS
from support import run_cli
from support.live import Cable, bare_port, before, read_until, record


def test_events_and_result_equal_those_of_sort(port, offline):
    began = time.monotonic()
    events, result = record(port, profile=offline.profile, seconds=1.3)
    assert time.monotonic() - began > 1.3, "the board ran faster than real time"
    wanted = before(offline.spikes, 1.3)
    assert len(wanted) > 100 and np.array_equal(result.spikes, wanted)
    rows = wanted[["time_s", "channel", "unit"]].tolist()
    assert sorted(events, key=lambda e: (e.time_s, e.channel)) == [Event(*row) for row in rows]


def test_a_result_without_a_folder_can_be_saved_later(port, offline, tmp_path):
    _, result = record(port, profile=offline.profile, seconds=0.3)
    result.save(tmp_path)
    assert np.array_equal(spikegate.decode(tmp_path).spikes, before(offline.spikes, 0.3))


def test_an_error_in_the_block_leaves_the_folder_complete(port, offline, tmp_path):
    with pytest.raises(ZeroDivisionError):
        with spikegate.record(port, tmp_path, profile=offline.profile) as session:
            read_until(session, 0.31)
            raise ZeroDivisionError
    assert np.array_equal(
        before(spikegate.load_result(tmp_path).spikes, 0.3), before(offline.spikes, 0.3)
    )


def test_a_recording_that_is_stopped_at_once_still_has_a_folder(port, offline, tmp_path):
    with spikegate.record(port, tmp_path, profile=offline.profile):
        pass
    assert spikegate.load_result(tmp_path).summary.lost_events == 0


def test_a_second_recording_inherits_nothing(port, offline):
    other = spikegate.sort(offline._counts.recording, method="zcf-fixed", threshold_sigma=2)
    _, first = record(port, profile=other.profile, seconds=0.4)
    _, second = record(port, profile=offline.profile, seconds=0.4)
    assert np.array_equal(first.spikes, before(other.spikes, 0.4))
    assert np.array_equal(second.spikes, before(offline.spikes, 0.4))
    assert first.count > second.count


def test_xon_and_xoff_pass_through_a_port_that_refuses_low_latency(port, offline, tmp_path):
    with serial.Serial(port, xonxoff=True) as earlier:
        assert termios.tcgetattr(earlier.fd)[0] & termios.IXON
        with pytest.raises((ValueError, NotImplementedError)):
            earlier.set_low_latency_mode(True)
    renumbered = replace(offline.profile, channel_numbers=(0x1111, 0x1313))
    _, result = record(port, tmp_path, profile=renumbered, seconds=0.5)
    capture = (tmp_path / "capture.bin").read_bytes()
    assert b"\x11" in capture and b"\x13" in capture
    assert set(result.spikes["channel"]) == {0x1111, 0x1313}
    assert (result.count, result.summary.damaged_bytes) == (len(before(offline.spikes, 0.5)), 0)


def test_a_url_works_and_a_files_scale_is_pointed_out(port, offline):
    with Cable(port) as cable:
        _, result = record(cable.url, profile=offline.profile, seconds=0.3)
    assert np.array_equal(result.spikes, before(offline.spikes, 0.3))
    assert "learned from a file" in result.summary.notices[0]


def test_a_port_in_use_is_left_alone(port, offline):
    with spikegate.record(port, profile=offline.profile, seconds=0.3) as session:
        with pytest.raises(InputError, match="another program is using it"):
            record(port, profile=offline.profile)
        list(session)
    assert np.array_equal(session.result.spikes, before(offline.spikes, 0.3))


def test_no_capture_is_overwritten(port, offline, tmp_path):
    offline.save(tmp_path)
    kept = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(InputError, match="never overwrites"):
        record(port, tmp_path, profile=offline.profile, seconds=0.1)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == kept


@pytest.mark.parametrize(
    ("changes", "arguments", "message"),
    [
        ({"method": "energy"}, {}, "has the sorter design, but energy needs the velocity design"),
        ({"rate_hz": 30_000.0}, {}, "rate of 24000 Hz, but the profile was learned at 30000"),
        ({"settings": None}, {}, "holds no settings"),
        ({}, {"learn_seconds": 1}, "not both"),
        ({}, {"method": "matched"}, "leave --method out"),
        ({}, {"seconds": float("nan")}, "--seconds must be above zero"),
        ({}, {"triggers": [Trigger(unit=1)]}, "too late for a trigger"),
        ({}, {"triggers": [Trigger(velocity_m_s=(5, 9))]}, "trigger on unit=N"),
        ({}, {"triggers": [Trigger(unit=1)] * 3}, "2 trigger pins"),
        (None, {"method": "matched"}, "built without templates"),
        (None, {"method": "pca"}, "cannot be learned on a board"),
        (None, {"spacing_mm": 1}, "zcf has no option --spacing-mm"),
        (None, {"baud": 115_200}, r"needs 1244445 baud .* --baud 1500000"),
    ],
)
def test_a_refusal_names_the_cause_and_writes_nothing(
    port, offline, tmp_path, changes, arguments, message
):
    profile = None if changes is None else replace(offline.profile, **changes)
    with pytest.raises(InputError, match=message):
        record(port, tmp_path / "out", profile=profile, **arguments)
    assert not (tmp_path / "out").exists()


def test_a_missing_port_is_named(tmp_path):
    with pytest.raises(InputError, match=r"cannot open .*ttyUSB9 .* list the ports"):
        record(str(tmp_path / "ttyUSB9"))


def test_a_silent_port_is_reported_before_any_slow_import(profile_file, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")
    with bare_port() as (name, _):
        arguments = "--port", name, "--profile", profile_file, "--out", tmp_path / "out"
        said = run_cli("record", *arguments, status=2).stderr
    assert f"{name} is silent: no board answers at 2000000 baud" in said
    imported = {line.rpartition("|")[2].strip() for line in said.splitlines()}
    assert "serial" in imported and not imported & {"numba", "scipy", "sklearn"}


def test_bytes_at_a_wrong_baud_rate_are_reported(port):
    noise = np.random.default_rng(0)
    with Cable(port) as cable, pytest.raises(InputError, match=r"not spikegate packets .* --baud"):
        cable.damage = lambda data: noise.bytes(3 * len(data))
        record(cable.url)


def test_with_no_port_the_likely_ones_come_first(monkeypatch):
    from serial.tools.list_ports_common import ListPortInfo

    ports = [ListPortInfo(name, skip_link_detection=True) for name in ("builtin", "other", "ftdi")]
    ports[1].vid, ports[2].vid = 0x1A86, 0x0403
    monkeypatch.setattr("serial.tools.list_ports.comports", lambda: ports)
    assert [name for name, _ in likely_ports()] == ["ftdi", "other", "builtin"]
    assert "--port" in run_cli("record").stderr


def test_a_full_feed_skips_the_oldest_and_counts_them():
    feed, taken = Feed(most_waiting=10), []
    for second in range(25):
        feed.put(np.array([(second, "0")], MARKERS))
    reader = threading.Thread(target=lambda: taken.extend(feed))
    reader.start()
    feed.close()
    reader.join()
    assert (np.concatenate(taken)["time_s"].tolist(), feed.skipped) == (list(range(15, 25)), 15)
