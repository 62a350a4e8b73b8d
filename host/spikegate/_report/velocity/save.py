"""Writes the folder of `contrast` or `spectrum`: a page and its tables."""

import tempfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from spikegate._results.columns import write_csv
from spikegate._results.folder import REPORT, SUMMARY, require_writable
from spikegate_golden.errors import InputError


def save_analysis(out: Path, page: str, tables: Mapping[str, np.ndarray]) -> None:
    """No file is replaced until all are written."""
    if (out / SUMMARY).exists():
        raise InputError(f"{out} holds a result, whose report would be lost; choose another --out")
    require_writable(out)
    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".writing-", dir=out) as scratch:
        Path(scratch, REPORT).write_text(page, "utf-8")
        for name, rows in tables.items():
            write_csv(Path(scratch, name), rows.dtype, [rows])
        for name in (*tables, REPORT):
            Path(scratch, name).replace(out / name)
