"""Finding a group in which the response is switched off, as XIST is in men.

Such a group pins the other covariates' slopes at zero and takes up their imbalance in its scores.
Where a feature is off there too, a.b then varies far more than either variance of the score test
says: 20 times too many rejections at 0.0001, with 60 samples and 7 columns.
Choosing samples by the response and the covariates alone keeps a test of independence valid.
"""

import math

import numpy as np

from cpcscreen.engine.kernels.array_types import Bools, Floats

_EXPLAINED = 0.25
_LIKELY = 0.75


def switched_off_groups(responses: Floats, covariates: Floats) -> list[tuple[Bools, list[int]]]:
    """Each set of such samples, with the responses that have it."""
    groups: dict[bytes, list[int]] = {}
    ordered, least = np.sort(responses, axis=1), max(3, math.ceil(0.05 * responses.shape[1]))
    has_many_ties = (ordered[:, least - 1 :] == ordered[:, : 1 - least]).any(axis=1)
    for row in np.flatnonzero(has_many_ties).tolist():
        if (is_off := _switched_off_samples(responses[row], covariates)) is not None:
            groups.setdefault(is_off.tobytes(), []).append(row)
    return [(np.frombuffer(mask, bool), rows) for mask, rows in groups.items()]


def _switched_off_samples(response: Floats, covariates: Floats) -> Bools | None:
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


def is_mostly_tied(values: Floats) -> Bools:
    """Whether each row has one value in half or more of the places where it has any."""
    ordered, counts = np.sort(values, axis=1), (~np.isnan(values)).sum(axis=1, keepdims=True)
    lower = np.take_along_axis(ordered, np.maximum(counts - 1, 0) // 2, axis=1)
    ties = (values == lower).sum(axis=1, keepdims=True)
    return np.asarray((2 * ties >= counts) & (ties > 1))[:, 0]
