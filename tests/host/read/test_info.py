import json
import os
import subprocess
import sys

import numpy as np

from support import run_cli


def test_info_shows_every_stream_and_marks_what_is_read(shared_data):
    path = next(shared_data.glob("spike2-motor-units/*.smr"))
    lines = [" ".join(line.split()) for line in run_cli("info", path).stdout.splitlines()]
    assert {"Rate 25000 Hz", "* 0 DIA SMU (uV)", "Rate 1000 Hz", "1 flow (L/s)"} <= set(lines)


def test_info_needs_no_rate_and_passes_the_reading_options_on(tmp_path):
    np.arange(600, dtype="i2").tofile(tmp_path / "a.bin")
    layout = ("--dtype", "int16", "--channel-count", 3, "--channels", "1-2")
    (stream,) = json.loads(run_cli("info", tmp_path / "a.bin", *layout, "--json").stdout)["streams"]
    assert (stream["rate_hz"], stream["frames"]) == (None, 200)
    assert [channel["chosen"] for channel in stream["channels"]] == [False, True, True]
    assert "--dtype" in run_cli("info", tmp_path / "a.bin", status=2).stderr


def test_names_cannot_steer_or_break_the_terminal(tmp_path):
    (tmp_path / "a.csv").write_text("\x1b[2Jleft,\u795e\u7d4c\n1.5,2\n", encoding="utf-8")
    narrow = os.environ | {"PYTHONIOENCODING": "cp1252"}
    assert "?[2Jleft" in run_cli("info", tmp_path / "a.csv", env=narrow).stdout


def test_the_reading_options_import_nothing_heavy():
    code = "import sys, spikegate._cli.commands.info; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
