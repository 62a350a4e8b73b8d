"""However the command ends, and whatever reads its output, the recording is kept."""

import json
import os
import resource
import signal
from contextlib import suppress

import numpy as np
import pytest

import spikegate
from support import run_cli
from support.live import PATIENCE_S, before, launched, record


@pytest.fixture
def command(port, profile_file, tmp_path):
    return "record", "--port", port, "--profile", profile_file, "--out", tmp_path


def lines_until(process, time_s):
    events = []
    while not events or events[-1]["time_s"] < time_s:
        events.append(json.loads(process.stdout.readline()))
    return events


def test_after_ctrl_c_the_folder_is_complete_and_equals_the_lines(command, offline, tmp_path):
    with launched(*command, "--jsonl") as process:
        events = lines_until(process, 0.5)
        process.send_signal(signal.SIGINT)
        events += map(json.loads, process.stdout)
        said = process.stderr.read()
        assert process.wait(PATIENCE_S) == 0, said
    result = spikegate.load_result(tmp_path)
    assert (tmp_path / "report.html").stat().st_size and result.summary.notices == ()
    assert np.array_equal(before(result.spikes, 0.49), before(offline.spikes, 0.49))
    assert list(events[0]) == list(result.spikes.dtype.names)
    assert sorted(tuple(event.values()) for event in events) == result.spikes.tolist()
    assert "link load" in said and "lost events 0" in said and "channel 1: unit 1" in said


def test_after_a_kill_decode_recovers_and_the_board_serves_the_next_host(
    command, port, offline, tmp_path
):
    with launched(*command, "--jsonl") as process:
        seen_s = lines_until(process, 1.2)[-1]["time_s"]
        process.kill()
    first_summary = json.loads((tmp_path / "run.json").read_text())
    assert first_summary["original_capture"] and first_summary["source_options"]["started"]
    recovered = spikegate.decode(tmp_path / "capture.bin").spikes
    assert np.array_equal(before(recovered, seen_s - 0.01), before(offline.spikes, seen_s - 0.01))

    _, result = record(port, profile=offline.profile, seconds=0.3)
    assert np.array_equal(result.spikes, before(offline.spikes, 0.3))


def test_after_a_full_disk_decode_recovers_every_whole_packet(command, offline, tmp_path):
    most_bytes = 3001

    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes, most_bytes))

    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
    done = run_cli(*command, "--jsonl", status=2, preexec_fn=limit_files, env=environment)
    assert "cannot write" in done.stderr and "spikegate decode" in done.stderr
    assert (tmp_path / "capture.bin").stat().st_size == most_bytes
    recovered = spikegate.decode(tmp_path / "capture.bin").spikes
    assert len(recovered) >= len(done.stdout.splitlines()) > 100
    until_s = recovered["time_s"][-1] - 0.01
    assert np.array_equal(before(recovered, until_s), before(offline.spikes, until_s))


def test_a_terminal_that_goes_away_leaves_the_folder_complete(command, offline, tmp_path):
    screen, terminal = os.openpty()
    environment = os.environ | {"TERM": "xterm"}
    with launched(*command, "--seconds", 1.5, stderr=terminal, env=environment) as process:
        os.close(terminal)
        shown = b""
        while b"unit 1" not in shown:
            shown += os.read(screen, 4096)
        os.close(screen)
        process.wait(PATIENCE_S)
    assert np.array_equal(spikegate.load_result(tmp_path).spikes, before(offline.spikes, 1.5))


@pytest.mark.parametrize("reader", ["blocked", "gone"])
def test_a_pipe_that_takes_nothing_does_not_stall_the_recording(command, offline, tmp_path, reader):
    read_end, write_end = os.pipe()
    with os.fdopen(read_end, "rb") as unread, os.fdopen(write_end, "wb") as pipe:
        os.set_blocking(write_end, False)
        with suppress(BlockingIOError):
            while os.write(write_end, b"\n" * 512):
                pass
        os.set_blocking(write_end, True)
        if reader == "gone":
            unread.close()
        with launched(*command, "--jsonl", "--seconds", 0.5, stdout=pipe) as process:
            said = process.stderr.read()
            assert process.wait(PATIENCE_S) == 0, said
    wanted = before(offline.spikes, 0.5)
    assert np.array_equal(spikegate.load_result(tmp_path).spikes, wanted)
    assert f"{len(wanted)} events were not taken from standard output" in said
