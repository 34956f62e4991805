"""A number is scored as the features are."""

import numpy as np

from cpcscreen.engine.kernels.array_types import Floats
from cpcscreen.engine.kernels.codes import OK
from cpcscreen.engine.kernels.deciles import Adjustment
from cpcscreen.engine.kernels.effects import effect_columns
from cpcscreen.engine.kernels.huber import Regression, slopes_on_own_terms
from cpcscreen.engine.kernels.huber_targets import Targets
from cpcscreen.engine.kernels.least_squares import Terms
from cpcscreen.engine.kernels.numerics.far_values import standardised
from cpcscreen.engine.kernels.numerics.rows import without
from cpcscreen.engine.kernels.numerics.structs import as_doubles
from cpcscreen.engine.kernels.responses.fitting import RIDGE, Effects, Estimation, Fitted, NoFitError, PerUnit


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
    return estimation.effects_of(standardised(fitted.outcome[0])[None])


def per_unit(fitted: Fitted, estimation: Estimation) -> PerUnit:
    """Huber's regression of the response on the feature, or its first step from the fit without the feature."""
    design, outcome = fitted.design, as_doubles(fitted.outcome)
    target = Targets(outcome, np.sort(outcome, axis=1))
    pulls, share = Regression(Terms(design[1:], design[:1])).pulls(target)

    def first_step(products: Floats, squares: Floats, peaks: Floats) -> dict[str, Floats]:
        return {"effect": products[:, 0] / (max(share, 0.5) * squares)}

    def full(scores: Floats) -> dict[str, Floats]:
        rows = np.zeros(len(scores), np.int64)
        return effect_columns(slopes_on_own_terms(target, rows, scores, design, estimation.subjects))

    return PerUnit(without(pulls[None], design), first_step, full)
