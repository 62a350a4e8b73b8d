"""Events on their way to a reader that may be slow."""

import threading
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np

_MOST_WAITING = 200_000


@dataclass(frozen=True, slots=True)
class Event:
    """A spike or a marker, as in spikes.csv and markers.csv. What does not apply is None."""

    time_s: float
    channel: int | None = None
    unit: int | None = None
    velocity_m_s: float | None = None
    marker: str | None = None


def events_of(rows: np.ndarray) -> Iterator[Event]:
    names = [field.name for field in fields(Event) if field.name in (rows.dtype.names or ())]
    return (Event(**dict(zip(names, row, strict=True))) for row in rows[names].tolist())


class Feed:
    """A queue of rows whose `put` never waits: when it is full the oldest go, and are counted."""

    def __init__(self, most_waiting: int = _MOST_WAITING) -> None:
        self.skipped = 0
        self._most_waiting, self._waiting = most_waiting, 0
        self._chunks: deque[np.ndarray] = deque()
        self._closed = False
        self._changed = threading.Condition()

    def put(self, rows: np.ndarray) -> None:
        with self._changed:
            self._chunks.append(rows)
            self._waiting += len(rows)
            while self._waiting > self._most_waiting:
                self.skipped += len(self._pop())
            self._changed.notify()

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def __iter__(self) -> Iterator[np.ndarray]:
        while True:
            with self._changed:
                # The timeout lets Ctrl-C in on Windows.
                if not self._changed.wait_for(lambda: self._chunks or self._closed, timeout=0.5):
                    continue
                if not self._chunks:
                    return
                rows = self._pop()
            yield rows

    def _pop(self) -> np.ndarray:
        self._waiting -= len(self._chunks[0])
        return self._chunks.popleft()
