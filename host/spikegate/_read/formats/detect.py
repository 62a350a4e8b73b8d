"""Chooses the reader for a path."""

from pathlib import Path

from spikegate._read.formats.binary import read_npy, read_npz, read_raw
from spikegate._read.formats.matlab import read_matlab
from spikegate._read.formats.neo_formats import neo_readers, read_with_neo
from spikegate._read.formats.wav import read_sound
from spikegate._read.stream import Contents, ReadOptions
from spikegate_golden.errors import InputError


def open_contents(path: Path, options: ReadOptions) -> Contents:
    if not path.exists():
        raise InputError(f"{path}: there is no such file; check the path")
    readers = {".npy": read_npy, ".npz": read_npz, ".mat": read_matlab, ".wav": read_sound}
    if path.suffix in readers:
        return readers[path.suffix](path, options)
    return (read_with_neo if neo_readers(path.suffix) else read_raw)(path, options)
