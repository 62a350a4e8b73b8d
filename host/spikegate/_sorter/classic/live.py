"""Any sorting as a `matched` profile, so that a board can label the same units live."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from spikegate._progress import log
from spikegate._read.recording import Recording
from spikegate._read.scale import Counts
from spikegate._results import folder
from spikegate._results.profile import Profile
from spikegate._results.result import load_result
from spikegate._run import apply_profile, counts_for
from spikegate._sorter.matched.method import settings_from_spikes
from spikegate._truth.unit_score import score_units
from spikegate_golden.errors import InputError
from spikegate_golden.link.wire import MAX_UNITS


def as_matched(
    counts: Counts, profile: Profile, spikes: np.ndarray, slots: int = MAX_UNITS
) -> tuple[Profile, float]:
    """The profile, and the accuracy with which it gives `spikes` their units again."""
    labelled = np.unique(spikes[["channel", "unit"]][spikes["unit"] > 0])
    if (most := np.bincount(labelled["channel"]).max(initial=0)) > slots:
        raise InputError(f"a channel has {most} units for {slots} slots; give --units {most}")
    settings = settings_from_spikes(counts, spikes, units=slots)
    matched = replace(
        profile, method="matched", settings=settings, scale=counts.scale, clusters=None
    )
    return matched, score_units(spikes, apply_profile(counts, matched).spikes).accuracy


def require_place(path: Path, out: Path) -> None:
    """Fails before the sort does its work."""
    in_result = path.resolve().parent == out.resolve()
    if path.is_dir() or path.suffix != ".json" or not (in_result or path.parent.is_dir()):
        raise InputError(f"--save-matched takes a .json file in a folder that exists, not {path}")
    if in_result and path.name in (folder.PROFILE, folder.SUMMARY):
        raise InputError(f"{path} is a part of the result; give --save-matched another name")


def save_as_matched(recording: Recording, out: Path, path: Path, slots: int | None) -> None:
    result = load_result(out)
    counts = counts_for(recording, result.profile)
    profile, agreement = as_matched(counts, result.profile, result.spikes, slots or MAX_UNITS)
    profile.save(path)
    log.info("Matched profile: %s, which agrees with this sorting to %.2f", path, agreement)
