"""Tables of times: the truth that a result is scored against, and markers."""

import math
import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from spikegate._progress import log
from spikegate._read.choose import require_rate
from spikegate._read.formats.detect import require_file
from spikegate._read.formats.wave_clus import read_wave_clus_truth
from spikegate._read.stream import MAX_LOADED_BYTES, listing
from spikegate._read.text.sheet import Sheet, is_comment, is_in_seconds, is_missing, open_sheet
from spikegate._read.timebase import names_count, names_time, seconds_per_unit, words_of
from spikegate_golden.errors import InputError

# In order of preference. A heading names a role if one of its words is listed.
_ROLE_WORDS = {
    "velocity": ("velocity", "speed", "cv"),
    "channel": ("channel", "chan", "ch", "electrode"),
    "unit": ("unit", "cluster", "neuron", "class", "cell", "label", "id"),
    "marker": ("marker", "label", "event", "name", "code", "comment", "id"),
}
_TIME_WORDS = ("onset", "start", "latency")
# A row of text takes about this many times its size once it is split into cells.
_EXPANSION = 16


def _time_column(names: list[str]) -> int | None:
    tests: list[Callable[[str], bool]] = [
        lambda name: names_time(name) and seconds_per_unit(name) is not None,
        names_time,
        lambda name: any(word in _TIME_WORDS for word in words_of(name)),
        lambda name: names_count(name) and words_of(name) != ["index"],
    ]
    return next((n for test in tests for n, name in enumerate(names) if test(name)), None)


@dataclass(frozen=True)
class _Table:
    sheet: Sheet
    names: list[str]  # empty if there is no row of names
    rows: list[tuple[int, list[str]]]  # each with its line number
    time: int

    @property
    def others(self) -> list[int]:
        width = len(self.names) or max(len(cells) for _, cells in self.rows)
        return [n for n in range(width) if n != self.time]

    def find(self, role: str, but: int | None = None) -> int | None:
        columns = [n for n in self.others if self.names and n != but]
        return next(
            (n for word in _ROLE_WORDS[role] for n in columns if word in words_of(self.names[n])),
            None,
        )

    def texts(self, column: int) -> list[str]:
        return [cells[column] if column < len(cells) else "" for _, cells in self.rows]

    def numbers(self, column: int, what: str, whole: bool = False) -> np.ndarray:
        values = []
        for (line, _), text in zip(self.rows, self.texts(column), strict=True):
            value = self.sheet.number(text)
            if value is None or not math.isfinite(value) or (whole and not _is_whole(value)):
                found = f"is {text[:40]!r}" if text else "is missing"
                kind = "whole number" if whole else "number"
                raise self.sheet.error(line, f"the {what} {found}; give a {kind} or cut the row")
            values.append(value)
        return np.array(values)

    def times_s(self, rate_hz: float | None) -> np.ndarray:
        times = self.numbers(self.time, "time")
        if any(map(is_in_seconds, self.texts(self.time))):
            return times
        name = self.names[self.time] if self.names else ""
        if unit_s := seconds_per_unit(name):
            return times * unit_s if unit_s >= 1 else times / round(1 / unit_s)
        counted = len(times) > 0 and times.max() > 10_000 and not (times % 1).any()
        if not names_count(name) and not counted:
            return times
        if rate_hz is None:
            raise InputError(
                f"{self.sheet.path}: the times seem to be sample numbers, and the rate is unknown; "
                "give them in a column named time_s or time_ms"
            )
        if not names_count(name):
            log.warning(
                f"{self.sheet.path}: the times are taken as sample numbers; "
                "if that is wrong, name their column time_s or time_ms"
            )
        return times / rate_hz


def _is_whole(value: float) -> bool:
    return abs(value) < 2**31 and value.is_integer()


def _unnamed_time_column(sheet: Sheet, rows: list[list[str]]) -> int | None:
    """The first column with fractions in it, or else the first that is numbers throughout."""
    numeric = []
    for n in range(max(map(len, rows), default=0)):
        values = [sheet.number(cells[n]) if n < len(cells) else None for cells in rows]
        known = [value for value in values if value is not None]
        if len(known) > len(values) / 2:
            numeric.append((all(map(_is_whole, known)), n))
    return min(numeric)[1] if numeric else None


