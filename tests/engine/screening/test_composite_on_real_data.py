"""The composite method against the expected answers, and against the discoveries of its trial."""

import numpy as np
import pandas as pd
import pytest

import cpcscreen
from benchmarks.studies import ANALYSES, B_CELLS, SUBTYPES
from tests.shared_data import shared

THREE_SUBTYPES = {"response": "mol.biol", "covariates": ["age", "sex"], "where": B_CELLS | {"mol.biol": SUBTYPES[:3]}}
EXPECTED = {
    "number": ANALYSES["mouse_liver, ab_fat"],
    "two_groups": ANALYSES["leukemia, BCR/ABL against NEG"],
    "three_groups": ("leukemia", THREE_SUBTYPES),
    "survival": ANALYSES["lymphoma_chop, survival"],
    "survival_adjusted": ANALYSES["nki, survival, adjusted"],
    "pairs": ANALYSES["breast_pairs, tissue"],
}


@pytest.mark.parametrize("analysis", EXPECTED)
def test_rho_and_z(study_store, analysis):
    expected = pd.read_table(shared("expected/composite.tsv"), dtype={"feature": str}).query("analysis == @analysis")
    study, options = EXPECTED[analysis]
    result = cpcscreen.screen(study_store(study), **options, method="composite")
    found = result.table.set_index("feature").loc[expected["feature"]]
    assert len(found) == 100
    assert found["n"].tolist() == expected["n"].tolist()
    np.testing.assert_allclose(found["rho"], expected["rho"], rtol=0, atol=1e-6)
    np.testing.assert_allclose(found["z"], expected["z"], rtol=0, atol=1e-4)
    assert any("curved in 'diameter_mm'" in one for one in result.warnings) == (analysis == "survival_adjusted")


@pytest.mark.parametrize(
    ("name", "trial"),
    [
        ("leukemia, BCR/ABL against NEG", 30),
        ("leukemia, four subtypes", 617),
        ("breast_subtypes, pam50", 442),
        ("nki, survival", 1431),
    ],
)
def test_the_guards_leave_the_discoveries(study_store, name, trial):
    study, options = ANALYSES[name]
    assert len(cpcscreen.screen(study_store(study), **options, fdr=0.05).selected) >= 0.85 * trial
