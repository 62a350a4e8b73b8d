"""Installs the project as a user would, away from the checkout and its caches."""

import json
import os
import subprocess
import sys

import pytest

from support import ROOT

pytestmark = [pytest.mark.slow, pytest.mark.timeout(1500)]


class Environment:
    def __init__(self, folder):
        self.folder = folder
        subprocess.run([sys.executable, "-m", "venv", folder / "venv"], check=True)

    def run(self, program, *arguments, status=0):
        done = subprocess.run(
            [self.folder / "venv" / "bin" / program, *arguments],
            cwd=self.folder,
            env=os.environ | {"SPIKEGATE_CACHE": str(self.folder / "cache")},
            capture_output=True,
            text=True,
        )
        assert done.returncode == status, done.stderr
        return done

    def install(self, requirement):
        self.run("pip", "install", "--quiet", "-c", ROOT / "constraints.txt", requirement)

    def sorts_a_file(self):
        self.run("spikegate", "simulate", "made.wav", "--seconds", "5")
        self.run("spikegate", "sort", "made.wav", "--out", "model")
        score = self.run("spikegate", "score", "model", "made.truth.csv", "--json").stdout
        return json.loads(score)["accuracy"] > 0.9


def test_from_a_git_url(tmp_path):
    user = Environment(tmp_path)
    # A repository of its own, since the checkout may be shallow, uncommitted or none at all.
    remote = tmp_path / "remote"
    git = ["git", "-c", "user.name=test", "-c", "user.email=", "--git-dir", remote]
    subprocess.run(["git", "init", "--quiet", "--bare", remote], check=True)
    for step in (["add", "."], ["commit", "--quiet", "--no-gpg-sign", "--message", "All"]):
        subprocess.run([*git, "--work-tree", ".", *step], cwd=ROOT, check=True)
    user.install(f"git+{remote.as_uri()}")
    assert user.sorts_a_file()


def test_from_a_wheel_and_then_with_the_extras(tmp_path):
    user = Environment(tmp_path)
    user.run("pip", "wheel", "--quiet", "--no-deps", ROOT)
    (wheel,) = tmp_path.glob("spikegate-*.whl")
    user.install(wheel)
    assert user.sorts_a_file()

    rtl = "sort", "made.wav", "--engine", "rtl", "--out", "rtl"
    build = "build", "nexys3", "--out", "built"
    assert "pip install 'spikegate[sim" in user.run("spikegate", *rtl, status=2).stderr
    assert "build]'" in user.run("spikegate", *build, status=2).stderr

    user.install(f"{wheel}[sim,build]")
    user.run("spikegate", *rtl)
    assert len({(tmp_path / name / "spikes.csv").read_bytes() for name in ("model", "rtl")}) == 1
    user.run("spikegate", *build)
    assert json.loads((tmp_path / "built" / "build.json").read_text())["stage"] == "synthesised"