def _read_table(path: Path) -> _Table:
    if path.stat().st_size > MAX_LOADED_BYTES // _EXPANSION:
        raise InputError(
            f"{path}: is over the limit of {MAX_LOADED_BYTES // _EXPANSION >> 20} MiB "
            "for a table of times; split it"
        )
    sheet = open_sheet(path)
    names: list[str] = []
    rows: list[tuple[int, list[str]]] = []
    for first, lines in sheet.chunks():
        for number, line in enumerate(lines, first):
            cells = sheet.cells(line)
            if sheet.separator is None:
                cells = re.sub(r"\t(?=[(\[])", " ", "\t".join(cells)).split("\t") if cells else []
            if not cells or cells == names or (rows and is_comment(line)):
                continue
            wordy = all(sheet.number(cell) is None for cell in cells)
            if wordy and not rows and _are_units(cells, names):
                names = [f"{a} {b}" for a, b in zip(names, cells + [""] * len(names), strict=False)]
            elif wordy and _time_column(cells) is not None and not (names and rows):
                if not (names and is_comment(line)):
                    names, rows = cells, []
            elif not is_comment(line) and (rows or names or not wordy):
                rows.append((number, cells))
    time = _time_column(names) if names else _unnamed_time_column(sheet, [c for _, c in rows])
    if time is None:
        raise InputError(f"{path}: has no column of times; give a table with a time_s column")
    table = _Table(sheet, names, rows, time)
    for number, cells in rows:
        if names and len(cells) > len(names) and sheet.number(cells[-1]) is not None:
            raise sheet.error(
                number, f"has {len(cells)} values under {len(names)} names; check its separators"
            )
    return table


def _are_units(cells: list[str], names: list[str]) -> bool:
    time = _time_column(names)
    if time is None or time >= len(cells) or len(words_of(cells[time])) != 1:
        return False
    return seconds_per_unit(cells[time]) is not None or names_count(cells[time])


def _unit_numbers(table: _Table, column: int) -> np.ndarray:
    texts = table.texts(column)
    words = [t for t in set(texts) if table.sheet.number(t) is None and not is_missing(t)]
    if not words or "" in texts:
        return table.numbers(column, "unit", whole=True)
    labels = sorted(set(texts), key=lambda t: (re.sub(r"\d+", lambda m: m[0].zfill(9), t), t))
    numbers = {label: n for n, label in enumerate(labels, 1)}
    log.info(f"{table.sheet.path}: units {listing([f'{n} = {t}' for t, n in numbers.items()])}")
    return np.array([numbers[text] for text in texts])


def _in_time_order(**columns: np.ndarray) -> np.ndarray:
    rows = np.empty(len(columns["time_s"]), [(name, c.dtype) for name, c in columns.items()])
    for name, column in columns.items():
        rows[name] = column
    return rows[np.argsort(rows["time_s"], kind="stable")]


def _unit_truth(
    time_s: np.ndarray, channel: np.ndarray | int, unit: np.ndarray | int
) -> np.ndarray:
    whole = np.zeros(len(time_s), np.int64)
    return _in_time_order(
        time_s=time_s, channel=whole + np.int64(channel), unit=whole + np.int64(unit)
    )


def read_truth(path: str | os.PathLike[str], rate_hz: float | None = None) -> np.ndarray:
    """Rows of time_s with channel and unit, or with velocity_m_s, in time order.

    `rate_hz` serves only where the times are sample numbers and the file gives no rate.
    """
    path = Path(path)
    require_file(path)
    if rate_hz is not None:
        require_rate(str(path), rate_hz)
    if path.suffix.lower() == ".mat":
        time_s, units = read_wave_clus_truth(path, rate_hz)
        return _unit_truth(time_s, 0, units)
    table = _read_table(path)
    time_s = table.times_s(rate_hz)
    if (velocity := table.find("velocity")) is not None:
        return _in_time_order(time_s=time_s, velocity_m_s=table.numbers(velocity, "velocity"))
    channel = table.find("channel")
    unit = table.find("unit", but=channel)
    if not table.names and table.others:
        if len(table.others) > 1:
            raise InputError(
                f"{path}: its columns have no names that spikegate knows; "
                "add a first row such as time_s,channel,unit"
            )
        unit = table.others[0]
    elif unit is None and (unknown := [table.names[n] for n in table.others if n != channel]):
        log.warning(f"{path}: none of {listing(unknown)} is named unit, so all spikes are unit 1")
    return _unit_truth(
        time_s,
        0 if channel is None else table.numbers(channel, "channel", whole=True),
        1 if unit is None else _unit_numbers(table, unit),
    )


def read_markers(path: str | os.PathLike[str]) -> np.ndarray:
    """Rows of time_s and marker, which is text, in time order."""
    path = Path(path)
    require_file(path)
    table = _read_table(path)
    time_s, column = table.times_s(None), table.find("marker")
    if column is None:
        column = next((n for n in table.others if not table.names or table.names[n]), None)
    labels = np.array(["1"] * len(time_s) if column is None else table.texts(column), str)
    # Backyard Brains' Spike Recorder keeps its own spikes and thresholds among the markers.
    kept = np.array([not re.match(r"_(ch\d+_)?neuron\d", label) for label in labels], bool)
    return _in_time_order(time_s=time_s[kept], marker=labels[kept])
