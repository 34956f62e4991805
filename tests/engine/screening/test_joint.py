"""Joint screening against a plain, slow version."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import cpcscreen
from benchmarks import paper
from cpcscreen import InputError
from cpcscreen.engine.kernels.confounder_sets import confounder_sets, correlation_vectors
from cpcscreen.engine.methods.scratch_features import ScratchFeatures
from tests import reference


def residual(x, given):
    design = reference.with_intercept(given, len(x))
    return x - design @ np.linalg.lstsq(design, x)[0]


def plain_confounders(values, j, kind):
    n = values.shape[1]
    most, varying = int(np.sqrt(n / np.log(n))), [k for k in range(len(values)) if np.ptp(values[k]) > 0]
    if kind == "none" or j not in varying:
        return []
    if kind == "cc":
        values = np.array([reference.split_scores(np.ones((n, 1)), x, 0.5) for x in values]).round(7)
    values = stats.rankdata(values, axis=1) if kind == "spearman" else values
    r = {k: abs(np.corrcoef(values[j], values[k])[0, 1]) for k in varying}
    strength = {k: abs(values[j] @ values[k]) for k in r} if kind == "cc" else r
    order = sorted((k for k in r if r[k] < 1 - 1e-9), key=lambda k: -round(strength[k], 5 if kind == "cc" else 10))
    for m in range(0 if kind == "cc" else most):
        own, *others = (residual(values[k], values[order[:m]]) for k in [j, *order[m:]])
        partials = [np.corrcoef(own, other)[0, 1] for other in others if min(own.std(), other.std()) > 1e-6]
        if all(abs(partial) < np.tanh(1.96 / np.sqrt(n - m - 3)) for partial in partials):
            return order[:m]
    return order[:most]


def plain_joint(matrix, y, covariates, kind, levels):
    """The features in order, with each one's z and what it was conditioned on."""
    values, filled, n = matrix.to_numpy().T, matrix.fillna(matrix.median()).to_numpy().T, len(y)
    sets, picks, rows = [plain_confounders(filled, j, kind) for j in range(len(values))], [], []
    while True:
        found = []
        for j in set(range(len(values))) - set(picks):
            given = list(dict.fromkeys(picks + sets[j]))
            design, kept = np.vstack([covariates, filled[given]]), ~np.isnan(values[j])
            if residual(values[j][kept], design[:, kept]).std() > 1e-8:
                found.append((j, reference.copula_correlation(y, values[j], design, levels, levels)[1], given))
        found.sort(key=lambda row: (-round(abs(row[1]), 6), row[0]))
        if len(picks) == int(2 * np.sqrt(n / np.log(n))):
            return rows + found
        picks.append(found[0][0])
        rows.append(found[0])


@pytest.fixture
def awkward():
    """Correlated features, with a duplicate, a constant, a sum of two others, ties and gaps."""
    rng = np.random.default_rng(3)
    values = rng.normal(size=(50, 16)) + rng.normal(size=(50, 1)) * (np.arange(16) < 8)
    matrix = pd.DataFrame(values, columns=[f"g{j}" for j in range(16)])
    y = (2 * matrix["g0"] + 2 * matrix["g1"] - 3 * matrix["g2"] + rng.normal(size=50)).to_numpy()
    matrix = matrix.assign(twin=matrix["g0"], flat=1.0, total=matrix["g9"] + matrix["g10"], g3=matrix["g3"].round())
    matrix.iloc[:4, 5] = np.nan
    return matrix, y, rng.normal(size=(1, 50))


