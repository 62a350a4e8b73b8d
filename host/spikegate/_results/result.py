"""The outcome of a run, and its folder."""

import os
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from spikegate._progress import progress
from spikegate._read.scale import Counts
from spikegate._read.tables import read_markers
from spikegate._results import columns, folder
from spikegate._results.profile import Profile
from spikegate._results.spool import Spool
from spikegate._results.stored import write_json
from spikegate._results.summary import Summary
from spikegate_golden.errors import InputError

_READ_BYTES = 1 << 20


class Result:
    """Spikes, with the `profile` that found them and a `summary` that has run.json's fields.

    `markers` has the rows of markers.csv. `sort`, `velocity` and `load_result` give one.
    """

    def __init__(
        self,
        spikes: Spool,
        profile: Profile,
        summary: Summary,
        markers: np.ndarray | None = None,
        counts: Counts | None = None,
        capture: Spool | Path | None = None,
    ) -> None:
        self._spikes, self._capture, self._counts = spikes, capture, counts
        self.profile = profile
        self.markers = np.empty(0, columns.MARKERS) if markers is None else markers
        sorter = summary.design == "sorter"
        self.summary = replace(
            summary,
            duration_s=sum(end - start for start, end in summary.spans_s),
            spikes=spikes.count,
            unsorted=sum(int((rows["unit"] == 0).sum()) for rows in self.chunks()) if sorter else 0,
            markers=len(self.markers),
        )

    def __repr__(self) -> str:
        return f"<Result of {self.profile.method} on {self.summary.source}: {self.count} spikes>"

    @property
    def count(self) -> int:
        return self._spikes.count

    @cached_property
    def spikes(self) -> np.ndarray:
        """The rows of spikes.csv, as a structured array."""
        return self._spikes.read()

    def chunks(self) -> Iterator[np.ndarray]:
        """The same rows, a bounded number at a time."""
        return self._spikes.chunks()

    def save(self, out: str | os.PathLike[str]) -> None:
        """Writes the result folder. An earlier result there is replaced whole, or not at all."""
        from spikegate._report.write import write_report

        with progress("Writing the result", None), folder.staged(Path(out)) as stage:
            if self._capture is not None:
                with (stage / folder.CAPTURE).open("wb") as file:
                    file.writelines(capture_chunks(self._capture))
            columns.write_csv(stage / folder.SPIKES, self._spikes.dtype, self.chunks())
            if len(self.markers):
                columns.write_markers(stage / folder.MARKERS, self.markers)
            self.profile.save(stage / folder.PROFILE)
            write_report(self, stage / folder.REPORT)
            original = self.summary.original_capture or folder.holds_original_capture(Path(out))
            write_json(stage / folder.SUMMARY, vars(self.summary) | {"original_capture": original})

    def _set_markers(self, markers: np.ndarray) -> None:
        self.markers, self.summary = markers, replace(self.summary, markers=len(markers))

    def to_sorting(self) -> Any:
        """The labelled spikes as a SpikeInterface Sorting. Needs the `spikeinterface` extra."""
        from spikegate._export.spikeinterface import to_sorting

        return to_sorting(self)


def capture_chunks(capture: Spool | Path) -> Iterator[bytes]:
    if isinstance(capture, Spool):
        yield from (chunk.tobytes() for chunk in capture.chunks())
    else:
        with capture.open("rb") as file:
            yield from iter(lambda: file.read(_READ_BYTES), b"")


def load_result(path: str | os.PathLike[str]) -> Result:
    """Opens a result folder."""
    place = Path(path)
    for name in (folder.SUMMARY, folder.PROFILE, folder.SPIKES):
        if not (place / name).is_file():
            raise InputError(
                f"{place} has no {name}; give a folder that sort, velocity, record or decode wrote"
            )
    summary = Summary.load(place / folder.SUMMARY)
    marker_file, capture = place / folder.MARKERS, place / folder.CAPTURE
    return Result(
        Spool(columns.read_csv(place / folder.SPIKES)),
        Profile.load(place / folder.PROFILE),
        summary,
        read_markers(marker_file) if marker_file.exists() else None,
        capture=capture if capture.exists() else None,
    )
