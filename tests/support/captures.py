"""Captures of known events, made by the golden model of the link."""

import numpy as np

from spikegate_golden.link import wire
from spikegate_golden.link.descriptor import Identity, Notes
from spikegate_golden.link.status import PacketStream
from spikegate_golden.sorter.settings import SorterSize

RATE_HZ = 30_000.0


def label_capture(seconds, events_per_s=100, seed=0, origin_s=0.0, run=0):
    """Bytes and events of a run with random labels on two channels, numbered 5 and 9."""
    rng, frames, count = (
        np.random.default_rng(seed),
        round(seconds * RATE_HZ),
        round(seconds * events_per_s),
    )
    times = np.sort(rng.choice(frames, count, replace=False))
    body = wire.LABEL.pack(
        unit=rng.integers(0, 5, count), height=rng.integers(-9999, 9999, count), offset=0
    )
    events = wire.make_events(wire.Kind.LABEL, rng.integers(0, 2, count), times, body)
    notes = Notes("matched", origin_s, 0.0, 0.0, (5, 9))
    stream = PacketStream(Identity.of(SorterSize(2), RATE_HZ), notes, run)
    silence = np.broadcast_to(np.int16(0), (frames, 2))
    return stream.send(silence, events, times) + stream.stop(), events
