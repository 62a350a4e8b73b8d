"""Plants one fault at a time in a copy of the gateware, and checks that a bench catches it.

Usage: python tools/mutants.py [TABLE ...], where a table is the name of a file in tests/mutants.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def mutants(tables: list[str]) -> list[dict[str, str]]:
    paths = sorted((ROOT / "tests" / "mutants").glob("*.toml"))
    chosen = [path for path in paths if not tables or path.stem in tables]
    return [mutant for path in chosen for mutant in tomllib.loads(path.read_text())["mutant"]]


def verdict(mutant: dict[str, str]) -> str:
    with tempfile.TemporaryDirectory() as scratch:
        shutil.copytree(ROOT / "hdl", Path(scratch, "hdl"))
        file = Path(scratch, mutant["file"])
        source = file.read_text()
        if source.count(mutant["find"]) != 1:
            return "STALE"
        file.write_text(source.replace(mutant["find"], mutant["replace"]))
        done = subprocess.run(
            [sys.executable, "-m", "pytest", "-qx", "-p", "no:cacheprovider", mutant["test"]],
            cwd=ROOT,
            env=os.environ | {"PYTHONPATH": str(Path(scratch, "hdl"))},
            capture_output=True,
            text=True,
        )
    if done.returncode == 0:
        return "SURVIVED"
    # A mutant that does not elaborate or compile shows nothing about the bench.
    return "caught" if "AssertionError" in done.stdout else "BROKEN"


def main() -> int:
    chosen, verdicts = mutants(sys.argv[1:]), []
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        for mutant, result in zip(chosen, pool.map(verdict, chosen), strict=True):
            print(f"{result:9} {mutant['block']}: {mutant['replace'].strip()}", flush=True)
            verdicts.append(result)
    print(f"{verdicts.count('caught')} of {len(verdicts)} faults caught")
    return 0 if set(verdicts) == {"caught"} else 1


if __name__ == "__main__":
    sys.exit(main())
