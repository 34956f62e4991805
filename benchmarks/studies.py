"""The real analyses that the composite method is checked on."""

import tempfile
from functools import cache
from pathlib import Path

import pandas as pd

import cpcscreen
from tests.shared_data import study_files

B_CELLS = {"lineage": "B"}
SUBTYPES = ["BCR/ABL", "NEG", "ALL1/AF4", "E2A/PBX1"]
SURVIVAL = {"response": "time_years", "event": "event"}
# The data, and the options of the screen.
ANALYSES = {
    "leukemia, BCR/ABL against NEG": (
        "leukemia",
        {"response": "mol.biol", "contrast": SUBTYPES[:2], "covariates": ["age", "sex"], "where": B_CELLS},
    ),
    "leukemia, four subtypes": (
        "leukemia",
        {"response": "mol.biol", "covariates": ["age", "sex"], "where": B_CELLS | {"mol.biol": SUBTYPES}},
    ),
    "breast, ERp": ("breast", {"response": "ERp", "covariates": ["age", "grade"]}),
    "mouse_liver, ab_fat": ("mouse_liver", {"response": "ab_fat", "covariates": ["length_cm"]}),
    "breast_subtypes, pam50": ("breast_subtypes", {"response": "pam50", "covariates": ["age"], "transform": "logcpm"}),
    "nki, survival": ("nki", SURVIVAL),
    "nki, survival, adjusted": ("nki", SURVIVAL | {"covariates": ["age", "diameter_mm", "posnodes", "grade"]}),
    "lymphoma_chop, survival": ("lymphoma_chop", SURVIVAL),
    "lymphoma_rchop, survival": ("lymphoma_rchop", SURVIVAL),
    "breast_pairs, tissue": (
        "breast_pairs",
        {"response": "tissue", "contrast": ["tumour", "normal"], "subject": "patient"},
    ),
    "csf_proteins, AD": ("csf_proteins", {"response": "biochemical_AD", "covariates": ["site", "age", "sex"]}),
    "rat_eye, TRIM32": ("rat_eye", {"response": "TRIM32"}),
    "rnaseq_counts, sex": (
        "rnaseq_counts",
        {"response": "gender", "covariates": ["population"], "transform": "logcpm"},
    ),
}


@cache
def load(name):
    """The matrix (samples x features) and the sheet, in the same order."""
    import xarray

    matrix, samples = study_files(name)
    with tempfile.TemporaryDirectory() as folder:
        description = cpcscreen.import_dataset(matrix, Path(folder, "data.zarr"), samples=samples)
        store = xarray.open_zarr(Path(folder, "data.zarr")).load()
    ids, variables = store["sample"].values.tolist(), store.attrs["sheet_variables"]
    sheet = pd.DataFrame({name: store[variable].values.tolist() for name, variable in variables.items()}, ids)
    assert description["n_samples"] == len(sheet)
    values = pd.DataFrame(store["matrix"].values.T.astype(float), ids, store["feature"].values.tolist())
    return values, sheet.replace("", None)
