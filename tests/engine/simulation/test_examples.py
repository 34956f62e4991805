import numpy as np
import pandas as pd
import xarray
from pandas.testing import assert_frame_equal

import cpcscreen
from benchmarks.common import example


def test_simulated_files_and_stores_hold_the_same(tmp_path):
    options = {"n": 3000, "p": 400, "shuffle": True, "seed": 1}
    names = cpcscreen.simulate(5, tmp_path / "five.zarr", **options)
    assert cpcscreen.simulate(5, tmp_path / "five", **options) == names
    stored = cpcscreen.screen(tmp_path / "five.zarr", "Y", names["covariates"], top=4)
    read = cpcscreen.screen(
        tmp_path / "five/matrix.tsv", "Y", names["covariates"], samples=tmp_path / "five/samples.tsv", top=4
    )
    assert_frame_equal(read.table, stored.table, check_exact=True)
    assert set(stored.selected) == set(names["active"]) == set(stored.table.query("active == 'yes'")["feature"])
    assert xarray.open_zarr(tmp_path / "five.zarr").sizes == {"feature": 400, "sample": 3000}


def test_simulations_have_the_papers_structure():
    x, y, _, _ = example(example=4, model="d1", rho=0.5, n=50_000, p=6)
    expected = np.full((6, 6), 0.5) + 0.5 * np.eye(6)
    expected[3, :] = expected[:, 3] = np.where(np.arange(6) == 3, 1, np.sqrt(0.5))
    np.testing.assert_allclose(np.corrcoef(x), expected, atol=0.02)
    assert abs(np.corrcoef(x[3], y)[0, 1]) < 0.02
    chain = pd.DataFrame(example(example=3, rho=0.8, n=50_000, p=25)[0].T).corr("spearman").to_numpy()
    assert np.ptp(np.diag(chain, 1)) < 0.03  # across the strips too
    assert np.diag(chain, 1).min() > np.diag(chain, 2).max() + 0.05
    x, y, z, _ = example(example=2, c0=1, n=50_000, p=2)
    np.testing.assert_allclose(np.linalg.lstsq(np.vstack([x, z]).T, y)[0], [2, 3, 3, 4, 3, 4], atol=0.2)