@pytest.mark.parametrize(
    ("kind", "n_covariates", "levels"),
    [
        ("spearman", 0, [0.5]),
        ("pearson", 1, [0.5]),
        ("cc", 0, [0.5]),
        ("none", 1, [0.5]),
        ("spearman", 1, [0.3, 0.7]),
    ],
)
def test_matches_the_plain_version_on_any_blocks_and_workers(awkward, kind, n_covariates, levels, on_cluster):
    matrix, y, covariates = awkward
    features, z, given = zip(*plain_joint(matrix, y, covariates[:n_covariates], kind, levels), strict=True)
    arguments = matrix, y, covariates.T if n_covariates else None
    job = {"method": "cpc-joint", "confounders": kind, "tau": levels, "iota": levels}
    result = cpcscreen.screen(*arguments, **job, threads=1)
    ranked = result.table.dropna(subset="rank")
    assert ranked["feature"].tolist() == matrix.columns[list(features)].tolist()
    np.testing.assert_allclose(ranked["z"], z, atol=1e-5)
    assert ranked["conditioned_on"].tolist() == [";".join(matrix.columns[one]) for one in given]
    assert ranked["step"].dropna().tolist() == list(range(1, 8))
    assert any("not adjusted for the picking" in warning for warning in result.warnings)
    assert_frame_equal(cpcscreen.screen(*arguments, **job, block_size=3).table, result.table, check_exact=True)
    assert_frame_equal(
        on_cluster(cpcscreen.screen, *arguments, **job, block_size=7).table, result.table, check_exact=True
    )


def test_confounder_sets_look_beyond_the_near_neighbours(tmp_path):
    """The suppressor is unrelated to the first feature, until its nearest neighbour is given."""
    rng = np.random.default_rng(0)
    basis = np.linalg.qr(stats.zscore(rng.normal(size=(200, 40))))[0].T
    nearest, suppressor = basis[0] + basis[1], basis[1]
    values = np.array([basis[0] + 0.5 * basis[2], nearest, *(nearest + 0.5 * basis[3:33]), suppressor])
    np.save(tmp_path / "all.npy", vectors := correlation_vectors(values, "pearson"))
    scratch = ScratchFeatures([tmp_path / "all.npy"], [0, len(vectors)], 200, vectors.dtype)
    found = confounder_sets(vectors[:1], scratch, 6, "pearson")[0]
    assert found[0] == 1
    assert (found >= 0).sum() == len(plain_confounders(values, 0, "pearson")) == 6


def test_a_pick_has_the_numbers_of_cpc_given_what_it_was_conditioned_on(awkward, tmp_path):
    matrix, y, _ = awkward
    matrix = matrix.drop(columns="g5")
    result = cpcscreen.screen(matrix, y, method="cpc-joint", top=1, out=tmp_path / "joint.zarr").select(top=9)
    for _, row in result.table.iloc[[0, 3, 8]].iterrows():
        given = list(filter(None, row["conditioned_on"].split(";")))
        alone = cpcscreen.screen(matrix, y, given, top=99).table.set_index("feature").loc[row["feature"]]
        assert row[["rho", "p_value", "se"]].tolist() == pytest.approx(alone[["rho", "p_value", "se"]].tolist())
    result.save(tmp_path / "again.zarr")
    assert_frame_equal(cpcscreen.open_result(tmp_path / "again.zarr").table, result.table)


def test_too_few_samples_are_refused_with_the_numbers(awkward):
    matrix, y, _ = awkward
    with pytest.raises(
        InputError,
        match=r"condition on 9 columns \(3 .* 4 picked .* 2 confounders\).* needs 13 samples, and there are 12",
    ):
        cpcscreen.screen(matrix[:12], y[:12], ["g0", "g1"], method="cpc-joint")


def test_fewer_features_than_steps(awkward):
    table = cpcscreen.screen(awkward[0][["g0", "g1", "flat"]], awkward[1], method="qpc-joint").table
    assert table["step"].dropna().tolist() == [1, 2]


@pytest.mark.parametrize("model", ["d1", "d2"])
def test_example_4s_hidden_feature_is_found(model):
    cases = [{"example": 4, "model": model, "p": 500, "seed": seed, "shuffle": True} for seed in range(7)]
    assert np.median([paper.ranks_of_active(case, "cpc-joint", 0.5).max() for case in cases]) == 4
    assert np.median([paper.ranks_of_active(case, "cc", 0.5)[3] for case in cases]) > 100
