import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import spikegate
from spikegate._link.decoder import Decoder
from spikegate_golden.link import wire
from support import run_cli
from support.captures import RATE_HZ, label_capture

PACKET = wire.PACKET_BYTES
CAPTURE, EVENTS = label_capture(3)


def as_set(events):
    return set(events[["time", "channel", "body"]].tolist())


def decode(data, cuts=(), prompt=False):
    decoder, edges = Decoder(prompt), [0, *sorted(cuts), len(data)]
    batches = [
        b for n in range(len(edges) - 1) for b in decoder.feed(data[edges[n] : edges[n + 1]])
    ]
    found = [as_set(batch.packets) for batch in batches + decoder.finish()]
    return set().union(*found), decoder


@given(st.lists(st.integers(0, len(CAPTURE)), max_size=30), st.booleans())
def test_how_the_bytes_are_split_does_not_matter(cuts, prompt):
    found, decoder = decode(CAPTURE, cuts, prompt)
    assert found == as_set(EVENTS)
    assert decoder.damaged_bytes == decoder.lost_on_wire == 0


@given(st.binary(max_size=300), st.booleans())
def test_any_bytes_alone_are_all_counted_as_damage(junk, prompt):
    found, decoder = decode(junk, prompt=prompt)
    assert not found
    assert decoder.damaged_bytes == len(junk)


@pytest.mark.parametrize("start", range(20 * PACKET, 21 * PACKET + 1))
def test_it_locks_on_at_any_byte_and_keeps_events_before_the_first_status(start):
    rows = np.frombuffer(CAPTURE, np.uint8).reshape(-1, PACKET)
    whole = wire.parse(rows[-(-start // PACKET) :])
    found, decoder = decode(CAPTURE[start:])
    assert found == as_set(whole[whole["kind"] == wire.Kind.LABEL])
    assert decoder.damaged_bytes == -start % PACKET
    assert len(found) + decoder.lost_on_wire == len(EVENTS)


def test_an_event_is_given_as_soon_as_its_last_byte_comes():
    decoder, prompt_events = Decoder(prompt=True), 0
    for end in range(PACKET, len(CAPTURE) + 1, PACKET):
        prompt_events += CAPTURE[end - PACKET + 1] & 7 == wire.Kind.LABEL
        decoder.feed(CAPTURE[end - PACKET : end])
        assert decoder.events_given == prompt_events


@pytest.mark.parametrize("prompt", [False, True])
def test_ten_thousand_faults_give_no_false_event_and_an_exact_count(prompt):
    data, events = label_capture(200, events_per_s=1000, seed=1)
    rng, damaged = np.random.default_rng(2), bytearray(data)
    for place in np.sort(rng.choice(len(data) - 500, 10_000, replace=False))[::-1].tolist():
        length = int(rng.choice([1, 1, 2, 5, 14, 40]))
        match rng.integers(3):
            case 0:
                del damaged[place : place + length]
            case 1:
                damaged[place] ^= int(rng.integers(1, 256))
            case 2:
                damaged[place:place] = rng.bytes(length)
    found, decoder = decode(bytes(damaged), range(0, len(damaged), 4093), prompt)
    assert found <= as_set(events)
    assert len(found) + decoder.lost_on_wire == len(events)
    assert decoder.lost_on_wire < 12_000
    assert decoder.damaged_bytes > 10_000


@pytest.mark.parametrize("gap_packets", [63, 64, 4096, 4100, 4160, 9000, 16_384])
def test_times_are_right_after_a_gap_of_any_length(gap_packets):
    data, events = label_capture(200, seed=3)
    start = 1000 * PACKET
    found, decoder = decode(data[:start] + data[start + gap_packets * PACKET :])
    assert found <= as_set(events)
    assert len(found) + decoder.lost_on_wire == len(events)
    assert decoder.lost_on_wire <= gap_packets


def test_a_forged_packet_in_damage_is_not_believed():
    forged = wire.encode(wire.make_events(wire.Kind.LABEL, 0, 20_000, 1), 30)
    place = 65 * PACKET
    found, decoder = decode(CAPTURE[:place] + b"\0" + forged + b"\0" + CAPTURE[place:])
    assert found == as_set(EVENTS)
    assert decoder.damaged_bytes == PACKET + 2


def test_a_capture_cut_short_keeps_every_whole_event():
    end = len(CAPTURE) // 2 // PACKET * PACKET
    whole = wire.parse(np.frombuffer(CAPTURE[:end], np.uint8).reshape(-1, PACKET))
    found, decoder = decode(CAPTURE[: end + 5])
    assert found == as_set(whole[whole["kind"] == wire.Kind.LABEL])
    assert (decoder.damaged_bytes, decoder.lost_on_wire) == (5, 0)


def test_a_run_that_breaks_off_leaves_a_gap_before_the_next(tmp_path):
    second, later = label_capture(2, seed=4, origin_s=10.0, run=1)
    (tmp_path / "bytes").write_bytes(CAPTURE[: 200 * PACKET + 3] + second)
    result = spikegate.decode(tmp_path / "bytes")
    after = result.spikes[result.spikes["time_s"] >= 10]
    assert after["time_s"] == pytest.approx(10 + later["time"] / RATE_HZ, abs=1e-7)
    assert after["channel"].tolist() == [(5, 9)[c] for c in later["channel"]]
    ((gap_start_s, gap_end_s),) = result.summary.gaps_s
    assert (1 < gap_start_s < 2, gap_end_s) == (True, 10.0)
    assert result.summary.lost_events == 0


@pytest.mark.parametrize("content", [b"", b"not a capture" * 50])
def test_a_file_with_no_status_is_refused(tmp_path, content):
    (tmp_path / "junk.bin").write_bytes(content)
    done = run_cli("decode", tmp_path / "junk.bin", "--out", tmp_path / "out", status=2)
    assert "junk.bin holds no whole status" in done.stderr
    assert not (tmp_path / "out").exists()
