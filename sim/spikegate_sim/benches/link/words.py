"""Packets as the six words in which they cross the link."""

import numpy as np

from spikegate_golden.link import wire
from spikegate_golden.link.event_fifo import WORDS_PER_EVENT

_CHANNEL_SHIFT = wire.KIND_BITS + wire.SEQUENCE_BITS


def to_words(packets: np.ndarray) -> list[tuple[int, ...]]:
    return [
        (
            kind | channel << _CHANNEL_SHIFT,
            time & 0xFFFF,
            time >> 16 & 0xF | body >> 48 << 4,
            *(body >> 16 * n & 0xFFFF for n in range(3)),
        )
        for time, body, channel, kind in packets.tolist()
    ]


def from_words(words: list[int]) -> np.ndarray:
    header, time, tops, a, b, c = np.array(words, np.int64).reshape(-1, WORDS_PER_EVENT).T
    body = a | b << 16 | c << 32 | tops >> 4 << 48
    packets = wire.make_events(
        wire.Kind.RAW, header >> _CHANNEL_SHIFT, time | (tops & 0xF) << 16, body
    )
    packets["kind"] = header & (1 << wire.KIND_BITS) - 1
    return packets
