"""What was understood of a file, for `info`."""

from pathlib import Path
from typing import Any

from spikegate._read.choose import choose_channels, choose_recording, is_rate, on_one_clock
from spikegate._read.formats.detect import open_contents
from spikegate._read.stream import ReadOptions, Stream

_MOST_SEGMENTS_SHOWN = 20


def _stream_facts(stream: Stream, given_hz: float | None, chosen: list[int]) -> dict[str, Any]:
    rate_hz = given_hz or (stream.rate_hz if is_rate(stream.rate_hz) else None)
    frames = sum(segment.frames for segment in stream.segments)
    channels = zip(stream.channel_numbers, stream.channel_names, stream.channel_units, strict=True)
    return {
        "name": stream.name,
        "rate_hz": rate_hz,
        "frames": frames,
        "duration_s": frames / rate_hz if rate_hz else None,
        "channels": [
            {"number": number, "name": name, "unit": unit, "chosen": column in chosen}
            for column, (number, name, unit) in enumerate(channels)
        ],
        "segments": [
            {"start_s": segment.start_s if rate_hz else None, "frames": segment.frames}
            for segment in on_one_clock(stream, rate_hz or 1.0)
        ],
    }


def describe(path: Path, options: ReadOptions) -> dict[str, Any]:
    """Every stream, with the channels that these options choose marked. A rate may be missing."""
    contents = open_contents(path, options)
    chosen, columns = choose_channels(str(path), contents.streams, options)
    if options.rate_hz or is_rate(chosen.rate_hz):
        # For its checks, and its warning if --rate contradicts the file.
        choose_recording(str(path), contents.streams, options)
    return {
        "format": 1,
        "file": str(path),
        "file_format": contents.format,
        "streams": [
            _stream_facts(stream, *((options.rate_hz, columns) if stream is chosen else (None, [])))
            for stream in contents.streams
        ],
    }


def _printable(text: str) -> str:
    """Names come from files, and must not steer the terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def _stream_lines(number: int, stream: dict[str, Any]) -> list[str]:
    channels, segments = stream["channels"], stream["segments"]
    rate, length = "not in the file; give --rate", f"{stream['frames']} samples"
    if stream["rate_hz"]:
        rate, length = f"{stream['rate_hz']:.10g} Hz", f"{stream['duration_s']:.6g} s, {length}"
    lines = [
        "",
        f"Stream {number}: {stream['name']}",
        f"  Rate      {rate}",
        f"  Length    {length}",
        f"  Segments  {len(segments)}",
    ]
    if len(segments) > 1:
        for n, segment in enumerate(segments[:_MOST_SEGMENTS_SHOWN]):
            start = "" if segment["start_s"] is None else f" from {segment['start_s']:.9g} s"
            lines.append(f"    {n:>4}  {segment['frames']} samples{start}")
        if len(segments) > _MOST_SEGMENTS_SHOWN:
            lines.append(f"          and {len(segments) - _MOST_SEGMENTS_SHOWN} more")
    lines.append(f"  Channels  {len(channels)}")
    for channel in channels:
        name = "" if channel["name"] == str(channel["number"]) else channel["name"]
        unit = f"({channel['unit']})" if channel["unit"] else ""
        label = f"{name} {unit}".strip()
        lines.append(f"  {'*' if channel['chosen'] else ' '} {channel['number']:>4}  {label}")
    return lines


def as_text(facts: dict[str, Any]) -> str:
    lines = [f"File    {facts['file']}", f"Format  {facts['file_format']}"]
    for number, stream in enumerate(facts["streams"]):
        lines += _stream_lines(number, stream)
    lines += ["", "* marks the channels that are read with these options."]
    return "\n".join(_printable(line).rstrip() for line in lines)
