from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

import typer

from spikegate._cli.array_options import parse_numbers
from spikegate._cli.reading import with_recording
from spikegate._cli.running import (
    EngineOption,
    MarkersOption,
    OutOption,
    ProfileOption,
    analyse_and_save,
)
from spikegate._methods import SORTERS

if TYPE_CHECKING:
    from spikegate._read.recording import Recording


@with_recording
def run(
    recording: Recording,
    out: OutOption,
    method: Annotated[
        str | None, typer.Option(metavar="NAME", help=f"{', '.join(SORTERS)}. [default: matched]")
    ] = None,
    engine: EngineOption = "model",
    profile: ProfileOption = None,
    markers: MarkersOption = None,
    units: Annotated[
        int | None, typer.Option(metavar="N", help="Template slots for each channel. [default: 16]")
    ] = None,
    threshold_sigma: Annotated[
        float | None,
        typer.Option(metavar="N", help="Not for matched: the threshold, in noise sigmas."),
    ] = None,
    thresholds: Annotated[
        str | None,
        typer.Option(metavar="LOW,HIGH", help="zcf: fixed thresholds, in the file's own unit."),
    ] = None,
    band_hz: Annotated[
        str | None, typer.Option(metavar="LOW,HIGH", help="zcf: the filter. [default: 300,5000]")
    ] = None,
    hold_off_ms: Annotated[
        float | None, typer.Option(metavar="MS", help="zcf: rest after a peak. [default: 1.5]")
    ] = None,
    window_ms: Annotated[
        float | None, typer.Option(metavar="MS", help="zcf-fixed: the window. [default: 2]")
    ] = None,
) -> None:
    """Find which unit fired when, on each channel.

    Example: spikegate sort recording.wav --out results
    """
    analyse_and_save(
        recording,
        out,
        markers,
        design="sorter",
        method=method,
        engine=engine,
        profile=profile,
        units=units,
        threshold_sigma=threshold_sigma,
        thresholds=thresholds and parse_numbers("--thresholds", thresholds, 2),
        band_hz=band_hz and parse_numbers("--band-hz", band_hz, 2),
        hold_off_ms=hold_off_ms,
        window_ms=window_ms,
    )
