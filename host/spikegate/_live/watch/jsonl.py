"""A line of JSON for each event, for another program."""

import os
import threading
from collections.abc import Iterable

import msgspec
import numpy as np

_PATIENCE_S = 2.0
_SIGNIFICANT_DIGITS = 6


def json_lines(rows: np.ndarray) -> list[bytes]:
    """The keys and values are those of spikes.csv or markers.csv."""
    lines = []
    for row in rows.tolist():
        fields = dict(zip(rows.dtype.names or (), row, strict=True))
        for name, value in fields.items():
            if isinstance(value, float) and name != "time_s":
                fields[name] = float(f"{value:.{_SIGNIFICANT_DIGITS}g}")
        lines.append(msgspec.json.encode(fields) + b"\n")
    return lines


class JsonLines:
    """Writes from a thread of its own, so a reader that stalls or quits holds nothing up."""

    def __init__(self, chunks: Iterable[np.ndarray], descriptor: int) -> None:
        self.written = 0
        self._thread = threading.Thread(
            target=self._write, args=[chunks, descriptor], name="json lines", daemon=True
        )
        self._thread.start()

    def drain(self) -> None:
        """Waits for the last line, as long as the reader keeps taking some."""
        before = -1
        while self.written > before and self._thread.is_alive():
            before = self.written
            self._thread.join(_PATIENCE_S)

    def _write(self, chunks: Iterable[np.ndarray], descriptor: int) -> None:
        # Unbuffered, and a line at a time: a pipe takes that whole or not at all.
        try:
            for rows in chunks:
                for line in json_lines(rows):
                    os.write(descriptor, line)
                    self.written += 1
        except OSError:
            return  # the reader has gone, and `written` tells how far it got
