"""Known signals in real matrices. The response is drawn at random, so only the planted features go with it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.count_faults import abundant_genes, shallow
from benchmarks.studies import load

N_FEATURES, N_PLANTED = 1000, 100
CONDITIONS = ("clean", "outliers", "confounded")
COUNT_FAULTS = {"three abundant genes": abundant_genes, "a third of the depth": shallow(1 / 3), "20% up": None}


class Study(NamedTuple):
    data: str
    response: str
    # In the feature's standard deviations, or for counts in log fold change, for one unit of the response.
    signal: float
    is_counts: bool = False
    n: int | None = None
    share_of_cases: float = 0.5
    conditions: tuple[str, ...] = ()
    has_covariate: bool = True


STUDIES = {
    "leukemia, two groups of 64": Study("leukemia", "groups", 0.55),
    "mouse_liver, a number, n = 134": Study("mouse_liver", "number", 0.27),
    "nki, survival, n = 295": Study("nki", "time", 0.35),
    "rnaseq_counts, two groups of 64": Study("rnaseq_counts", "groups", 0.4, is_counts=True),
    "leukemia, 8 against 120": Study("leukemia", "groups", 1.2, share_of_cases=1 / 16, conditions=("clean",)),
    "rnaseq_counts, 6 against 6": Study("rnaseq_counts", "groups", 1.6, is_counts=True, n=12, conditions=("clean",)),
    "rnaseq_counts, 3 against 3": Study("rnaseq_counts", "groups", 1.6, is_counts=True, n=6, conditions=("clean",)),
    "leukemia, 3 against 3": Study("leukemia", "groups", 6, n=6, conditions=("clean",)),
    "leukemia, 10 against 10": Study("leukemia", "groups", 1.6, n=20, conditions=CONDITIONS[:2]),
    "leukemia, 10 against 10, no covariate": Study(
        "leukemia", "groups", 1.6, n=20, conditions=CONDITIONS[:2], has_covariate=False
    ),
    "leukemia, 15 against 15": Study("leukemia", "groups", 1.3, n=30, conditions=CONDITIONS[:2]),
    "rnaseq_counts, 10 against 10": Study(
        "rnaseq_counts", "groups", 0.8, is_counts=True, n=20, conditions=(*CONDITIONS[:2], *COUNT_FAULTS)
    ),
    "rnaseq_counts, 10 against 10, no covariate": Study(
        "rnaseq_counts", "groups", 0.8, is_counts=True, n=20, conditions=CONDITIONS[:2], has_covariate=False
    ),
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
    is_planted = np.arange(N_FEATURES) < (N_FEATURES // 5 if condition == "20% up" else N_PLANTED)
    signs = rng.choice([-1, 1], N_FEATURES)
    shifts = np.outer(cause, study.signal * is_planted * (1 if condition == "20% up" else signs))
    confounding = np.outer(pull, rng.choice([-1, 0, 0, 1], N_FEATURES))
    is_outlier = rng.random(values.shape) < 0.02 * (condition == "outliers")
    if study.is_counts:
        # Thinning counts keeps them real counts. A gain cannot be had that way, so the dose's is drawn.
        values = rng.binomial(values.astype(int), np.exp(shifts - shifts.max(axis=0)))
        values = rng.poisson(values * np.exp(0.5 * confounding)) if condition == "confounded" else values
        values = values * np.where(is_outlier, 20, 1)
        if fault := COUNT_FAULTS.get(condition):
            values, is_changed = fault(values, cause == 1, rng)
            is_planted = is_planted | is_changed
    else:
        values = values + values.std(axis=0) * (shifts + confounding + is_outlier * rng.normal(0, 8, values.shape))
    return values.astype(float), sheet.assign(dose=dose) if study.has_covariate else sheet, is_planted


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
