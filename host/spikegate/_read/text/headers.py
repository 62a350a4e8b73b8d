"""What the lines above the numbers say: names, units, the rate and the start."""

import re
from dataclasses import dataclass
from datetime import datetime

from spikegate._read.text.sheet import Sheet, is_comment, parse_number
from spikegate._read.timebase import rate_from_interval, seconds_per_unit

_NUMBER = r"(\d{1,3}(?:[ ,]\d{3})+(?![\d.]|\s*k)|\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)"
_BETWEEN = r"(?:[ _]?[(\[]?(k?hz|[mµμu]?s)[)\]]?)?[\s:=,;\"]+"
_RATE = re.compile(
    r"(?:\b(?:sampl(?:e|ing)|scan)[ _]?(?:rate|freq(?:uency)?)|\bfs|\bsr|^\W*rate)"
    rf"{_BETWEEN}{_NUMBER}\s*(k?hz|k?s/s)?",
    re.I,
)
_INTERVAL = re.compile(
    rf"(?:^\W*interval|\bsampl(?:e|ing)[ _]?(?:interval|period)|\bdt){_BETWEEN}"
    r"(\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)\s*([mµμu]?s\b)?",
    re.I,
)
_UNIT = r"[nµμump]?[VA]|(?:micro|milli)?volts?|[mµμu]?s(?:ec(?:onds?)?)?|counts|a\.?u\.?|-+"
_IS_UNIT = re.compile(rf"[(\[]?(?:{_UNIT})[)\]]?", re.I)
_NAME_WITH_UNIT = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]")


@dataclass(frozen=True)
class Header:
    format: str
    # For each cell of a row.
    names: list[str]
    units: list[str]
    rate_hz: float | None = None
    # Where each block has its own header: the time of day of its zero, and its first sample.
    clock_s: float | None = None
    offset_s: float = 0.0


def _padded(cells: list[str], width: int) -> list[str]:
    return (cells + [""] * width)[:width]


def _number(cells: list[str]) -> float | None:
    """The first value of a header line, whose decimal mark need not be the table's."""
    return parse_number(cells[0].replace(",", "."), ".") if cells else None


def _stated_rate(lines: list[str]) -> float | None:
    for line in lines:
        if found := _RATE.search(line[:1000]):
            grouped = re.fullmatch(r"\d{1,3}([ ,]\d{3})+", found[2])
            kilo = (found[3] or found[1] or "").lower().startswith("k")
            digits = re.sub("[ ,]", "", found[2]) if grouped and not kilo else found[2]
            return float(digits.replace(" ", "").replace(",", ".")) * (1e3 if kilo else 1)
        if found := _INTERVAL.search(line[:1000]):
            unit_s = seconds_per_unit(found[3] or found[1] or "s") or 1.0
            return rate_from_interval(float(found[2].replace(",", ".")), unit_s)
    return None


def _labchart(keyed: dict[str, list[str]], lines: list[str], width: int) -> Header:
    titles = keyed.get("ChannelTitle=", [])
    # The time, and the date before it, are optional columns without titles.
    lead = ["Time"] * max(0, width - len(titles)) if titles else []
    ranges = [text.partition(" ")[2] for text in _padded(keyed.get("Range=", []), len(titles))]
    named = _padded(keyed.get("UnitName=", []), len(titles))
    units = [a if a not in ("", "*") else b for a, b in zip(named, ranges, strict=True)]
    days = _number(keyed.get("ExcelDateTime=", []))
    return Header(
        "LabChart text",
        _padded(lead + titles, width),
        _padded(["s"] * len(lead) + units, width),
        _stated_rate(lines),
        None if days is None else days * 86_400,
    )


def _labview(keyed: dict[str, list[str]], width: int) -> Header:
    names = ["Time" if name == "X_Value" else name for name in ["X_Value", *keyed["X_Value"]]]
    names = _padded(names, width)
    labels = iter([label for label in keyed.get("Y_Unit_Label", []) if label])
    interval_s, clock_s = _number(keyed.get("Delta_X", [])), _number(keyed.get("Time", []))
    try:
        day = datetime.strptime(keyed.get("Date", [""])[0], "%Y/%m/%d").toordinal()
    except (ValueError, IndexError):
        day = 0
    offset_s = _number(keyed.get("X0", [])) or 0.0
    return Header(
        "LabVIEW measurement",
        names,
        ["s" if name == "Time" else next(labels, "") for name in names],
        rate_from_interval(interval_s) if interval_s else None,
        None if clock_s is None else day % 1000 * 86_400 + clock_s,
        offset_s,
    )


def _plain(sheet: Sheet, lines: list[str], width: int) -> Header:
    names, units = [""] * width, [""] * width

    def doubt(line: str) -> tuple[bool, bool]:
        return is_comment(line), any(sheet.number(c) is not None for c in sheet.cells(line))

    # The nearest line names the columns; a comment or a line with numbers only if no other does.
    for line in sorted(reversed(lines), key=doubt):
        cells = sheet.cells(line)
        if sheet.separator is None and len(cells) > width:
            joined = re.sub(r"\t(?=[(\[])", " ", "\t".join(cells))
            cells = [" ".join(cells)] if width == 1 else joined.split("\t")
            cells = cells if len(cells) == width else re.split(r"\s{2,}|\t", line.strip("#% \t"))
        if _stated_rate([line]) is not None:
            continue
        if (
            len(cells) <= width
            and not any(units)
            and all(map(_IS_UNIT.fullmatch, filter(None, cells)))
        ):
            units = _padded([cell.strip("()[]-") for cell in cells], width)
        elif len(cells) == width or (len(cells) > width > 1 and not is_comment(line)):
            names = cells[:width]
            break
    for n, name in enumerate(names):
        if (parts := _NAME_WITH_UNIT.fullmatch(name[:200])) and _IS_UNIT.fullmatch(parts[2]):
            names[n], units[n] = parts[1], parts[2]
    return Header("text", names, units, _stated_rate(lines))


def read_header(sheet: Sheet, lines: list[str], width: int) -> Header:
    keyed = {cells[0]: cells[1:] for cells in map(sheet.cells, lines)}
    if "Interval=" in keyed:
        return _labchart(keyed, lines, width)
    if "X_Value" in keyed:
        return _labview(keyed, width)
    return _plain(sheet, lines, width)
