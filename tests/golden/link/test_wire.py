import binascii

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spikegate_golden.errors import InputError
from spikegate_golden.link import wire
from spikegate_golden.link.descriptor import Identity, Notes
from spikegate_golden.link.wire import Kind, Operation
from spikegate_golden.sorter.settings import SorterSize
from support import ROOT


def rows(data):
    return np.frombuffer(data, np.uint8).reshape(-1, wire.PACKET_BYTES)


def by_hand(kind, sequence, channel, time, body):
    payload = (kind | sequence << 3 | channel << 9 | time << 16 | body << 36).to_bytes(11, "little")
    return b"\xa5" + payload + binascii.crc_hqx(payload, 0xFFFF).to_bytes(2, "big")


def test_crc_has_the_published_check_value():
    assert wire.crc16(np.frombuffer(b"123456789", np.uint8)[None]) == 0x29B1


@given(*(st.integers(0, (1 << bits) - 1) for bits in (3, 6, 7, 20, 52)))
def test_any_packet_is_laid_out_as_documented_and_reads_back(kind, sequence, channel, time, body):
    data = wire.encode(wire.make_events(kind, channel, time + (5 << 20), body), sequence + 64)
    assert data == by_hand(kind, sequence, channel, time, body)
    assert wire.parse(rows(data)).tolist() == [(time, body, channel, kind, sequence)]


@given(st.sampled_from(list(wire.BODIES.values())), st.data())
def test_bodies_read_back(body, data):
    values = {}
    for field in body.fields:
        low = -(1 << field.bits - 1) if field.signed else 0
        values[field.name] = data.draw(st.integers(low, low + (1 << field.bits) - 1))
    packed = int(body.pack(**values))
    assert 0 <= packed < 1 << wire.BODY_BITS
    assert body.unpack(packed) == values


def test_the_documented_bytes_are_pinned():
    body = wire.LABEL.pack(unit=2, height=-940, offset=-368)
    label = wire.encode(wire.make_events(Kind.LABEL, 3, 74_565, body), 5).hex(" ")
    write = wire.encode_commands(Operation.WRITE, 0x408, 107).hex(" ")
    assert label == "a5 29 06 45 23 21 00 40 c5 0f e9 0f 53 ef"
    assert write == "a5 01 00 08 04 b0 06 00 00 00 00 00 55 41 00"
    page = (ROOT / "docs" / "wire-format.md").read_text()
    assert label in page
    assert write in page


def test_descriptor_reads_back():
    identity = Identity.of(SorterSize(3), 50e6 / 1667, channel_skew_frames=1 / 32)
    notes = Notes("zcf-fixed", 12.25, 0.37, 0.0, (4, 0, 65535))
    words = identity.words() + notes.words()
    assert Identity.from_words(words) == identity
    assert Notes.from_words(words, 3) == notes


def test_a_newer_wire_format_is_refused():
    words = Identity.of(SorterSize(1), 24e3).words()
    with pytest.raises(InputError, match="upgrade spikegate"):
        Identity.from_words([wire.FORMAT_VERSION + 1, *words[1:]])
