"""The queue before the link, and its rule for what to drop.

An event is let in while its channel has fewer events waiting than there are free places. So a
channel that never pauses fills half the queue at most, and the others keep the rest.
"""

from collections import Counter, deque

WORDS_PER_EVENT = 6


def fifo_words(channels: int) -> int:
    """A RAM with room for every channel to fire twice at once."""
    return max(512, 1 << (2 * channels * WORDS_PER_EVENT - 1).bit_length())


class EventFifo:
    """Holds (lane, event) pairs. Each channel is a lane, and the markers share one more."""

    def __init__(self, channels: int) -> None:
        self.depth = fifo_words(channels) // WORDS_PER_EVENT
        self.dropped = 0
        self._queue: deque[tuple[int, int]] = deque()
        self._waiting: Counter[int] = Counter()

    def __len__(self) -> int:
        return len(self._queue)

    def push(self, lane: int, event: int) -> None:
        if self._waiting[lane] < self.depth - len(self._queue):
            self._queue.append((lane, event))
            self._waiting[lane] += 1
        else:
            self.dropped += 1

    def pop(self) -> int:
        lane, event = self._queue.popleft()
        self._waiting[lane] -= 1
        return event
