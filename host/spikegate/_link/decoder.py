"""Turns packet bytes into events with full times, and counts what is missing."""

from dataclasses import dataclass, field

import numpy as np

from spikegate._link.framer import FRAMED, SEQUENCE_MASK, Framer, time_step
from spikegate_golden.link import descriptor, wire
from spikegate_golden.link.descriptor import Identity, Notes
from spikegate_golden.link.status import COUNTER_BITS, MAX_TICK_FRAMES
from spikegate_golden.link.wire import Kind

_SENT_MODULUS = 1 << 24
# Two clocks this close leave one reading for any time between them, with room for late events.
_UNAMBIGUOUS_FRAMES = 6 * MAX_TICK_FRAMES


@dataclass
class Run:
    """What the board has told of one run, from a START onwards."""

    number: int | None = None
    identity: Identity | None = None
    notes: Notes | None = None
    frames: int = 0  # at the latest clock
    stopped: bool = False
    heard: list[list[int]] = field(default_factory=list)  # first and last frame of each stretch
    events_sent: int = 0  # at the latest clock
    events_dropped: int = 0
    overrun_samples: int = 0
    clipped_samples: int = 0
    _pages: dict[int, int] = field(default_factory=dict)
    _waiting: list[np.ndarray] = field(default_factory=list)  # until the descriptor is whole

    def _take_status(self, page: int, body: int) -> None:
        count = body & (1 << COUNTER_BITS) - 1
        if page == descriptor.LOSS_PAGE:
            self.events_dropped = max(self.events_dropped, count)
            self.overrun_samples = max(self.overrun_samples, body >> COUNTER_BITS)
        elif page == descriptor.CLIP_PAGE:
            self.clipped_samples = max(self.clipped_samples, count)
        elif self.notes is None:
            self._pages[page] = body
            words: list[int] = []
            while (known := self._pages.get(len(words) // descriptor.WORDS_PER_PAGE)) is not None:
                words += wire.STATUS.unpack(known).values()
            if len(words) >= descriptor.IDENTITY_WORDS:
                self.identity = Identity.from_words(words)
                channels = self.identity.channels
                if len(words) >= descriptor.page_count(channels) * descriptor.WORDS_PER_PAGE:
                    self.notes = Notes.from_words(words, channels)


@dataclass(frozen=True)
class Batch:
    """Events, markers and raw samples of one run, whose `time` is in full."""

    identity: Identity
    notes: Notes
    packets: np.ndarray


class Decoder:
    """Feed it bytes as they come. Memory stays bounded while status keeps arriving.

    An event is held until the next clock packet vouches for its time. With `prompt`, one that
    follows a clock with no break is given at once, as live use needs.
    """

    def __init__(self, prompt: bool = False) -> None:
        self.runs = [Run()]
        self.replies: list[np.void] = []  # the caller empties this
        self.events_given = 0
        self.bytes_fed = 0
        self._prompt, self._framer = prompt, Framer()
        self._held: list[np.ndarray] = []
        self._broken = False  # since the latest clock
        self._sequence = 0
        self._sent_since_clock = 0  # what the sequence numbers suggest; the next clock corrects it

    @property
    def damaged_bytes(self) -> int:
        return self._framer.damaged_bytes

    @property
    def lost_on_chip(self) -> int:
        return sum(run.events_dropped for run in self.runs)

    @property
    def lost_on_wire(self) -> int:
        """Exact up to the latest clock. Any packet missing after it counts as an event."""
        sent = sum(run.events_sent for run in self.runs) + self._sent_since_clock
        kept = sum(_count_events(packets) for packets in self._held + self.runs[-1]._waiting)
        return max(0, sent - self.events_given - kept)

    def feed(self, data: bytes) -> list[Batch]:
        self.bytes_fed += len(data)
        return self._take(self._framer.feed(data))

    def finish(self) -> list[Batch]:
        """Gives what was held back. Events that cannot be timed are counted as lost."""
        batches, run = self._take(self._framer.feed(b"", final=True)), self.runs[-1]
        held = self._release()
        if run.number is not None and not run.stopped:
            late = abs(time_step(held["time"], run.frames)) > 3 * MAX_TICK_FRAMES
            batches += self._give(held[~np.logical_or.accumulate(late)], run.frames)
        run._waiting.clear()
        return batches

    def _take(self, packets: np.ndarray) -> list[Batch]:
        is_reply = packets["kind"] == Kind.REPLY
        self.replies += list(packets[is_reply])
        packets, batches = packets.compress(~is_reply), []
        clocks = np.flatnonzero(packets["kind"] == Kind.CLOCK)
        for piece in np.split(packets, clocks):
            if len(piece) and piece["kind"][0] == Kind.CLOCK:
                batches += self._take_clock(piece[0])
                piece = piece[1:]
            if len(piece):
                batches += self._take_between_clocks(piece)
        return batches

    def _take_between_clocks(self, packets: np.ndarray) -> list[Batch]:
        run = self.runs[-1]
        if packets["after_break"].any():
            self._broken = True
            if run.number is not None and not run.stopped:
                steps = np.diff(packets["sequence"].astype(int), prepend=self._sequence)
                self._sent_since_clock += int((steps - 1 & SEQUENCE_MASK).sum())
        self._sequence = int(packets["sequence"][-1])
        self._sent_since_clock += _count_events(packets)
        status = packets[packets["kind"] == Kind.STATUS]
        for page, body in status[["channel", "body"]].tolist():
            run._take_status(page, body)
        # Status stays among them for now, because it may be what carries a break.
        self._held.append(packets)
        timed = self._prompt and not self._broken and run.number is not None and not run.stopped
        return self._give(self._release() if timed else packets[:0], run.frames)

    def _take_clock(self, packet: np.void) -> list[Batch]:
        clock = wire.CLOCK.unpack(int(packet["body"]))
        frames = clock["time_high"] << wire.TIME_BITS | int(packet["time"])
        run, held, batches = self.runs[-1], self._release(), []
        breaks = np.flatnonzero(np.append(held["after_break"], packet["after_break"]))
        head, tail = (held[: breaks[0]], held[breaks[-1] :]) if len(breaks) else (held[:0],) * 2
        same_run = run.number == packet["channel"] and not run.stopped and frames >= run.frames

        if run.number is None:
            batches += self._give(held, frames)
        elif same_run and frames - run.frames <= _UNAMBIGUOUS_FRAMES:
            batches += self._give(held, (run.frames + frames) // 2)
        else:
            # A long gap. Only what joins on to the clock at either end can be timed.
            batches += self._give(head, run.frames)
            if not same_run:
                tail = held if run.stopped else tail
                run.events_sent += _count_events(head)
                run._waiting.clear()
                self.runs.append(run := Run())
            batches += self._give(tail, frames)

        silence = run.identity.rate_hz if run.identity else _UNAMBIGUOUS_FRAMES
        if not run.heard or frames - run.frames > silence:
            run.heard.append([max(0, frames - 1), frames])
        run.heard[-1][1] = run.frames = frames
        run.number, run.stopped = int(packet["channel"]), bool(clock["last"])
        run.events_sent += (clock["events_sent"] - run.events_sent) % _SENT_MODULUS
        self._sequence, self._sent_since_clock, self._broken = int(packet["sequence"]), 0, False
        return batches

    def _release(self) -> np.ndarray:
        held, self._held = np.concatenate([np.empty(0, FRAMED), *self._held]), []
        return held

    def _give(self, packets: np.ndarray, near_frame: int) -> list[Batch]:
        run, packets = self.runs[-1], packets.compress(packets["kind"] != Kind.STATUS)
        if len(packets):
            packets["time"] = near_frame + time_step(packets["time"], near_frame)
            run._waiting.append(packets)
        if run.identity is None or run.notes is None or not run._waiting:
            return []
        ready, run._waiting = np.concatenate(run._waiting), []
        known = (ready["channel"] < run.identity.channels) | (ready["kind"] == Kind.MARKER)
        ready = ready.compress(known)
        self.events_given += _count_events(ready)
        return [Batch(run.identity, run.notes, ready)]


def _count_events(packets: np.ndarray) -> int:
    return int(np.count_nonzero(packets["kind"] <= Kind.MARKER))
