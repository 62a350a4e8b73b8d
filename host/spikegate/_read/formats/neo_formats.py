"""The formats of acquisition systems, through neo's lazy readers."""

import logging
import mmap
import threading
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from spikegate._read.arrays import mapping_of
from spikegate._read.recording import Segment
from spikegate._read.stream import Columns, Contents, ReadOptions, Stream, blaming
from spikegate_golden.errors import InputError, ToolError

# These take any file, hold no signal, or have a reader of our own.
_LEFT_OUT = {"ExampleRawIO", "RawBinarySignalRawIO", "PhyRawIO", "OpenEphysBinaryRawIO"}
# On first use this one downloads a library and runs it.
_LEFT_OUT |= {"Plexon2RawIO"}
# Too common to say anything about the folder that holds them.
_COMMON_SUFFIXES = {"", "txt", "xml", "dat", "bin", "npy", "mat", "json"}
_ARGUMENTS = {"Spike2RawIO": {"try_signal_grouping": False}}
_FETCH_VALUES = 1 << 22


def neo_readers(suffix: str, for_folder: bool = False) -> list[Any]:
    """The reader classes that claim a file's suffix, those that need no other package first."""
    from neo.rawio import rawiolist

    suffix = suffix.lstrip(".").lower()
    found = [
        reader
        for reader in rawiolist
        if reader.__name__ not in _LEFT_OUT
        and suffix in map(str.lower, reader.extensions)
        and not (suffix in _COMMON_SUFFIXES and (for_folder or not suffix))
        and not (suffix in _COMMON_SUFFIXES and reader.rawmode == "one-dir")
    ]
    return sorted(found, key=lambda reader: reader.__name__ == "CedRawIO")


def _mappings(value: object, depth: int = 4) -> Iterator[mmap.mmap]:
    if (mapping := mapping_of(value)) is not None:
        yield mapping
    elif depth and isinstance(value, dict | list | tuple):
        for member in value.values() if isinstance(value, dict) else value:
            yield from _mappings(member, depth - 1)


class _Reader:
    """Serialises access to a neo reader, and lets go of the pages that it maps."""

    def __init__(self, path: Path, reader_class: Any) -> None:
        self.path, self.kind = path, reader_class.__name__.removesuffix("RawIO")
        arguments = _ARGUMENTS.get(reader_class.__name__, {})
        target = path.absolute()
        if reader_class.rawmode == "one-dir" and not path.is_dir():
            target = target.parent
        with blaming(path, f"{self.kind} data"), warnings.catch_warnings(action="ignore"):
            self.raw = reader_class(str(target), **arguments)
            self.raw.logger.setLevel(logging.ERROR)
            self.raw.parse_header()
            self.places = [
                (block, segment)
                for block in range(self.raw.block_count())
                for segment in range(self.raw.segment_count(block))
            ]
        self._lock = threading.Lock()
        self._mappings = list({id(m): m for m in _mappings(vars(self.raw))}.values())
        self._release()

    def _release(self) -> None:
        for mapping in self._mappings:
            if not mapping.closed:
                mapping.madvise(mmap.MADV_DONTNEED)

    def chunk(self, stream: int, place: int, start: int, stop: int, columns: Any) -> np.ndarray:
        with self._lock, blaming(self.path, f"{self.kind} data"):
            values = np.array(
                self.raw.get_analogsignal_chunk(*self.places[place], start, stop, stream, columns)
            )
            self._release()
            if len(values) != stop - start:
                raise EOFError("there are fewer samples than its header claims")
        return values

    def segments(self, stream: int) -> list[Segment]:
        return [
            Segment(
                float(self.raw.get_signal_t_start(*place, stream)),
                int(self.raw.get_signal_size(*place, stream)),
            )
            for place in self.places
        ]


def calibrated(values: np.ndarray, gains: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Stored values in their unit. Single precision holds a 16-bit sample with room to spare."""
    kind = np.float32 if values.dtype.itemsize <= 2 else np.float64
    scaled: np.ndarray = np.multiply(values, gains.astype(kind), dtype=kind)
    if offsets.any():
        scaled += offsets.astype(kind)
    return scaled


def _stream(reader: _Reader, members: Sequence[int]) -> Stream:
    """One stream from neo's streams `members`, which share a clock."""
    header = reader.raw.header
    ids = header["signal_streams"]["id"]
    rows = [np.flatnonzero(header["signal_channels"]["stream_id"] == ids[n]) for n in members]
    numbers = np.concatenate(rows)
    channels = header["signal_channels"][numbers]
    step = max(1, _FETCH_VALUES // len(numbers))

    def stored(segment: int, start: int, stop: int, columns: Columns) -> np.ndarray:
        if len(members) == 1:
            return reader.chunk(members[0], segment, start, stop, None)[:, columns]
        wanted = np.array(members)[columns].tolist()
        return np.hstack([reader.chunk(n, segment, start, stop, None) for n in wanted])

    def fetch(segment: int, start: int, stop: int, columns: Columns) -> np.ndarray:
        parts = [stored(segment, a, min(a + step, stop), columns) for a in range(start, stop, step)]
        values = parts[0] if len(parts) == 1 else np.concatenate(parts)
        return calibrated(values, channels["gain"][columns], channels["offset"][columns])

    segments = tuple(
        Segment(alike[0].start_s, min(segment.frames for segment in alike))
        for alike in zip(*map(reader.segments, members), strict=True)
    )
    # Reading the last sample finds a file that was cut short before any work is done.
    for n, segment in list(enumerate(segments))[-1:]:
        if segment.frames:
            stored(n, segment.frames - 1, segment.frames, slice(None))
    rate_hz = float(channels["sampling_rate"][0])
    names = tuple(str(name).strip() for name in channels["name"])
    title = str(header["signal_streams"]["name"][members[0]])
    return Stream(
        ", ".join(names) if reader.kind == "Spike2" else title,
        float(f"{rate_hz:.12g}"),
        tuple(numbers.tolist()),
        tuple(name or str(number) for name, number in zip(names, numbers, strict=True)),
        tuple(str(unit).strip() for unit in channels["units"]),
        segments,
        fetch,
    )


def _groups(reader: _Reader) -> list[list[int]]:
    """Spike2 stores each channel by itself; those with one rate and start belong together."""
    count = len(reader.raw.header["signal_streams"])
    if reader.kind != "Spike2":
        return [[n] for n in range(count)]
    groups: list[tuple[float, np.ndarray, list[int]]] = []
    for n in range(count):
        rate_hz = reader.raw.get_signal_sampling_rate(n)
        frames = np.array([(s.start_s * rate_hz, s.frames) for s in reader.segments(n)])
        for other_hz, other_frames, members in groups:
            if other_hz == rate_hz and np.allclose(frames, other_frames, rtol=0, atol=1):
                members.append(n)
                break
        else:
            groups.append((rate_hz, frames, [n]))
    return [members for _, _, members in groups]


def read_with_neo(path: Path, options: ReadOptions, readers: Sequence[Any] = ()) -> Contents:
    failures: list[Exception] = []
    for reader_class in readers or neo_readers(path.suffix):
        try:
            reader = _Reader(path, reader_class)
            with blaming(path, f"{reader.kind} data"):
                streams = [_stream(reader, members) for members in _groups(reader)]
            if not streams:
                raise InputError(
                    f"{path}: holds events or cut-out spikes but no continuous signal; "
                    "give the file with the wide-band recording"
                )
            return Contents(f"{reader.kind} (through neo)", streams)
        except (InputError, ToolError) as failure:
            failures.append(failure)
    raise failures[0]
