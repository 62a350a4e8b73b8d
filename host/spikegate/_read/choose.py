"""From the streams of a file and the user's choices to one recording."""

import re
from collections.abc import Sequence
from numbers import Integral, Real

import numpy as np

from spikegate._progress import log
from spikegate._read.recording import Recording, Segment
from spikegate._read.stream import (
    MAX_CHANNELS,
    MAX_RATE_HZ,
    MAX_SEGMENTS,
    Choice,
    Columns,
    ReadOptions,
    Stream,
    listing,
)
from spikegate_golden.errors import InputError

_RANGE = re.compile(r"([0-9]{1,9})(?:\s*-\s*([0-9]{1,9}))?")
_SAME_RATE = 1e-6


def is_rate(rate_hz: object) -> bool:
    return isinstance(rate_hz, Real) and 0 < float(rate_hz) <= MAX_RATE_HZ


def require_rate(source: str, rate_hz: object) -> None:
    if not is_rate(rate_hz):
        raise InputError(
            f"{source}: the sample rate (--rate) must be a number of Hz above 0 and at most "
            f"{MAX_RATE_HZ:,.0f}, not {rate_hz!r}"
        )


def _items(choice: Choice, names: Sequence[str]) -> list[str | int]:
    """Numbers and names, with ranges spelt out. Digits are a number even if a name equals them."""
    if isinstance(choice, str):
        whole = choice in names and not _RANGE.fullmatch(choice)
        choice = [choice] if whole else [part for part in choice.split(",") if part.strip()]
    items: list[str | int] = []
    for part in np.ravel(np.array(choice, object)):
        if isinstance(part, Integral):
            items.append(int(part))
        elif span := _RANGE.fullmatch(str(part).strip()):
            first, last = int(span[1]), int(span[2] or span[1])
            step = 1 if last >= first else -1
            items += range(first, last + step, step)[: MAX_SEGMENTS + 1]
        else:
            items.append(str(part).strip())
    return items


def _column(stream: Stream, item: str | int) -> int | None:
    if isinstance(item, int):
        return stream.channel_numbers.index(item) if item in stream.channel_numbers else None
    if item in stream.channel_names:
        return stream.channel_names.index(item)
    folded = [name.casefold() for name in stream.channel_names]
    return folded.index(item.casefold()) if item.casefold() in folded else None


def _best_first(streams: Sequence[Stream]) -> list[Stream]:
    return sorted(
        streams, key=lambda s: (-round(s.rate_hz or 0), s.auxiliary, -len(s.channel_numbers))
    )


def _named_stream(source: str, streams: Sequence[Stream], wanted: str | int) -> Stream:
    for number, stream in enumerate(streams):
        if str(wanted).casefold() in (str(number), stream.name.casefold()):
            return stream
    known = listing([f"{n} ({stream.name})" for n, stream in enumerate(streams)])
    raise InputError(f"{source}: there is no stream {wanted!r}; give --stream one of {known}")


def choose_channels(
    source: str, streams: Sequence[Stream], options: ReadOptions
) -> tuple[Stream, list[int]]:
    """The stream to read, and its columns in the order that they were asked for."""
    if options.stream is not None:
        streams = [_named_stream(source, streams, options.stream)]
    if options.channels is None:
        best = _best_first(streams)[0]
        return best, list(range(len(best.channel_numbers)))
    items = _items(options.channels, [name for s in streams for name in s.channel_names])
    if not items:
        raise InputError(f"{source}: --channels is empty; give numbers, ranges or names, as 0,2-5")
    for item in items:
        if all(_column(stream, item) is None for stream in streams):
            known = [
                number if name == str(number) else f"{number} ({name})"
                for s in streams
                for number, name in zip(s.channel_numbers, s.channel_names, strict=True)
            ]
            raise InputError(
                f"{source}: there is no channel {item!r}; give --channels some of {listing(known)}"
            )
    for stream in _best_first(streams):
        columns = [column for item in items if (column := _column(stream, item)) is not None]
        if len(columns) == len(items):
            return stream, list(dict.fromkeys(columns))
    raise InputError(
        f"{source}: channels {listing(items)} are in different streams, which share no clock; "
        "choose channels of one stream (`spikegate info` lists them)"
    )


