import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

import cpcscreen
from cpcscreen import InputError
from cpcscreen.engine.analyses.held_out import concordance
from cpcscreen.engine.analyses.splitting import training_sets
from cpcscreen.engine.kernels.responses.kinds import TWO_GROUPS, straight
from cpcscreen.engine.planning.options import PredictionOptions
from tests import reference
from tests.questions import QUESTIONS


def test_prediction_error_matches_a_plain_loop(study):
    matrix, sheet = study
    found, rng = (
        cpcscreen.prediction_error(matrix, sheet["y"], top=3, splits=4, seed=5),
        np.random.default_rng(5),
    )
    for split in found.splits.itertuples():
        train = rng.permutation(80) >= 16
        design = reference.with_intercept(
            matrix[cpcscreen.screen(matrix[train], sheet["y"][train], top=3).selected].T, 80
        )
        y = sheet["y"].to_numpy()
        for error, target in (
            (split.linear, y[train]),
            (split.median, y[train] - reference.quantile_residuals(design[train], y[train], 0.5)),
        ):
            guess = design[~train] @ np.linalg.lstsq(design[train], target)[0]
            assert error == pytest.approx(np.mean((y[~train] - guess) ** 2), rel=1e-3)
    assert found.linear == found.splits["linear"].mean() < found.baseline


def test_only_the_optimistic_protocol_finds_signal_in_noise():
    rng = np.random.default_rng(0)
    values, y = rng.normal(size=(60, 3000)), rng.normal(size=60)
    values[::9, ::2] = np.nan
    nested, optimistic = (
        cpcscreen.prediction_error(values, y, method="sis", splits=10, optimistic=flag) for flag in (False, True)
    )
    assert optimistic.linear < optimistic.baseline == nested.baseline < nested.linear
    assert optimistic.protocol == "optimistic"
    assert "optimistic" in optimistic.warnings[0]
    with pytest.raises(InputError, match="50 features cannot be fitted to 48 training samples"):
        cpcscreen.prediction_error(values, y, top=50)


def predict(trial, question, **options):
    return cpcscreen.prediction_error(
        trial[0], covariates=["age", "sex"], samples=trial[1], method="composite", top=2,
        **QUESTIONS[question], **options,
    )  # fmt: skip


@pytest.mark.parametrize(
    ("question", "metric"),
    [
        ("number", "concordance"),
        ("two groups", "AUC"),
        ("groups", "accuracy"),
        ("time", "concordance"),
        ("subjects", "AUC"),
    ],
)
def test_every_kind_is_scored_beside_the_covariates_alone(trial, question, metric):
    found = predict(trial, question)
    assert found.metric == metric
    assert found.score > found.covariates_score + 0.1
    assert found.score_sd == pytest.approx(found.splits["score"].std())
    assert found.verdict.startswith("The features add to the covariates alone")
    assert (found.linear is None) == (question != "number")
    noise = predict((trial[0].drop(columns="g0"), trial[1]), question)
    assert "add nothing" in noise.verdict
    assert noise.verdict in noise.warnings


def test_an_optimistic_gain_is_called_no_evidence(trial):
    found = predict(trial, "number", optimistic=True)
    assert found.verdict.endswith("no evidence: the test samples helped to choose the features.")


def test_the_concordance_counts_every_pair_that_can_be_ordered():
    rng = np.random.default_rng(0)
    risks, times, events = rng.integers(0, 6, 60) * 1.0, rng.integers(0, 9, 60) * 1.0, rng.random(60) < 0.6
    first = events[:, None] & ((times[:, None] < times) | ((times[:, None] == times) & ~events))
    assert concordance(risks, times, events) == pytest.approx((np.sign(risks[:, None] - risks)[first].mean() + 1) / 2)
    assert concordance(risks, -1.0 * events, np.ones(60, bool)) == pytest.approx(roc_auc_score(events, risks))


def test_splits_keep_subjects_whole_and_groups_in_proportion():
    options, subjects = PredictionOptions.parse({"response": "y", "method": "composite"}), np.arange(120) // 4
    response = straight(TWO_GROUPS, subjects < 5)._replace(subjects=subjects)
    for training in training_sets(response, options):
        assert not set(subjects[training]) & set(subjects[~training])
        assert np.bincount(subjects[~training] < 5).tolist() == [20, 4]
