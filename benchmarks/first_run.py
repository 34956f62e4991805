"""A command-line screen of the demo, with an empty cache of kernels and then warm.

The targets are a third and two thirds of what release 0.1.0 takes in the same run.

python -m benchmarks.first_run
"""

import compileall
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.against_release import install
from benchmarks.common import best_time, hardware, on_cores, publish, table, verdict
from cpcscreen.service import demo
from tests.shared_data import ROOT

RELEASE_0_1_0 = "e05f983"
CPC = ["--response", demo.RESPONSE, "--covariates", ",".join(demo.COVARIATES)]
COMPOSITE = ["--response", "mol.biol", "--contrast", "BCR/ABL,NEG", "--covariates", "age,sex", "--where", "lineage=B"]


def seconds(folder, flags, cache):
    """`python -m` looks in its working folder first, which is where the release lies."""
    command = [sys.executable, "-m", "cpcscreen", "screen", demo.MATRIX, "--samples", demo.SAMPLES, *flags]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    return best_time(lambda: subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True), 1)[
        0
    ]


def main():
    with tempfile.TemporaryDirectory() as name, on_cores(1):
        install(RELEASE_0_1_0, folder := Path(name))
        # As pip has done for the release.
        for package in ("cpcscreen", "engine", "service", "storage"):
            compileall.compile_dir(ROOT / package, quiet=1)
        runs = {
            "0.1.0, `cpc`": (folder / "release", CPC, folder / "released-kernels"),
            "`cpc`": (folder, CPC, folder / "cpc-kernels"),
            "`composite`, the README's question": (folder, COMPOSITE, folder / "composite-kernels"),
        }
        (first, *firsts), *later = ([seconds(*run) for run in runs.values()] for _ in range(8))
    warm, *warms = map(min, zip(*later, strict=True))
    print(f"Release 0.1.0 takes {first:.0f} s on its first run, and {warm:.1f} s warm.")
    rows = [
        [work, f"{one:.0f}{verdict(one, most=first / 3)}", f"{other:.1f}{verdict(other, most=2 * warm / 3)}"]
        for work, one, other in zip(list(runs)[1:], firsts, warms, strict=True)
    ]
    header = [f"Seconds, on one of {hardware()}", "First run", "Later runs"]
    publish("performance.md", "first-run", table(header, rows))


if __name__ == "__main__":
    main()
