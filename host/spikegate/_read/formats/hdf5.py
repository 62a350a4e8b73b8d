"""HDF5 files: NWB, MATLAB v7.3 and plain ones. Links to other files are never followed."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from spikegate._read.arrays import Table
from spikegate._read.formats.variables import MAX_CELLS, Variable, variable_stream
from spikegate._read.recording import Segment
from spikegate._read.stream import Columns, Contents, ReadOptions, Stream, blaming, calibrated
from spikegate_golden.errors import InputError

_NWB_SIGNALS = ("ElectricalSeries", "TimeSeries", "CurrentClampSeries", "VoltageClampSeries")
_UNIT_SYMBOLS = {"volts": "V", "amperes": "A"}


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _items(file: h5py.File) -> list[Any]:
    items: list[Any] = []
    file.visititems(lambda _, item: items.append(item))
    return items


def _whole(path: Path, dataset: h5py.Dataset) -> h5py.Dataset:
    """HDF5 reads what was never written as zeros, however much a header claims."""
    if dataset.external or dataset.is_virtual:
        raise InputError(f"{path}: {dataset.name} is stored in other files; save it in this one")
    written = dataset.id.get_storage_size() > 0 or dataset.size == 0
    if dataset.chunks:
        needed = math.prod(-(-a // b) for a, b in zip(dataset.shape, dataset.chunks, strict=True))
        written = dataset.id.get_num_chunks() >= needed
    if not written:
        raise InputError(
            f"{path}: {dataset.name} claims the shape {dataset.shape}, but not all of it was "
            "written; the recording was cut short. Export it again"
        )
    return dataset


def _variables(path: Path, name: str, item: Any, depth: int = 3) -> Iterator[Variable]:
    if not isinstance(item, h5py.Dataset) or item.shape is None or "MATLAB_empty" in item.attrs:
        return
    if item.dtype.kind in "iuf":
        if _text(item.attrs.get("MATLAB_class")) not in ("char", "logical"):
            yield Variable(name, item.shape, partial(_whole, path, item))
    elif h5py.check_ref_dtype(item.dtype) and item.size <= MAX_CELLS and depth:
        for n, reference in enumerate(np.ravel(item[()]), 1):
            if reference:
                member = f"{name}{{{n}}}" if item.size > 1 else name
                yield from _variables(path, member, item.file[reference], depth - 1)


def hdf5_variables(path: Path) -> list[Variable]:
    variables: list[Variable] = []
    with blaming(path, "an HDF5 file"):
        file = h5py.File(path, "r", locking=False)
        for item in [file, *_items(file)]:
            name = item.name.strip("/").replace("/", ".")
            if name.startswith("#"):
                continue
            variables += _variables(path, name, item)
            owner = name if isinstance(item, h5py.Group) else name.rpartition(".")[0]
            for key in item.attrs:
                if not key.startswith("MATLAB_") and item.attrs.get_id(key).dtype.kind in "iuf":
                    value = np.asarray(item.attrs[key])
                    if value.size == 1:
                        variables.append(Variable(f"{owner}.{key}".lstrip("."), (), value.copy))
    return variables


def _nwb_names(series: h5py.Group, channels: int) -> list[str]:
    if "electrodes" not in series or series["electrodes"].shape != (channels,):
        return []
    electrodes = series.file[series["electrodes"].attrs["table"]]
    column = next(name for name in ("channel_name", "label", "id") if name in electrodes)
    return [_text(name) for name in electrodes[column][()][series["electrodes"][()]]]


def _nwb_stream(path: Path, series: h5py.Group, options: ReadOptions) -> Stream:
    data = _whole(path, series["data"])
    table = Table(str(path), data, time_axis=0)
    segments: tuple[Segment, ...] = ()
    if "starting_time" in series:
        rate_hz: float | None = float(series["starting_time"].attrs["rate"])
    else:
        times = Table(str(path), _whole(path, series["timestamps"]), time_axis=0)
        if times.frames != table.frames:
            raise ValueError(f"{series.name} has {times.frames} times for {table.frames} samples")
        rate_hz, segments = times.time_column(0, unit_s=1.0).timing(options.rate_hz)
    gains = np.full(table.width, float(data.attrs.get("conversion", 1)))
    gains *= series["channel_conversion"][()] if "channel_conversion" in series else 1
    offsets = np.full(table.width, float(data.attrs.get("offset", 0)))
    unit = _text(data.attrs.get("unit", ""))
    units = [_UNIT_SYMBOLS.get(unit, unit)] * table.width
    stored = table.stream(rate_hz, segments, names=_nwb_names(series, table.width), units=units)

    def fetch(segment: int, start: int, stop: int, columns: Columns) -> np.ndarray:
        values = stored.fetch(segment, start, stop, columns)
        return calibrated(values, gains[columns], offsets[columns])

    return replace(stored, name=series.name.strip("/").removeprefix("acquisition/"), fetch=fetch)


def _nwb_streams(path: Path, file: h5py.File, options: ReadOptions) -> list[Stream]:
    """The extracellular series; failing those, any other that is sampled evenly."""
    found = [
        (kind, item)
        for item in _items(file)
        if (kind := _text(item.attrs.get("neurodata_type"))) in _NWB_SIGNALS
        and item["data"].dtype.kind in "iuf"
        and item["data"].size
        and item["data"].ndim <= 2
    ]
    chosen = [item for kind, item in found if kind == _NWB_SIGNALS[0]]
    chosen = chosen or [item for _, item in found if "starting_time" in item]
    if not chosen:
        raise InputError(
            f"{path}: holds no ElectricalSeries or other sampled signal; "
            "give the NWB file with the raw acquisition"
        )
    return [_nwb_stream(path, series, options) for series in chosen]


def read_hdf5(path: Path, options: ReadOptions) -> Contents:
    with blaming(path, "an HDF5 file"):
        file = h5py.File(path, "r", locking=False)
        if "nwb_version" in file.attrs:
            return Contents("NWB", _nwb_streams(path, file, options))
        kind = "MATLAB v7.3" if file.userblock_size and path.suffix.lower() == ".mat" else "HDF5"
        return Contents(kind, [variable_stream(path, hdf5_variables(path), options)])
