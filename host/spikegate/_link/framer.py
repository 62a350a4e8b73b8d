"""Finds packets in a byte stream that may begin anywhere and be damaged anywhere."""

from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from spikegate_golden.link import wire
from spikegate_golden.link.status import MAX_TICK_FRAMES
from spikegate_golden.link.wire import PACKET_BYTES, Kind

SEQUENCE_MASK = (1 << wire.SEQUENCE_BITS) - 1
# `after_break` marks a packet that does not plainly follow the one before it.
FRAMED = np.dtype([*wire.PACKET.descr, ("after_break", "?")])
_BODY_LIMITS = np.array([1 << sum(f.bits for f in wire.BODIES[kind].fields) for kind in Kind])
_SPARE_SEQUENCE_STEPS = 8


def time_step(later: np.ndarray | int, earlier: np.ndarray | int) -> np.ndarray:
    """The shortest signed distance between two times, of which only the wire's bits are known."""
    half = 1 << wire.TIME_BITS - 1
    return np.asarray((later - earlier + half) % (2 * half) - half)


class Framer:
    """One damaged packet in 65,536 passes the CRC. So a packet is trusted at once only if it
    directly follows a trusted one. Otherwise its number and time must be plausible, or the next
    packet must follow it."""

    def __init__(self) -> None:
        self.damaged_bytes = 0
        self._bytes = b""
        self._last: np.void | None = None  # the latest trusted packet that is numbered
        self._skipped = 0  # damaged bytes since that packet

    def feed(self, data: bytes, final: bool = False) -> np.ndarray:
        """FRAMED rows, replies included. With `final`, nothing is kept back for more bytes."""
        data = self._bytes + data
        starts, packets = _candidates(np.frombuffer(data, np.uint8))
        numbered = packets["kind"] != Kind.REPLY
        follows = np.zeros(len(packets) + 1, bool)
        follows[1:-1] = (
            (np.diff(starts) == PACKET_BYTES)
            & (np.diff(packets["sequence"]) & SEQUENCE_MASK == 1)
            & (abs(time_step(packets["time"][1:], packets["time"][:-1])) <= 2 * MAX_TICK_FRAMES)
            & numbered[1:]
            & numbered[:-1]
        )
        trusted = np.zeros(len(packets), bool)
        used, keep_from = 0, len(data) if final else len(data) - PACKET_BYTES + 1
        edges = np.flatnonzero(~follows).tolist()
        for first, stop in pairwise(edges):  # each is an unbroken chain
            first += bool(starts[first] < used)
            if first == stop:
                continue
            start = int(starts[first])
            skipped = self._skipped + start - used
            if numbered[first]:
                if not (stop - first > 1 or self._plausible(packets[first], skipped, final)):
                    if not final and start + 2 * PACKET_BYTES > len(data):
                        keep_from = start
                        break
                    continue
                packets["after_break"][first] = not self._follows(packets[first], skipped)
                self._last, skipped = packets[stop - 1].copy(), 0
            trusted[first:stop] = True
            self.damaged_bytes += start - used
            self._skipped, used = skipped, int(starts[stop - 1]) + PACKET_BYTES
        keep_from = max(used, keep_from)
        self.damaged_bytes += keep_from - used
        self._skipped += keep_from - used
        self._bytes = data[keep_from:]
        return packets.compress(trusted)

    def _missing(self, packet: np.void) -> int | None:
        """How many packets are missing before this one, if its time is near the last one's."""
        last = self._last
        if last is None or abs(time_step(packet["time"], last["time"])) > 2 * MAX_TICK_FRAMES:
            return None
        return int(packet["sequence"]) - int(last["sequence"]) - 1 & SEQUENCE_MASK

    def _follows(self, packet: np.void, skipped: int) -> bool:
        return not skipped and self._missing(packet) == 0

    def _plausible(self, packet: np.void, skipped: int, final: bool) -> bool:
        missing = self._missing(packet)
        if missing is None:
            return final and not skipped
        return missing <= skipped // PACKET_BYTES + _SPARE_SEQUENCE_STEPS


def _candidates(data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every position that holds a sync byte, a right CRC and zeros in its unused bits."""
    if len(data) < PACKET_BYTES:
        return np.empty(0, np.intp), np.empty(0, FRAMED)
    windows = sliding_window_view(data, PACKET_BYTES)
    starts = np.flatnonzero(windows[:, 0] == wire.SYNC)
    rows = windows[starts]
    parsed = wire.parse(rows)
    good = (wire.crc16(rows[:, 1:]) == 0) & (parsed["body"] < _BODY_LIMITS[parsed["kind"]])
    packets = np.zeros(np.count_nonzero(good), FRAMED)
    packets[list(wire.PACKET.names or ())] = parsed.compress(good)
    return starts[good], packets
