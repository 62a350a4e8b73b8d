"""How fast the host is."""

import shutil
from pathlib import Path

import numpy as np
from tools.bench import measure
from tools.bench.measure import analyse, machine, nerve, one_channel, section, verdict

from spikegate_golden.link import wire
from spikegate_golden.link.descriptor import Identity, Notes
from spikegate_golden.link.status import PacketStream
from spikegate_golden.sorter.settings import SorterSize

LINK_PACKETS_PER_S = 3_000_000 // 10 // wire.PACKET_BYTES


def full_link(seconds: int) -> Path:
    """A capture with as many labels as 3,000,000 baud carries."""
    channels, rate_hz, count = measure.MANY_CHANNELS, measure.MANY_RATE_HZ, LINK_PACKETS_PER_S
    notes, rng = Notes("matched", 0.0, 0.0, 0.0, tuple(range(channels))), np.random.default_rng(0)
    stream = PacketStream(Identity.of(SorterSize(channels), rate_hz), notes)
    path, silence = measure.WORK / f"link-{seconds}.bin", np.zeros((rate_hz, channels), np.int16)
    with path.open("wb") as file:
        for second in range(seconds):
            times = second * rate_hz + np.sort(rng.integers(0, rate_hz, count))
            body = wire.LABEL.pack(unit=rng.integers(0, 5, count), height=900, offset=-300)
            events = wire.make_events(
                wire.Kind.LABEL, rng.integers(0, channels, count), times, body
            )
            file.write(stream.send(silence, events, times))
        file.write(stream.stop())
    shutil.rmtree(measure.out_folder(path), ignore_errors=True)
    return path


def tables() -> str:
    def velocity(method: str) -> measure.Usage:
        return analyse("velocity", nerve(120), "--spacing-mm", 1, "--method", method, runs=3)

    analyse("sort", one_channel(10), "--engine", "rtl")  # compiles
    measured = [
        ("`sort`, 32 channels at 30 kS/s", 600, 8, measure.sort_many_channels(10)[0]),
        ("`velocity`, `energy`, 5 channels at 50 kS/s", 120, 10, velocity("energy")),
        ("`velocity`, `image`, the same", 120, 2, velocity("image")),
        ("`decode`, a full 3 Mbaud link", 300, 20, analyse("decode", full_link(300))),
        (
            "`sort --engine rtl`, `matched`, one channel at 24 kS/s",
            30,
            1,
            analyse("sort", one_channel(30), "--engine", "rtl"),
        ),
    ]
    rows = []
    for name, seconds, target, usage in measured:
        speed = seconds / usage.wall_s
        times = f"{seconds}", f"{usage.wall_s:.1f}", f"{speed:.1f}"
        rows.append([name, *times, f"{target}, {verdict(speed >= target)}"])
    rows.append(
        ["`--help`", "", f"{measure.measure([*measure.SPIKEGATE, '--help'], 5).wall_s:.2f}", "", ""]
    )
    method = (
        "Wall time of the whole command on simulated input, with start-up, learning and the "
        f"report, after the first run has compiled and cached what it needs. Machine: {machine()}."
    )
    return section(method, ["Command", "Input, s", "Took, s", "Times real time", "Target"], rows)
