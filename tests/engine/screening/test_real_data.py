"""Real data against answers made with R's quantreg and with HiGHS, and against the paper."""

import numpy as np
import pandas as pd
import pytest

import cpcscreen
from tests import reference
from tests.shared_data import STUDIES, shared, study_files

# The file's row has |b|^2 = 32: two samples with the same count and covariates score 0 and 0.5.
# The minimum norm gives each 0.25, so this one row is worked out again with HiGHS.
MISTAKEN = "ENSG00000184682"


def corrected_row():
    matrix, sheet = (pd.read_csv(path, sep="\t", index_col=0) for path in study_files("rnaseq_counts"))
    dummies = pd.get_dummies(sheet.loc[matrix.columns, ["population", "gender"]]).to_numpy(float).T
    y, x = matrix.loc[[STUDIES["rnaseq_counts"]["response"], MISTAKEN]].to_numpy(float)
    return reference.copula_correlation(y, x, dummies)


def assert_matches(result, expected):
    found = result.table.set_index("feature").loc[expected["feature"]]
    assert len(expected) > 100
    np.testing.assert_array_equal(found["n"], expected["n"])
    np.testing.assert_allclose(found["rho"], expected["rho"], rtol=0, atol=1e-6)
    np.testing.assert_allclose(found["z"], expected["z"], rtol=0, atol=1e-4)


def test_leukemia_matches_quantreg(study_store):
    groups = pd.read_csv(shared("expected/leukemia_cpc.tsv"), sep="\t").groupby(["tau", "iota"])
    assert len(groups) == 2
    for (tau, iota), expected in groups:
        assert_matches(cpcscreen.screen(study_store("leukemia"), **STUDIES["leukemia"], tau=tau, iota=iota), expected)


@pytest.mark.parametrize("method", ["cc", "cpc"])
@pytest.mark.parametrize("name", ["breast", "rnaseq_counts"])
def test_ties_and_gaps_match_highs(study_store, name, method):
    expected = pd.read_csv(shared(f"expected/{name}.tsv"), sep="\t").query("method == @method")
    covariates = STUDIES[name]["covariates"] if method == "cpc" else None
    if (name, method) == ("rnaseq_counts", "cpc"):
        expected.loc[expected["feature"] == MISTAKEN, ["rho", "z"]] = corrected_row()
    assert_matches(cpcscreen.screen(study_store(name), STUDIES[name]["response"], covariates), expected)


@pytest.mark.parametrize("method", ["cc", "qc", "sis", "sirs"])
def test_the_papers_top_ten(study_store, method):
    published = pd.read_csv(shared("expected/breast_published_top10.tsv"), sep="\t").query("method == @method")
    result = cpcscreen.screen(
        study_store("breast"), "diameter_mm", method=method, ties="above", missing="median", top=10
    )
    assert result.selected == published["feature"].tolist()
