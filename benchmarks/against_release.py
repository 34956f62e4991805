"""Every released method on real data, with this checkout and with a release: the tables must be the same.

python -m benchmarks.against_release [COMMIT]
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

from tests.shared_data import ROOT, SHARED, STUDIES

RELEASE = "e05f983"
# Run by each of the two, so it keeps to what was released.
SCREEN_ALL = f"""
import sys, warnings, cpcscreen
warnings.simplefilter("ignore")
adjusting = ["cpc", "cpc-joint", "sis", "qpc", "qpc-joint"]
for study in ("breast", "leukemia"):
    job, data, store = {STUDIES!r}[study], "{SHARED}/data/" + study, study + ".zarr"
    cpcscreen.import_dataset(data + "/expression.tsv.gz", store, samples=data + "/samples.tsv")
    cases = {{method: dict(method=method) for method in ["cc", "kendall", "dcor", "sirs", "qc", "cqc"]}}
    cases |= {{method: dict(method=method, covariates=job["covariates"]) for method in adjusting}}
    cases["cpc-grid"] = dict(cases["cpc"], tau=[0.25, 0.5, 0.75], iota=[0.25, 0.5, 0.75])
    cases["cpc-paper"] = dict(cases["cpc"], ties="above", missing="median", test="wald")
    for name, options in cases.items():
        cpcscreen.screen(store, job["response"], **options).table.to_pickle(f"{{study}}-{{name}}.pickle")
print(cpcscreen.__version__, cpcscreen.__file__)
"""


def install(commit, folder):
    subprocess.run(["git", "clone", "--quiet", ROOT, folder / "source"], check=True)
    subprocess.run(["git", "checkout", "--quiet", commit], cwd=folder / "source", check=True)
    flags = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation", "--target", folder / "release"]
    subprocess.run([sys.executable, "-m", "pip", "install", *flags, folder / "source"], check=True)


def largest_difference(old, new):
    """Among the numbers, relative to any that are over 1. It is infinite if anything else differs."""
    numbers = old.select_dtypes("float").columns
    if not (old.drop(columns=numbers).equals(new.drop(columns=numbers)) and old.isna().equals(new.isna())):
        return float("inf")
    return ((old[numbers] - new[numbers]).abs() / old[numbers].abs().clip(lower=1)).max(axis=None)


def main():
    with tempfile.TemporaryDirectory() as name:
        folder, n_different = Path(name), 0
        install(sys.argv[1] if len(sys.argv) > 1 else RELEASE, folder)
        (folder / "current").mkdir()
        # `python -c` looks in its working folder first, which is where the release lies.
        for side in ("release", "current"):
            subprocess.run([sys.executable, "-c", SCREEN_ALL], cwd=folder / side, check=True)
        for path in sorted((folder / "release").glob("*.pickle")):
            old, new = pd.read_pickle(path), pd.read_pickle(folder / "current" / path.name)
            if old.equals(new):
                print(path.stem, "is the same, to the last bit")
            # Their search takes another way to the same fits, and so rounds otherwise.
            elif "joint" in path.stem and (difference := largest_difference(old, new)) < 1e-9:
                print(path.stem, f"is the same, to {difference:.0e}")
            else:
                n_different += 1
                print(path.stem, "DIFFERS")
    sys.exit(n_different > 0)


if __name__ == "__main__":
    main()
