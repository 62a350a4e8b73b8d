"""The methods by name. Each lives in one module, which is imported when it is first used."""

from __future__ import annotations

import importlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from spikegate_golden.errors import InputError

if TYPE_CHECKING:
    import numpy as np

    from spikegate._read.scale import Counts
    from spikegate._report.page import Section
    from spikegate._results.result import Result
    from spikegate_golden.instrument import Design

SORTERS = {
    "matched": "_sorter.matched.method:MATCHED",
    "zcf": "_sorter.zcf:ZCF",
    "zcf-fixed": "_sorter.zcf:ZCF_FIXED",
    "window": "_sorter.classic.window:WINDOW",
    "peak": "_sorter.classic.valenti:PEAK",
    "rms": "_sorter.classic.valenti:RMS",
    "weighted-rms": "_sorter.classic.valenti:WEIGHTED_RMS",
    "pca": "_sorter.classic.valenti:PCA",
    "pcb": "_sorter.classic.valenti:PCB",
}
VELOCITY_METHODS = {
    "energy": "_velocity.energy:ENERGY",
    "vsd": "_velocity.vsd:VSD",
    "image": "_velocity.image.method:IMAGE",
}


@dataclass(frozen=True)
class Method:
    """How to learn settings from a recording, and how to find spikes with them."""

    design: Design
    # A frozen dataclass of numbers, strings and tuples: it is stored in profile.json.
    settings_type: type
    # learn(counts, **options) -> settings. Its keyword-only parameters are the method's options.
    learn: Callable[..., Any]
    # Host methods: find(counts, settings) yields rows of spikes.csv, in order and in bounded
    # chunks, at least one. Chip methods have none: their settings are a `ChipSettings`.
    find: Callable[[Counts, Any], Iterator[np.ndarray]] | None = None
    # For a host method that the chip can run with some settings: their chip form, or None.
    chip_form: Callable[[Any], Any] | None = None
    # What the report shows beyond the parts common to the design.
    sections: Callable[[Result], list[Section]] | None = None
    # Slower recordings are refused, and faster ones decimated.
    min_rate_hz: float = 5_000.0
    max_rate_hz: float = 60_000.0


def method_named(name: str) -> Method:
    places = SORTERS | VELOCITY_METHODS
    if name not in places:
        raise InputError(f"there is no method {name!r}; choose from {', '.join(places)}")
    module, attribute = places[name].split(":")
    method: Method = getattr(importlib.import_module(f"spikegate.{module}"), attribute)
    return method
