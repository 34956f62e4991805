"""Every released method on real data and an atlas, with this checkout and a release: the tables must be the same.

python -m benchmarks.against_release [COMMIT]
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.atlas import write_atlas
from tests.shared_data import ROOT, SHARED, STUDIES

RELEASE = "28482a6"
TOLERANCE = 1e-9
NKI = ["age", "diameter_mm", "posnodes", "grade"]
NUMBERS = {
    "breast": STUDIES["breast"],
    "leukemia": STUDIES["leukemia"],
    "nki": {"response": "diameter_mm", "covariates": ["age", "posnodes", "grade"]},
}
FUSIONS = {"response": "mol.biol", "covariates": ["age", "sex"], "where": {"mol.biol": ["BCR/ABL", "ALL1/AF4", "NEG"]}}
OTHER_RESPONSES = {
    "breast": {"two-groups": {"response": "angioinvasion", "covariates": ["age", "grade"], "missing": "lowest"}},
    "leukemia": {
        "groups": FUSIONS,
        "markers": FUSIONS | {"each_group": True},
        "subjects": {"response": "38833_at", "covariates": ["sex"], "subject": "BT"},
    },
    "nki": {"time": {"response": "time_years", "event": "event", "covariates": NKI}},
}
# Run by each of the two, so it keeps to what was released.
SCREEN_ALL = """
import json, sys, warnings, cpcscreen
warnings.simplefilter("ignore")
for study, cases in json.load(sys.stdin).items():
    data, store = f"{sys.argv[1]}/{study}", f"{study}.zarr"
    cpcscreen.import_dataset(f"{data}/expression.tsv.gz", store, samples=f"{data}/samples.tsv")
    for name, options in cases.items():
        cpcscreen.screen(store, **options).table.to_pickle(f"{study}-{name}.pickle")
for name, options in {"markers": {"each_group": True}, "groups": {}, "two": {"contrast": ["c0", "c1"]}}.items():
    cpcscreen.screen("../cells.h5ad", "cluster", method="composite", **options).table.to_pickle(f"cells-{name}.pickle")
print(cpcscreen.__version__, cpcscreen.__file__)
"""


def cases_for(study):
    job, grid = NUMBERS[study], [0.25, 0.5, 0.75]
    alone = ["cc", "kendall", "dcor", "sirs", "qc", "cqc", "composite"]
    adjusting = ["cpc", "cpc-joint", "sis", "qpc", "qpc-joint", "composite"]
    cases = {f"{method}-alone": {"response": job["response"], "method": method} for method in alone}
    cases |= {method: job | {"method": method} for method in adjusting}
    cases["cpc-grid"] = cases["cpc"] | {"tau": grid, "iota": grid}
    cases["cpc-paper"] = cases["cpc"] | {"ties": "above", "missing": "median", "test": "wald"}
    return cases | {f"composite-{name}": one | {"method": "composite"} for name, one in OTHER_RESPONSES[study].items()}


def screen_all(folder):
    """`python -c` looks in its working folder first, which is where a release lies."""
    cases = json.dumps({study: cases_for(study) for study in NUMBERS})
    subprocess.run([sys.executable, "-c", SCREEN_ALL, SHARED / "data"], input=cases, text=True, cwd=folder, check=True)


def install(commit, folder):
    subprocess.run(["git", "clone", "--quiet", ROOT, folder / "source"], check=True)
    subprocess.run(["git", "checkout", "--quiet", commit], cwd=folder / "source", check=True)
    flags = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation", "--target", folder / "release"]
    subprocess.run([sys.executable, "-m", "pip", "install", *flags, folder / "source"], check=True)


def differences(old, new):
    """For each of the release's columns that differs: in how many rows, and by how much, relative to any over 1."""
    keys = [name for name in ("response", "feature") if name in old]
    old, new = old.set_index(keys), new.set_index(keys)
    for name, before in old.items():
        after, size = new[name].reindex(old.index), ""
        is_same = before.astype(str).fillna("") == after.astype(str).fillna("")
        if before.dtype == float:
            shifts = (before - after).abs() / before.abs().clip(lower=1)
            is_same, size = is_same | (shifts < TOLERANCE), f" by {shifts.max():.0e}"
        if not is_same.all():
            yield f"{name} in {(~is_same).sum():,} of {len(old):,}{size}"


def count_different(release, current):
    count = 0
    for path in sorted(release.glob("*.pickle")):
        found = list(differences(pd.read_pickle(path), pd.read_pickle(current / path.name)))
        count += bool(found)
        print(path.stem, f"DIFFERS: {'; '.join(found)}" if found else "is the same")
    return count


def main():
    with tempfile.TemporaryDirectory() as name:
        install(sys.argv[1] if len(sys.argv) > 1 else RELEASE, folder := Path(name))
        (folder / "current").mkdir()
        write_atlas(folder / "cells.h5ad", 20_000, 500, variation=0.5)
        for side in ("release", "current"):
            screen_all(folder / side)
        sys.exit(count_different(folder / "release", folder / "current") > 0)


if __name__ == "__main__":
    main()
