"""What several test modules share."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
SHARED_DATA = Path(os.environ.get("SPIKEGATE_DATA", ROOT.parent / "shared" / "data"))
SPIKEGATE = [sys.executable, "-m", "spikegate"]


def run_cli(*arguments, status=0, **options):
    """Runs the command line as a user would, and checks its exit status."""
    done = subprocess.run(
        [*SPIKEGATE, *map(str, arguments)], capture_output=True, text=True, **options
    )
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done
