"""What a release stored or offered still works. Add to tests/released; never rewrite it."""

import inspect
from pathlib import Path

import pytest
import typer

import spikegate
from spikegate._cli.app import build_app

RELEASED = Path(__file__).with_name("released")
FOLDERS = sorted(path.parent for path in RELEASED.glob("*/*/run.json"))


def each(folders):
    return pytest.mark.parametrize("folder", folders, ids=lambda f: f"{f.parent.name}-{f.name}")


def assert_has_the_rows_of(result, folder):
    header, *rows = (line.split(",") for line in (folder / "spikes.csv").read_text().splitlines())
    assert rows
    for name, column in zip(header, zip(*rows, strict=True), strict=True):
        expected = pytest.approx([float(text) for text in column], rel=1e-4, abs=1e-6)
        assert result.spikes[name].tolist() == expected


@each(FOLDERS)
def test_a_result_opens_and_its_profile_repeats_it(folder):
    stored = spikegate.load_result(folder)
    assert_has_the_rows_of(stored, folder)
    if stored.summary.design == "sorter":
        again = spikegate.sort(folder.parent / "units.wav", profile=folder)
    else:
        again = spikegate.velocity(folder.parent / "nerve.wav", profile=folder)
    assert_has_the_rows_of(again, folder)


@each([folder for folder in FOLDERS if (folder / "capture.bin").exists()])
def test_a_capture_decodes(folder):
    assert_has_the_rows_of(spikegate.decode(folder), folder)


def offered():
    """Each command's options, and each public function's arguments."""
    for name, command in typer.main.get_command(build_app()).commands.items():
        for option in command.params:
            flags = [*option.opts, *option.secondary_opts]
            yield from (f"{name} {flag}" for flag in flags if flag.startswith("--"))
    for name in spikegate.__all__:
        if inspect.isfunction(function := getattr(spikegate, name)):
            yield from (f"{name}() {word}" for word in inspect.signature(function).parameters)


def test_no_option_or_argument_has_gone():
    lines = (line.split() for line in (RELEASED / "interface.txt").read_text().splitlines())
    released = {f"{owner} {name}" for owner, *names in lines for name in names}
    assert released - set(offered()) == set()
