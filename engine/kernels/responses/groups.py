"""Groups are scored by their indicators, less a logistic or multinomial-logistic fit."""

from functools import partial

import numpy as np

from cpcscreen.engine.kernels.array_types import Floats
from cpcscreen.engine.kernels.codes import CONSTANT
from cpcscreen.engine.kernels.deciles import Adjustment
from cpcscreen.engine.kernels.effects import Estimates, effect_columns
from cpcscreen.engine.kernels.least_squares import Terms
from cpcscreen.engine.kernels.responses.fitting import (
    NEGLIGIBLE,
    RIDGE,
    Derivatives,
    Effects,
    Estimation,
    Fitted,
    Likelihood,
    NoFitError,
    PerUnit,
    maximise,
    per_unit_by_likelihood,
)


def _indicators(outcome: Floats) -> tuple[Floats, Floats]:
    groups = np.unique(outcome[0])
    return groups, (outcome[0] == groups[:, None]) * 1.0


def _log_chances(point: Floats, rows: Floats) -> Floats:
    logits = np.vstack([np.zeros(rows.shape[1]), point.reshape(-1, len(rows)) @ rows])
    logits -= logits.max(axis=0)
    return np.asarray(logits - np.log(np.exp(logits).sum(axis=0)))


def _likelihood(indicators: Floats, rows: Floats) -> Likelihood:
    def at(point: Floats) -> tuple[float, Derivatives]:
        logs = _log_chances(point, rows)
        return float(np.vdot(indicators, logs)), lambda: _derivatives(indicators[1:], np.exp(logs[1:]), rows)

    return at


def fit(outcome: Floats, adjustment: Adjustment) -> Fitted:
    """The lowest code is the reference, and has no column."""
    indicators, rows = _indicators(outcome)[1], adjustment.design
    if len(indicators) == 1:
        raise NoFitError(CONSTANT)
    start, sizes = np.zeros((len(indicators) - 1, len(rows))), indicators.sum(axis=1)
    start[:, 0] = np.log(sizes[1:] / sizes[0]) / rows[0, 0]
    best = maximise(_likelihood(indicators, rows), start.ravel()) if len(rows) > 1 else start
    chances = np.exp(_log_chances(best, rows))
    scores = indicators - chances
    return Fitted(outcome, rows, scores[1:], chances[1:], chances[1:], np.abs(scores).max(axis=0) > NEGLIGIBLE)


def predict(outcome: Floats, known: Floats, new: Floats) -> Floats:
    """Groups x new samples: the log of each group's chance."""
    indicators = _indicators(outcome)[1]
    start = np.zeros((len(indicators) - 1) * len(known))
    return _log_chances(maximise(_likelihood(indicators, known), start, RIDGE), new)


def _derivatives(indicators: Floats, chances: Floats, rows: Floats) -> tuple[Floats, Floats]:
    size = len(rows)
    weighted = (chances[:, None] * rows).reshape(len(chances) * size, -1)
    information = -weighted @ weighted.T
    for k, chance in enumerate(chances):
        information[k * size : (k + 1) * size, k * size : (k + 1) * size] = (chance * (1 - chance) * rows) @ rows.T
    return ((indicators - chances) @ rows.T).ravel(), information


def difference(fitted: Fitted, estimation: Estimation) -> Effects:
    return estimation.effects_of(fitted.outcome)


def spread(fitted: Fitted, estimation: Estimation) -> Effects:
    groups, indicators = _indicators(fitted.outcome)
    return estimation.effects_of(indicators, groups)


def per_unit(fitted: Fitted, estimation: Estimation) -> PerUnit:
    """The log odds ratio. Several groups have none, so there it is the feature that differs, by least squares."""
    groups, indicators = _indicators(fitted.outcome)
    if len(groups) == 2:
        chances = np.clip(fitted.means[0], 1e-9, 1 - 1e-9)
        start = fitted.design @ np.log(chances / (1 - chances))
        return per_unit_by_likelihood(fitted, estimation, partial(_likelihood, indicators), fitted.design, start)
    terms = Terms(fitted.design, indicators)

    def differences(products: Floats, squares: Floats, peaks: Floats) -> dict[str, Floats]:
        unknown = np.full(len(peaks), np.nan)
        return effect_columns(Estimates(terms.slopes(products), unknown, np.ones(len(peaks)), unknown, peaks), groups)

    return PerUnit(terms.directions, differences)
