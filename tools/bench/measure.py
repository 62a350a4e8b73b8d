"""Whole-process measurements, and the recordings that they use."""

import os
import platform
import re
import subprocess
import sys
import tempfile
import textwrap
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

WORK = Path(__file__).resolve().parents[2] / "build" / "bench"
SPIKEGATE = [sys.executable, "-m", "spikegate"]
MANY_CHANNELS, MANY_RATE_HZ = 32, 30_000
# A child's peak memory starts from its parent's, so a small process stands between.
_LAUNCHER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=sys.stderr, check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


@dataclass(frozen=True)
class Usage:
    wall_s: float
    peak_mb: float  # resident, mapped file pages included


def measure(command: Sequence[object], runs: int = 1) -> Usage:
    """The run with the median time."""
    usages = []
    for _ in range(runs):
        with tempfile.TemporaryFile("w+") as output:
            began = time.perf_counter()
            launch = [sys.executable, "-S", "-c", _LAUNCHER, *map(str, command)]
            done = subprocess.run(launch, stdout=subprocess.PIPE, stderr=output)
            if done.returncode:
                output.seek(0)
                raise RuntimeError(f"{command} failed:\n{output.read()[-2000:]}")
            usages.append(Usage(time.perf_counter() - began, int(done.stdout) / 1024))
    return sorted(usages, key=lambda usage: usage.wall_s)[runs // 2]


def analyse(verb: str, source: Path, *options: object, runs: int = 1) -> Usage:
    """Results go to `out_folder(source)`."""
    return measure([*SPIKEGATE, verb, source, *options, "--out", out_folder(source)], runs)


def out_folder(source: Path) -> Path:
    return WORK / "results" / source.stem


def simulated(name: str, *options: object) -> Path:
    path = WORK / f"{name}.wav"
    if not path.exists():
        WORK.mkdir(parents=True, exist_ok=True)
        measure([*SPIKEGATE, "simulate", path, *options])
    return path


def one_channel(seconds: int) -> Path:
    return simulated(f"units-{seconds}", "--seconds", seconds, "--seed", 1)


def nerve(seconds: int) -> Path:
    return simulated(f"nerve-{seconds}", "--kind", "nerve", "--seconds", seconds, "--psnr-db", 30)


def sort_many_channels(minutes: int) -> tuple[Usage, Path]:
    """Sorts one simulated minute, repeated, as 16-bit raw binary. Gives the result's folder too."""
    import spikegate

    options = "--seconds", 60, "--channels", MANY_CHANNELS, "--rate", MANY_RATE_HZ
    samples = spikegate.read(simulated("many", *options)).samples()
    minute = (samples * (8000 / np.abs(samples).max())).astype("<i2")
    path = WORK / f"many-{minutes}.bin"
    with path.open("wb") as file:
        for _ in range(minutes):
            minute.tofile(file)
    try:
        layout = "--dtype", "int16", "--channel-count", MANY_CHANNELS, "--rate", MANY_RATE_HZ
        return analyse("sort", path, *layout), out_folder(path)
    finally:
        path.unlink()


def machine() -> str:
    cpu_info = Path("/proc/cpuinfo")
    model = cpu_info.exists() and re.search(r"model name\s*: (.*)", cpu_info.read_text())
    name = model[1] if model else platform.machine()
    return f"{os.cpu_count()} cores ({name}), Python {platform.python_version()}"


def verdict(met: bool) -> str:
    return "met" if met else "**missed**"


def section(method: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    table = "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
    return f"{textwrap.fill(method, 100, break_on_hyphens=False)}\n\n{table}"
