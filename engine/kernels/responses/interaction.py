"""An interaction is scored by the product of the response and the modifier, less its least-squares fit.

The design has both of them already. The outcome has the modifier in its first row, and the response in its second.
"""

import numpy as np

from cpcscreen.engine.kernels.array_types import Floats
from cpcscreen.engine.kernels.deciles import Adjustment
from cpcscreen.engine.kernels.numerics.far_values import standardised, within_fences
from cpcscreen.engine.kernels.responses.fitting import Effects, Estimation, Fitted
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


def difference(fitted: Fitted, estimation: Estimation) -> Effects:
    return estimation.effects_of(product_terms(fitted.outcome, False))


def spread(fitted: Fitted, estimation: Estimation) -> Effects:
    return estimation.effects_of(product_terms(fitted.outcome, True), np.unique(fitted.outcome[0]))
