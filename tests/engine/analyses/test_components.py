"""Principal components, against scikit-learn's."""

import numpy as np
import pandas as pd
import pytest
from sklearn.decomposition import PCA

import cpcscreen
from tests.servers import read_tsv, run_cli


def assert_agrees(found, values, n_components=10, tolerance=1e-8):
    peer = PCA(n_components, svd_solver="full").fit(values)
    ours, theirs = found.scores.drop(columns="sample").to_numpy()[:, :n_components], peer.transform(values)
    np.testing.assert_allclose(
        ours, theirs * np.sign((ours * theirs).sum(axis=0)), atol=tolerance * np.abs(theirs).max()
    )
    np.testing.assert_allclose(
        found.components["variance_share"][:n_components], peer.explained_variance_ratio_, rtol=tolerance
    )


def test_a_few_samples_with_gaps_and_a_batch(study):
    matrix, sheet = study
    sheet["batch"] = np.where(np.arange(80) < 30, "first", "second")
    matrix = matrix.add(2.0 * (sheet["batch"] == "first"), axis=0).mask(
        np.random.default_rng(0).random(matrix.shape) < 0.05
    )
    found = cpcscreen.pca(matrix, samples=sheet, block_size=7)
    assert_agrees(found, matrix.fillna(matrix.median()))
    assert found.scores["sample"].tolist() == matrix.index.tolist()
    assert [follows.split(", ")[0] for follows in found.components["follows"][:2]] == ["batch", "age"]
    assert not {"sex", "site"} & set(found.associations["column"])
    np.testing.assert_allclose(
        found.samples[["mean", "sd", "n_missing"]].T,
        [matrix.mean(axis=1), matrix.std(axis=1), matrix.isna().sum(axis=1)],
    )


@pytest.mark.parametrize("n_features", [3, 30, 400])
def test_many_samples_take_several_passes(n_features):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(1500, 4)) * [8, 4, 2, 1] @ rng.normal(size=(4, n_features)) + rng.normal(
        size=(1500, n_features)
    )
    found = cpcscreen.pca(values)
    assert len(found.components) == min(n_features, 10)
    approximate = [name for name in found.components["component"] if any(name in text for text in found.warnings)]
    n_exact = len(found.components) - len(approximate)
    assert n_exact >= min(n_features, 4)
    assert_agrees(found, values, n_exact, tolerance=1e-3)


def test_a_matrix_without_variance_is_refused():
    with pytest.raises(cpcscreen.InputError, match="No feature varies"):
        cpcscreen.pca(np.ones((10, 4)))


def test_the_command_and_the_route(server, study_paths, tmp_path):
    expected = cpcscreen.pca(study_paths[0], samples=study_paths[1])
    done = run_cli("pca", study_paths[0], "--samples", study_paths[1], "--out", tmp_path / "scores.tsv")
    assert "of the variance, follows age" in done.stdout
    job = server.admin.finish(server.admin.submit(server.admin.upload(*study_paths), "/jobs/pca"))
    for table in (
        read_tsv((tmp_path / "scores.tsv").read_text()),
        pd.DataFrame(server.admin.get(f"/jobs/{job}/report").json()["scores"]),
    ):
        pd.testing.assert_frame_equal(table, expected.scores, check_dtype=False, atol=1e-10)
