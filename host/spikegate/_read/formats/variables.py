"""Finds the signal and its rate among the named arrays of a MATLAB, HDF5 or .npz file."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from spikegate._progress import log
from spikegate._read.arrays import Array, Table
from spikegate._read.stream import ReadOptions, Stream, listing
from spikegate._read.timebase import names_time, rate_from_interval, seconds_per_unit
from spikegate_golden.errors import InputError

# Longer cell and structure arrays are lists of trials or spikes, and are not searched.
MAX_CELLS = 256
_SIGNAL_NAMES = {"data", "signal", "signals", "samples", "rawdata", "raw", "trace", "traces"}
_RATE_NAME = re.compile(r"(sr|fs|sf|sfreq|s?rate|samp(le|ling)?(rate|freq|frequency))(hz)?")
# Wave_clus gives samplingInterval in ms, and Spike2's export gives interval in s.
_INTERVAL_UNITS_S = {"samplinginterval": 1e-3, "interval": 1.0, "dt": 1.0}
# Anything this much smaller than the largest array is a side table, such as spike times.
_SIDE_TABLE_RATIO = 20


@dataclass(frozen=True)
class Variable:
    name: str  # fields of structures and groups are joined by dots
    shape: tuple[int, ...]
    load: Callable[[], Array]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def parent(self) -> str:
        return self.name.rpartition(".")[0]

    @property
    def leaf(self) -> str:
        return self.name.rpartition(".")[2]

    @property
    def key(self) -> str:
        return self.leaf.replace("_", "").casefold()

    def values(self) -> np.ndarray:
        array = self.load()
        return np.ravel(array[(slice(None),) if array.shape else ()]).astype(float)


def _described(variables: Sequence[Variable]) -> str:
    return listing([f"{v.name} ({' x '.join(map(str, v.shape))})" for v in variables])


def _is_time(path: Path, variable: Variable) -> bool:
    return max(variable.shape) == variable.size and (
        Table(str(path), variable.load()).rises_like_time()
    )


def _signal(path: Path, variables: Sequence[Variable], wanted: str | None) -> Variable:
    arrays = sorted((v for v in variables if v.size > 1), key=lambda v: -v.size)
    if wanted is not None:
        name = wanted.strip("/").replace("/", ".")
        for matches in (
            [v for v in variables if v.name == name],
            [v for v in arrays if v.parent == name][:1],
            [v for v in arrays if v.leaf == name],
        ):
            if len(matches) == 1:
                return matches[0]
        raise InputError(
            f"{path}: there is no numeric variable {wanted!r}; "
            f"give --variable one of: {_described(arrays) or 'none'}"
        )
    if not arrays:
        raise InputError(f"{path}: holds no array of numbers; save the signal as a plain matrix")
    large = [v for v in arrays if v.size * _SIDE_TABLE_RATIO > arrays[0].size]
    contested = len(large) > 1
    if contested:
        named = [v for v in large if v.key in _SIGNAL_NAMES]
        large = named or [v for v in large if not _is_time(path, v)] or large
    if len(large) > 1:
        raise InputError(
            f"{path}: several variables could be the signal; "
            f"choose one with --variable: {_described(large)}"
        )
    if contested:
        log.info(f"{path}: reading the variable {large[0].name!r}; choose another with --variable")
    return large[0]


def stated_rate(variables: Sequence[Variable], beside: str = "") -> float | None:
    """The rate among the scalars, first those in the structure `beside`."""
    scalars = [v for v in variables if v.size == 1]
    scalars.sort(key=lambda v: (v.parent != beside, v.name.count("."), v.key in _INTERVAL_UNITS_S))
    for scalar in scalars:
        if _RATE_NAME.fullmatch(scalar.key):
            return float(scalar.values()[0])
        if scalar.key in _INTERVAL_UNITS_S:
            interval = float(scalar.values()[0])
            # Nothing is sampled at over 5 MHz: such an interval is in seconds after all.
            in_seconds = interval <= 2e-4
            return rate_from_interval(interval, 1 if in_seconds else _INTERVAL_UNITS_S[scalar.key])
    return None


def variable_stream(path: Path, variables: Sequence[Variable], options: ReadOptions) -> Stream:
    signal = _signal(path, variables, options.variable)
    table = Table(str(path), signal.load())
    stream = table.guess_stream(stated_rate(variables, signal.parent), options.rate_hz)
    if stream.rate_hz is None:
        for other in variables:
            fits = other is not signal and other.size == table.frames > 1
            if fits and names_time(other.leaf) and _is_time(path, other):
                times = Table(str(path), other.load()).time_column(0, seconds_per_unit(other.leaf))
                stream = table.stream(*times.timing(options.rate_hz))
                break
    return replace(stream, name=signal.name)
