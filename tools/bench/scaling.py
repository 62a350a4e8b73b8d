"""How time and memory grow with a recording's length."""

from collections.abc import Callable

from tools.bench import measure
from tools.bench.host import full_link
from tools.bench.measure import Usage, analyse, nerve, one_channel, section, verdict

COMMANDS: dict[str, tuple[int, Callable[[int], Usage]]] = {
    "`sort`, one channel": (60, lambda s: analyse("sort", one_channel(s))),
    "`velocity`, `energy`": (12, lambda s: analyse("velocity", nerve(s), "--spacing-mm", 1)),
    "`velocity`, `image`": (
        12,
        lambda s: analyse("velocity", nerve(s), "--spacing-mm", 1, "--method", "image"),
    ),
    "`decode`, a full 3 Mbaud link": (30, lambda s: analyse("decode", full_link(s))),
}


def tables() -> str:
    rows = []
    for name, (seconds, run) in COMMANDS.items():
        short, long = run(seconds), run(10 * seconds)
        time, memory = long.wall_s / short.wall_s, long.peak_mb / short.peak_mb
        figures = f"{time:.1f}", f"{memory:.2f}", f"{long.peak_mb:.0f}"
        rows.append(
            [name, f"{seconds}, {10 * seconds}", *figures, verdict(time <= 11 and memory <= 1.5)]
        )
    method = (
        "Each command on a recording and on one ten times as long. The target is at most 11 times "
        "the time and 1.5 times the peak resident memory, mapped file pages included."
    )
    header = ["Command", "Lengths, s", "Time ratio", "Memory ratio", "Peak, MB", "Target"]
    hour, folder = measure.sort_many_channels(60)
    report_mb = (folder / "report.html").stat().st_size / 1e6
    return (
        f"{section(method, header, rows)}\n\n"
        f"An hour of 32 channels at 30 kS/s peaks at {hour.peak_mb:.0f} MB (target under 1 GB: "
        f"{verdict(hour.peak_mb < 1000)}),\nand its report is {report_mb:.1f} MB (target under 15: "
        f"{verdict(report_mb < 15)})."
    )
