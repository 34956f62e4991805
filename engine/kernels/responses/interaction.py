"""An interaction is scored by the product of the response and the modifier, less its least-squares fit.

The design has both of them already. The outcome has the modifier in its first row, and the response in its second.
"""

import numpy as np

from cpcscreen.engine.kernels.array_types import Floats, Ints
from cpcscreen.engine.kernels.deciles import Adjustment
from cpcscreen.engine.kernels.numerics.far_values import standardised, within_fences
from cpcscreen.engine.kernels.numerics.rows import without
from cpcscreen.engine.kernels.responses.fitting import Effects, Estimation, Features, Fitted
from cpcscreen.engine.kernels.responses.linear import product_terms

# About 2.6 standard deviations. The far values of two numbers say most of their product, so less would cost power.
_REACH = 0.5


def fit(outcome: Floats, adjustment: Adjustment) -> Fitted:
    fenced = np.array([standardised(within_fences(row, _REACH)) for row in outcome])
    return _fitted(outcome, adjustment.extended(fenced), product_terms(fenced, False))


def fit_by_group(outcome: Floats, adjustment: Adjustment) -> Fitted:
    fenced = np.array([outcome[0], standardised(within_fences(outcome[1], _REACH))])
    return _fitted(outcome, adjustment.extended(fenced[1:]), product_terms(fenced, True)[1:])


def _fitted(outcome: Floats, adjustment: Adjustment, terms: Floats) -> Fitted:
    """The design of the study fixes the scores, so no sample's varies more than another's."""
    scores = terms - terms @ adjustment.design.T @ adjustment.design
    moments = np.zeros_like(scores), np.ones_like(scores)
    return Fitted(outcome, adjustment.design, scores, *moments, np.ones(scores.shape[1], bool))


def ranked_if_tied(features: Features, design: Floats) -> tuple[Ints, Features]:
    """The features with a tenth of their values at one end, as at zero, scored by their ranks for a second test.

    A group that is all ties pins the deciles' fit of the other column's effect. What chance gives to that effect in
    the other groups then counts twice as an interaction. A least-squares fit of the ranks cannot be pinned.
    """
    from scipy.stats import rankdata

    ordered, tenth = features.ordered, max(features.ordered.shape[1] // 10, 2)
    rows = np.flatnonzero((ordered[:, 0] == ordered[:, tenth]) | (ordered[:, -1] == ordered[:, -1 - tenth]))
    values = features.values[rows]
    return rows, Features(values, ordered[rows], without(rankdata(values, axis=1), design))


def difference(fitted: Fitted, estimation: Estimation) -> Effects:
    return estimation.effects_of(product_terms(fitted.outcome, False))


def spread(fitted: Fitted, estimation: Estimation) -> Effects:
    return estimation.effects_of(product_terms(fitted.outcome, True), np.unique(fitted.outcome[0]))
