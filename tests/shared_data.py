"""The real data that lies beside the repository, and its usual analyses."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
CLINICAL = ["age", "grade", "angioinvasion", "lymphocytic_infiltrate", "ERp", "PRp"]
STUDIES = {
    "breast": {"response": "diameter_mm", "covariates": CLINICAL},
    "rat_eye": {"response": "TRIM32", "covariates": []},
    "leukemia": {"response": "38833_at", "covariates": ["age", "sex", "lineage"]},
    "mouse_liver": {"response": "weight_g", "covariates": ["length_cm"]},
    "rnaseq_counts": {"response": "ENSG00000002587", "covariates": ["population", "gender"]},
}


def require(available, reason):
    if not available:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


def shared(path):
    require(SHARED.is_dir(), "the folder ../shared with the real data is absent")
    return SHARED / path


def study_files(name):
    return shared(f"data/{name}/expression.tsv.gz"), shared(f"data/{name}/samples.tsv")


def run_r(script, folder, package):
    has_it = (
        shutil.which("Rscript")
        and not subprocess.run(["Rscript", "-e", f"library({package})"], capture_output=True).returncode
    )
    require(has_it, f"R and its package {package} are not installed")
    subprocess.run(["Rscript", "-e", f"library({package}); {script}"], cwd=folder, check=True)
