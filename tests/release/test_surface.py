"""A program written against a release keeps working. The records here are never made again."""

import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from tests.release.surface import REQUIRED, breaks, describe

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "surface-0.1.0.json").read_text())
SUBMISSION = "route POST /api/v1/jobs takes application/json"


def test_the_public_surface_holds(server, tmp_path):
    current = describe(server, tmp_path)
    for version in ("0.1.0", "0.2.0"):
        assert breaks(json.loads((HERE / f"surface-{version}.json").read_text()), current) == [], version


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("python screen / tau", "0.25"),
        ("python screen / covariates / position", 3),
        ("python screen / new", REQUIRED),
        ("python Result.select", None),
        ("command cpcscreen screen / --fdr", None),
        ("variable CPCSCREEN_PORT", "8001"),
        ("returned table of cpc / z", "column 4, f"),
        (f"{SUBMISSION} / ties / choice above", None),
        (f"{SUBMISSION} / new", REQUIRED),
        (f"{SUBMISSION} / top / minimum", 2),
        (f"{SUBMISSION} / top / maximum", 100),
    ],
)
def test_a_removal_or_a_change_is_a_break(name, value):
    changed = {key: one for key, one in (RELEASED | {name: value}).items() if one is not None}
    (found,) = breaks(RELEASED, changed)
    assert found.startswith(name)


def test_additions_and_looser_demands_are_no_break():
    added = {"python new": True, "python new / data": REQUIRED, f"{SUBMISSION} / new": "null"}
    assert (
        breaks(RELEASED, RELEASED | added | {f"{SUBMISSION} / top / minimum": 0, "python screen / data": "None"}) == []
    )


def test_a_pickled_selector_loads_and_fits_again():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(60, 12)), columns=[f"g{j}" for j in range(12)])
    y = X["g3"] + X["g7"] + X["g0"] + 0.3 * rng.normal(size=60)
    selector = pickle.loads((HERE / "selector-0.1.0.pickle").read_bytes())
    np.testing.assert_array_equal(selector.transform(X), X[["g0", "g3", "g7"]])
    assert "top=2" in repr(selector)
    np.testing.assert_allclose(clone(selector).fit(X, y).pvalues_, selector.pvalues_, rtol=1e-8)


@pytest.mark.parametrize(
    "name",
    [
        "closeups.Comparison",
        "closeups.Profile",
        "diagnostics.Calibration",
        "outliers.OutlierReport",
        "prediction.PredictionError",
        "selection.Threshold",
    ],
)
def test_a_pickle_finds_a_returned_class_where_the_release_had_it(name):
    module, kind = name.split(".")
    reference = f"ccpcscreen.engine.{module}\n{kind}\n.".encode()
    # In a process that has not imported the package.
    code = f"import pickle; print(pickle.loads({reference!r}).__name__)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == kind
