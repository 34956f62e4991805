"""A number is scored as the features are."""

import numpy as np

from cpcscreen.engine.kernels.array_types import Floats
from cpcscreen.engine.kernels.codes import OK
from cpcscreen.engine.kernels.deciles import Adjustment
from cpcscreen.engine.kernels.responses.fitting import RIDGE, Effects, Estimation, Fitted, NoFitError

# In upper quartiles of the distance from the median: about 11 standard deviations of a normal response.
_FAR = 10


def fit(outcome: Floats, adjustment: Adjustment) -> Fitted:
    summed, status = adjustment.response_scores(outcome[0])
    if status != OK:
        raise NoFitError(status)
    scores, squares = summed[None], summed[None] ** 2
    variances = np.maximum(squares @ adjustment.design.T @ adjustment.design, 0)
    return Fitted(outcome, adjustment.design, scores, np.zeros_like(scores), variances, np.ones(scores.shape[1], bool))


def predict(outcome: Floats, known: Floats, new: Floats) -> Floats:
    """One row: the new samples' expected rank."""
    from scipy.stats import rankdata

    ranks = rankdata(outcome[0])
    return np.asarray(np.linalg.solve(known @ known.T + RIDGE * np.eye(len(known)), known @ ranks)[None] @ new)


def effects(fitted: Fitted, estimation: Estimation) -> Effects:
    standard = _pulled_in(fitted.outcome[0])
    standard = standard / np.abs(standard).max() if standard.any() else standard
    standard = (standard - standard.mean()) / (standard.std(ddof=1) or 1.0)
    return estimation.effects_of(standard[None])


def _pulled_in(values: Floats) -> Floats:
    """Less the median, and with far outliers moved to the last value that is not one: they would own the slope."""
    finite = np.isfinite(values)
    if not finite.any():
        return np.sign(values)
    centred = values - np.median(values[finite])
    distances = np.abs(centred[finite & (centred != 0)])
    near = centred[np.abs(centred) <= (_FAR * np.quantile(distances, 0.75, method="lower") if len(distances) else 0)]
    return np.asarray(np.clip(centred, near.min(), near.max()))
