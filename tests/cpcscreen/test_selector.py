import subprocess
import sys

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import cpcscreen
from tests.questions import ask, by_feature


@parametrize_with_checks([cpcscreen.Selector()])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def test_it_selects_what_a_screen_does_and_keeps_the_covariates(study):
    data, y = study[0].assign(age=study[1]["age"]), study[1]["y"]
    selector = cpcscreen.Selector(covariates=["age"], fdr=0.01).set_output(transform="pandas")
    assert selector.fit_transform(data, y).columns.tolist() == ["g0", "age"]
    np.testing.assert_array_equal(selector.scores_, cpcscreen.screen(data, y, "age").to_xarray()["rho"])


def test_inside_cross_validation_noise_predicts_nothing():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(100, 3000)), np.arange(100) % 2
    honest = cross_val_score(make_pipeline(cpcscreen.Selector(top=20), LogisticRegression()), X, y).mean()
    leaky = cross_val_score(LogisticRegression(), cpcscreen.Selector(top=20).fit_transform(X, y), y).mean()
    assert honest < 0.65 < 0.75 < leaky


def test_without_scikit_learn_it_says_how_to_install_it():
    code = "import sys; sys.modules['sklearn'] = None; import cpcscreen; cpcscreen.Selector"
    assert (
        "pip install 'scikit-learn"
        in subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    )


def test_classes_times_and_subjects(trial):
    matrix, sheet = trial
    survival = np.array(list(zip(sheet["died"] == 1, sheet["years"], strict=True)), [("event", "?"), ("time", "f8")])
    for question, y, more in (
        ("groups", sheet["stage"], {}),
        ("time", survival, {}),
        ("groups in subjects", sheet["stage"], {"subject": sheet["patient"]}),
    ):
        selector = cpcscreen.Selector(top=1).fit(matrix, y, **more)
        assert selector.get_feature_names_out().tolist() == ["g0"]
        expected = by_feature(ask(trial, question, covariates=[])).loc[matrix.columns]
        np.testing.assert_allclose(selector.pvalues_, expected["p_value"])