def _choose_segments(source: str, stream: Stream, choice: Choice | None) -> list[int]:
    every = range(len(stream.segments))
    items = every if choice is None else _items(choice, ())
    for item in items:
        if item not in every:
            raise InputError(
                f"{source}: there is no segment {item!r}; "
                f"give --segments numbers from 0 to {len(every) - 1}"
            )
    chosen = [n for n in sorted(set(map(int, items))) if stream.segments[n].frames]
    if not chosen:
        raise InputError(f"{source}: holds no samples; check that the recording was saved")
    return chosen


def _choose_rate(source: str, stated_hz: float | None, given_hz: float | None) -> float:
    if given_hz is None:
        if stated_hz is None or not is_rate(stated_hz):
            cause = "no sample rate" if stated_hz is None else f"a sample rate of {stated_hz:g} Hz"
            raise InputError(f"{source}: has {cause}; give the rate with --rate HZ (rate_hz)")
        return float(stated_hz)
    if stated_hz is not None and not abs(stated_hz - given_hz) <= _SAME_RATE * given_hz:
        log.warning(
            f"{source}: --rate {given_hz:.10g} Hz contradicts the file's own rate of "
            f"{stated_hz:.10g} Hz; using {given_hz:.10g} Hz"
        )
    return float(given_hz)


def on_one_clock(stream: Stream, rate_hz: float) -> list[Segment]:
    """Segments timed from the first sample. One that would overlap follows the one before."""
    stretch = stream.rate_hz / rate_hz if stream.rate_hz and is_rate(stream.rate_hz) else 1.0
    origin_s = next((s.start_s for s in stream.segments if s.frames), 0.0)
    timed, end_s = [], 0.0
    for segment in stream.segments:
        start_s = (segment.start_s - origin_s) * stretch
        start_s = start_s if segment.frames and end_s < start_s < np.inf else end_s
        timed.append(Segment(float(start_s), int(segment.frames)))
        end_s = start_s + segment.frames / rate_hz
    return timed


def choose_recording(source: str, streams: Sequence[Stream], options: ReadOptions) -> Recording:
    stream, columns = choose_channels(source, streams, options)
    if len(columns) > MAX_CHANNELS or len(stream.segments) > MAX_SEGMENTS:
        raise InputError(
            f"{source}: {len(columns):,} channels in {len(stream.segments):,} segments is over "
            f"the limit of {MAX_CHANNELS:,} channels and {MAX_SEGMENTS:,} segments; split it"
        )
    numbers = _choose_segments(source, stream, options.segments)
    rate_hz = _choose_rate(source, stream.rate_hz, options.rate_hz)
    if len(streams) > 1 and options.stream is None and options.channels is None:
        log.info(
            f"{source}: reading {stream.name!r}, the fastest of {len(streams)} streams; "
            "choose another with --stream or --channels"
        )
    if len(numbers) > 1 and options.segments is None:
        log.info(f"{source}: reading all {len(numbers)} segments; choose some with --segments")
    every = columns == list(range(len(stream.channel_numbers)))
    wanted: Columns = slice(None) if every else columns

    def fetch(segment: int, start: int, stop: int) -> np.ndarray:
        if start == stop:
            return stream.fetch(numbers[segment], 0, 1, wanted)[:0]
        return stream.fetch(numbers[segment], start, stop, wanted)

    timed = on_one_clock(stream, rate_hz)
    units = {stream.channel_units[n] for n in columns}
    return Recording(
        source,
        rate_hz,
        tuple(stream.channel_numbers[n] for n in columns),
        tuple(stream.channel_names[n] for n in columns),
        tuple(timed[n] for n in numbers),
        fetch,
        units.pop() if len(units) == 1 else "",
    )
