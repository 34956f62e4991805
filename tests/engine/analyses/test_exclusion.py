"""To exclude a sample is never to have had it."""

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import cpcscreen

GONE = ["s3", "s41"]


@pytest.mark.parametrize("transform", ["none", "counts", "logcpm"])
def test_a_screen_a_pca_and_the_outliers(study, transform):
    matrix, sheet = study[0], study[1]
    matrix = matrix if transform == "none" else (np.exp(matrix.drop(columns="g1") / 2) * 100).round()
    matrix.loc[GONE] *= np.array([[0], [30]])
    for make, tables in (
        (cpcscreen.pca, ["scores", "associations", "samples"]),
        (cpcscreen.outliers, ["features", "samples"]),
    ):
        found = make(matrix, samples=sheet, transform=transform, exclude=GONE)
        right = make(matrix.drop(GONE), samples=sheet.drop(GONE), transform=transform)
        assert found.warnings == right.warnings
        for name in tables:
            assert_frame_equal(getattr(found, name), getattr(right, name))
    job = {"response": "y", "covariates": "age", "method": "auto", "transform": transform}
    result = cpcscreen.screen(matrix, samples=sheet, exclude=GONE, **job)
    assert_frame_equal(result.table, cpcscreen.screen(matrix.drop(GONE), samples=sheet.drop(GONE), **job).table)
    assert result.samples_left_out == GONE


def test_it_is_stored_and_a_slip_is_refused(study, tmp_path):
    cpcscreen.screen(study[0].to_numpy(), study[1]["y"].to_numpy(), exclude=[3], out=tmp_path / "result.zarr")
    assert cpcscreen.open_result(tmp_path / "result.zarr").options["exclude"] == ["3"]
    with pytest.raises(cpcscreen.InputError, match=r"No sample has the id 'S3'.*'s3'"):
        cpcscreen.pca(study[0], exclude="S3")
