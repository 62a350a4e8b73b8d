"""The packets of one run, from START to STOP, on a link that is never full."""

import numpy as np

from spikegate_golden.instrument import is_clipped
from spikegate_golden.link import wire
from spikegate_golden.link.descriptor import (
    CLIP_PAGE,
    LOSS_PAGE,
    WORDS_PER_PAGE,
    Identity,
    Notes,
    page_count,
)
from spikegate_golden.link.wire import Kind, make_events

TICKS_PER_ROUND = 4
MAX_TICK_FRAMES = 1 << wire.TIME_BITS - 3
COUNTER_BITS = 32


def tick_frames(rate_hz: float) -> int:
    """Frames from one clock packet to the next. A round of status takes at most a second."""
    return max(1, min(int(rate_hz / TICKS_PER_ROUND), MAX_TICK_FRAMES))


class PacketStream:
    """Golden model of the link: puts status among the events and numbers the packets."""

    def __init__(self, identity: Identity, notes: Notes, run: int = 0) -> None:
        words = np.zeros(page_count(identity.channels) * WORDS_PER_PAGE, np.int64)
        descriptor = identity.words() + notes.words()
        words[: len(descriptor)] = descriptor
        a, b, c = words.reshape(-1, WORDS_PER_PAGE).T
        self._pages = wire.STATUS.pack(a=a, b=b, c=c)
        self._tick_frames = tick_frames(identity.rate_hz)
        self._run = run % wire.MAX_CHANNELS
        self._frames = self._packets = self._events = self._clipped = 0

    def send(self, samples: np.ndarray, events: np.ndarray, emitted_at: np.ndarray) -> bytes:
        """The bytes for a block of samples, given what a `Model` returned for it."""
        first, parts, sent, counted = self._frames, [], 0, 0
        self._frames += len(samples)
        for frame in range(first + -first % self._tick_frames, self._frames, self._tick_frames):
            before = int(np.searchsorted(emitted_at, frame))
            self._count(samples[counted : frame - first + 1], before - sent)
            whole_round = frame // self._tick_frames % TICKS_PER_ROUND == 0
            parts += [events[sent:before], self._status(frame + 1, whole_round)]
            sent, counted = before, frame - first + 1
        self._count(samples[counted:], len(events) - sent)
        return self._encode(np.concatenate([*parts, events[sent:]]))

    def stop(self) -> bytes:
        return self._encode(self._status(self._frames, whole_round=True, last=True))

    def _count(self, samples: np.ndarray, events: int) -> None:
        self._clipped += int(np.count_nonzero(is_clipped(samples)))
        self._events += events

    def _status(self, frames_begun: int, whole_round: bool, last: bool = False) -> np.ndarray:
        body = wire.CLOCK.pack(
            time_high=frames_begun >> wire.TIME_BITS, last=last, events_sent=self._events
        )
        clock = make_events(Kind.CLOCK, self._run, frames_begun, body)
        if not whole_round:
            return clock
        pages = [LOSS_PAGE, CLIP_PAGE, *range(len(self._pages))]
        bodies = [0, self._clipped % (1 << COUNTER_BITS), *self._pages]
        return np.concatenate([clock, make_events(Kind.STATUS, pages, frames_begun, bodies)])

    def _encode(self, packets: np.ndarray) -> bytes:
        self._packets += len(packets)
        return wire.encode(packets, np.arange(self._packets - len(packets), self._packets))
