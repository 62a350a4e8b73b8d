"""Opens a recording, whatever holds it."""

import os
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from spikegate._progress import collect_notices
from spikegate._read.arrays import Table
from spikegate._read.choose import choose_recording, require_rate
from spikegate._read.formats.detect import open_contents
from spikegate._read.formats.spikeinterface import is_spikeinterface, spikeinterface_stream
from spikegate._read.recording import Recording
from spikegate._read.stream import ReadOptions, Stream
from spikegate_golden.errors import InputError


def read(
    path: str | os.PathLike[str],
    *,
    rate_hz: float | None = None,
    channels: str | int | Sequence[str | int] | None = None,
    stream: str | int | None = None,
    segments: str | int | Sequence[int] | None = None,
    variable: str | None = None,
    dtype: str | None = None,
    channel_count: int | None = None,
    header_bytes: int = 0,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Recording:
    """Opens a file or a recording's folder. Samples are read when they are asked for.

    rate_hz: needed where the file has none. If it contradicts the file it wins, with a warning.
    channels: zero-based numbers, ranges or names, as "0,2-5" or [0, "Vm2"]. Default: all
        those of the fastest stream.
    stream, segments: a stream's name or number, and which sweeps to read. Default: all sweeps.
    variable: the array of a MATLAB, HDF5 or .npz file that holds the signal.
    dtype, channel_count, header_bytes: the layout of raw binary, whose channels are interleaved.
    encoding, decimal: a text file's encoding and decimal mark, where they are ambiguous.

    Raises InputError, which names the cause and the remedy, if the file cannot be used.
    """
    path = Path(path).expanduser()
    options = ReadOptions(
        rate_hz,
        channels,
        stream,
        segments,
        variable,
        dtype if dtype is None or isinstance(dtype, str) else np.dtype(dtype).str,
        channel_count,
        header_bytes,
        encoding,
        decimal,
    )
    with collect_notices() as notices:
        recording = choose_recording(str(path), open_contents(path, options).streams, options)
    given = {
        name: _plain(value)
        for name, value in asdict(options).items()
        if value is not getattr(ReadOptions, name)
    }
    return replace(
        recording,
        name=path.absolute().name or str(path),
        path=path.resolve(),
        options=given,
        notices=tuple(notices),
    )


def _plain(value: Any) -> Any:
    """Python's own numbers and lists in place of NumPy's, ranges and tuples."""
    return np.asarray(value).tolist() if np.ndim(value) == 0 else [_plain(item) for item in value]


def _own_stream(recording: Recording) -> Stream:
    return Stream(
        "signal",
        recording.rate_hz,
        recording.channel_numbers,
        recording.channel_names,
        (recording.unit,) * len(recording.channel_numbers),
        recording.segments,
        lambda segment, start, stop, columns: recording.samples(start, stop, segment)[:, columns],
    )


def _array_stream(source: Any, rate_hz: float | None) -> Stream:
    if np.ma.is_masked(source):
        raise InputError("array: some samples are masked; fill or cut them")
    try:
        array = np.asarray(source)
    except (TypeError, ValueError) as error:
        raise InputError(f"array: its rows must be numbers, and equally long ({error})") from error
    if array.dtype == object and not array.shape:
        raise InputError(
            f"a {type(source).__name__} is not a recording; give an array of samples, a path, "
            "what spikegate.read returns, or a SpikeInterface recording"
        )
    return Table("array", array).guess_stream(None, rate_hz)


def as_recording(source: Any, rate_hz: float | None = None) -> Recording:
    """From a Recording, a path, an array of samples or a SpikeInterface recording."""
    if isinstance(source, str | os.PathLike):
        return read(source, rate_hz=rate_hz)
    options = ReadOptions(rate_hz)
    if rate_hz is not None:
        require_rate(source.name if isinstance(source, Recording) else "array", rate_hz)
    if isinstance(source, Recording):
        if rate_hz is None or rate_hz == source.rate_hz:
            return source
        retimed = choose_recording(source.name, [_own_stream(source)], options)
        given = {**source.options, "rate_hz": retimed.rate_hz}
        return replace(retimed, path=source.path, options=given)
    if is_spikeinterface(source):
        return choose_recording(type(source).__name__, [spikeinterface_stream(source)], options)
    return choose_recording("array", [_array_stream(source, rate_hz)], options)
