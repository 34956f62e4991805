"""The guard for a group in which the response is switched off, as XIST is in men.

Such a group pins the other covariates' slopes at zero and takes up their imbalance in its scores.
Where a feature is off there too, a.b then varies far more than either variance of the score test
says: 20 times too many rejections at 0.0001, with 60 samples and 7 columns.
Choosing samples by the response and the covariates alone keeps a test of independence valid.
"""

import math
from collections.abc import Callable

import numpy as np

from cpcscreen.engine.kernels.array_types import Array, Bools, Floats, Ints
from cpcscreen.engine.kernels.codes import OK

_EXPLAINED = 0.25
_LIKELY = 0.75


def retest_without(is_off: Bools, values: Floats, log_p: Floats, test: Callable[[Ints], Array]) -> None:
    """A feature that is off in the same samples as the response takes its p-value from the others, if they give one.

    `test` gives the statistics of some features on those others. `log_p` is changed in place, and NaN stays.
    """
    if 0 < is_off.sum() < len(is_off) and len(features := np.flatnonzero(_is_mostly_tied(values[:, is_off]))):
        found, earlier = test(features), log_p[features]
        log_p[features] = np.where((found["status"] == OK) & np.isfinite(earlier), found["log_p"], earlier)


def switched_off_samples(responses: Floats, covariates: Floats) -> dict[int, Bools]:
    """By the row of each response that has any."""
    ordered, least = np.sort(responses, axis=1), max(3, math.ceil(0.05 * responses.shape[1]))
    has_many_ties = (ordered[:, least - 1 :] == ordered[:, : 1 - least]).any(axis=1)
    rows = np.flatnonzero(has_many_ties).tolist() if len(covariates) else []
    return {row: is_off for row in rows if (is_off := _predicted_ties(responses[row], covariates)) is not None}


def _predicted_ties(response: Floats, covariates: Floats) -> Bools | None:
    """The samples that the covariates predict to have the response's commonest value, and that have it."""
    values, counts = np.unique(response, return_counts=True)
    n, q = len(response), len(covariates) + 1
    if len(values) == 1 or n <= q:
        return None
    is_tied = response == values[counts.argmax()]
    centred = covariates - covariates.mean(axis=1, keepdims=True)
    design = np.vstack([np.ones(n), centred / np.maximum(np.abs(centred).max(axis=1, keepdims=True), 1e-300)]).T
    chance = design @ np.linalg.lstsq(design, is_tied.astype(float))[0]
    explained = 1 - np.sum((is_tied - chance) ** 2) / (n - q) / is_tied.var(ddof=1)
    likely = chance > _LIKELY
    if explained <= _EXPLAINED or np.count_nonzero(is_tied & likely) < 3:
        return None
    # Cases and controls that a covariate merely predicts well are no switch, and each of them counts.
    return None if len(values) == 2 and is_tied[likely].mean() < 0.95 else np.asarray(is_tied & likely)


def _is_mostly_tied(values: Floats) -> Bools:
    """Whether each row has one value in half or more of the places where it has any."""
    ordered, counts = np.sort(values, axis=1), (~np.isnan(values)).sum(axis=1, keepdims=True)
    lower = np.take_along_axis(ordered, np.maximum(counts - 1, 0) // 2, axis=1)
    ties = (values == lower).sum(axis=1, keepdims=True)
    return np.asarray((2 * ties >= counts) & (ties > 1))[:, 0]
