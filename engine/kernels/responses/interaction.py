"""An interaction is scored by the product of the response and the modifier, less its least-squares fit.

The design has both of them already. The outcome has the modifier in its first row, and the response in its second.
"""

import numpy as np

from cpcscreen.engine.kernels.array_types import Bools, Floats, Ints
from cpcscreen.engine.kernels.deciles import Adjustment
from cpcscreen.engine.kernels.numerics.far_values import standardised, within_fences
from cpcscreen.engine.kernels.numerics.rows import without
from cpcscreen.engine.kernels.responses.fitting import Effects, Estimation, Features, Fitted
from cpcscreen.engine.kernels.responses.linear import product_terms

# About 2.6 standard deviations. The far values of two numbers say most of their product, so less would cost power.
_REACH = 0.5
_TIED_OF_ALL, _TIED_OF_A_GROUP = 0.1, 0.25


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


def ranked_if_tied(outcome: Floats, design: Floats, features: Features) -> tuple[Ints, Features]:
    """The features with many ties, as at zero, in all samples or in a group, scored by their ranks for a second test.

    A group of ties pins the deciles' fit of the other column's effect. What chance gives to that effect in the other
    groups then counts twice as an interaction. A least-squares fit of the ranks cannot be pinned.
    """
    from scipy.stats import rankdata

    is_tied = _has_ties(features.ordered, _TIED_OF_ALL)
    for column in outcome:
        groups, sizes = np.unique(column, return_counts=True)
        for group in groups[sizes > 2]:
            is_tied |= _has_ties(np.sort(features.values[:, column == group]), _TIED_OF_A_GROUP)
    values = features.values[rows := np.flatnonzero(is_tied)]
    return rows, Features(values, features.ordered[rows], without(rankdata(values, axis=1), design))


def _has_ties(ordered: Floats, share: float) -> Bools:
    """Whether over that share of a row's values, and three at least, are equal."""
    step = max(int(share * ordered.shape[1]), 2)
    return np.asarray((ordered[:, step:] == ordered[:, :-step]).any(axis=1))


def difference(fitted: Fitted, estimation: Estimation) -> Effects:
    return estimation.effects_of(product_terms(fitted.outcome, False))


def spread(fitted: Fitted, estimation: Estimation) -> Effects:
    return estimation.effects_of(product_terms(fitted.outcome, True), np.unique(fitted.outcome[0]))
