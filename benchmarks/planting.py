"""Known signals in real matrices. The response is drawn at random, so only the planted features go with it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.studies import load

N_FEATURES, N_PLANTED = 1000, 100
CONDITIONS = ("clean", "outliers", "confounded")


class Study(NamedTuple):
    data: str
    response: str
    # In the feature's standard deviations, or for counts in log fold change, for one unit of the response.
    signal: float
    is_counts: bool = False
    n: int | None = None
    share_of_cases: float = 0.5
    conditions: tuple[str, ...] = ()


STUDIES = {
    "leukemia, two groups of 64": Study("leukemia", "groups", 0.55),
    "mouse_liver, a number, n = 134": Study("mouse_liver", "number", 0.27),
    "nki, survival, n = 295": Study("nki", "time", 0.35),
    "rnaseq_counts, two groups of 64": Study("rnaseq_counts", "groups", 0.4, is_counts=True),
    "leukemia, 8 against 120": Study("leukemia", "groups", 1.2, share_of_cases=1 / 16, conditions=("clean",)),
    "rnaseq_counts, 6 against 6": Study("rnaseq_counts", "groups", 1.6, is_counts=True, n=12, conditions=("clean",)),
}


def planted_study(name, condition, seed):
    """Samples x features, the sheet, and which features were given a signal."""
    study, rng = STUDIES[name], np.random.default_rng(seed)
    matrix = load(study.data)[0].dropna(axis=1)
    values = matrix.loc[:, matrix.median() >= 10 if study.is_counts else matrix.std() > 0].to_numpy()
    values = rng.permutation(values)[: study.n, rng.choice(values.shape[1], N_FEATURES, replace=False)]
    dose = rng.gamma(2, 2**-0.5, len(values)) - 2**0.5
    pull = dose * (condition == "confounded")
    sheet, cause = _response(study, pull, rng)
    is_planted = np.arange(N_FEATURES) < N_PLANTED
    shifts = np.outer(cause, study.signal * is_planted * rng.choice([-1, 1], N_FEATURES))
    confounding = np.outer(pull, rng.choice([-1, 0, 0, 1], N_FEATURES))
    is_outlier = rng.random(values.shape) < 0.02 * (condition == "outliers")
    if study.is_counts:
        # Thinning counts keeps them real counts. A gain cannot be had that way, so the dose's is drawn.
        values = rng.binomial(values.astype(int), np.exp(shifts - shifts.max(axis=0)))
        values = rng.poisson(values * np.exp(0.5 * confounding)) if condition == "confounded" else values
        values = values * np.where(is_outlier, 20, 1)
    else:
        values = values + values.std(axis=0) * (shifts + confounding + is_outlier * rng.normal(0, 8, values.shape))
    return values.astype(float), sheet.assign(dose=dose), is_planted


def _response(study, pull, rng):
    """The sheet, and what the planted features follow."""
    n = len(pull)
    cause = rng.normal(size=n)
    if study.response == "number":
        return pd.DataFrame({"y": cause + pull}), cause
    if study.response == "time":
        lives, limits = rng.exponential(np.exp(-cause - pull)), rng.exponential(1.5, n)
        return pd.DataFrame({"y": np.minimum(lives, limits), "event": (lives <= limits) * 1}), cause
    is_case = np.argsort(np.argsort(-cause - pull)) < study.share_of_cases * n
    return pd.DataFrame({"y": np.where(is_case, "case", "control")}), is_case * 1.0
