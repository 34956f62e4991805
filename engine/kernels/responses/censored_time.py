"""A censored time is scored by the martingale residuals of Cox's model, with Breslow's rule for ties."""

import numpy as np

from cpcscreen.engine.kernels.array_types import Floats
from cpcscreen.engine.kernels.codes import CONSTANT
from cpcscreen.engine.kernels.deciles import Adjustment
from cpcscreen.engine.kernels.least_squares import orthonormal
from cpcscreen.engine.kernels.numerics.jit import kernel
from cpcscreen.engine.kernels.numerics.rows import products, squared_lengths
from cpcscreen.engine.kernels.responses.fitting import (
    NEGLIGIBLE,
    RIDGE,
    Derivatives,
    Effects,
    Estimation,
    Features,
    Fitted,
    Likelihood,
    NoFitError,
    PerUnit,
    first_coefficient,
    maximise,
    per_unit_by_likelihood,
)


class RiskSets:
    """Who is at risk at each event. Sums of hazards are kept as logarithms, since one sample's can be vast."""

    def __init__(self, outcome: Floats) -> None:
        times, self.events = outcome
        # Latest first, so that each risk set is a run from the start.
        self._order = np.argsort(-times, kind="stable")
        descending = times[self._order]
        self._ends = np.searchsorted(-descending, -descending[self.events[self._order] == 1], side="right") - 1
        # How many events come after each sample's time.
        self._n_later = np.searchsorted(-descending[self._ends], -times, side="left")

    def weigh(self, log_hazards: Floats) -> tuple[float, Floats, Floats]:
        """The log partial likelihood, each sample's expected events, and the `shares` that `means` takes."""
        ordered = log_hazards[self._order]
        log_totals = np.logaddexp.accumulate(ordered)
        log_baseline = np.append(np.logaddexp.accumulate(-log_totals[self._ends][::-1])[::-1], -np.inf)
        expected = np.exp(log_hazards + log_baseline[self._n_later])
        return float(self.events @ log_hazards - log_totals[self._ends].sum()), expected, np.exp(ordered - log_totals)

    def means(self, rows: Floats, shares: Floats) -> Floats:
        """Rows x events: each row's mean over those at risk, weighted by their hazards."""
        running = rows.take(self._order, axis=1)
        _accumulate_means(running, shares)
        return np.asarray(running.take(self._ends, axis=1))

    def derivatives(self, rows: Floats, expected: Floats, shares: Floats) -> tuple[Floats, Floats]:
        means = self.means(rows, shares)
        return rows @ (self.events - expected), (expected * rows) @ rows.T - means @ means.T

    def likelihood(self, rows: Floats) -> Likelihood:
        def at(point: Floats) -> tuple[float, Derivatives]:
            height, expected, shares = self.weigh(point @ rows)
            return height, lambda: self.derivatives(rows, expected, shares)

        return at


@kernel
def _accumulate_means(rows: Floats, shares: Floats) -> None:
    for row in rows:
        for i in range(1, len(row)):
            row[i] = row[i - 1] + shares[i] * (row[i] - row[i - 1])


def fit(outcome: Floats, adjustment: Adjustment) -> Fitted:
    risk, rows = RiskSets(outcome), adjustment.design[1:]
    if not risk.events.any():
        raise NoFitError(CONSTANT)
    best = maximise(risk.likelihood(rows), np.zeros(len(rows))) if len(rows) else np.zeros(0)
    expected = risk.weigh(best @ rows)[1][None]
    scores = risk.events - expected
    is_informative = np.abs(scores[0]) > NEGLIGIBLE
    return Fitted(outcome, adjustment.design, scores, np.zeros_like(scores), expected, is_informative, best @ rows)


def predict(outcome: Floats, known: Floats, new: Floats) -> Floats:
    """One row: the log hazards of the new samples."""
    return np.asarray(maximise(RiskSets(outcome).likelihood(known), np.zeros(len(known)), RIDGE)[None] @ new)


def effects(fitted: Fitted, estimation: Estimation) -> Effects:
    one_step = _one_step(fitted)
    if not estimation.is_final:
        return one_step
    risk, rows = RiskSets(fitted.outcome), _without_intercept(fitted.design)

    def of(features: Features) -> dict[str, Floats]:
        rough, sd = one_step(features)["effect"], np.sqrt(1 / (rows.shape[1] - 1))
        start = np.append(0, rows @ fitted.log_hazards)
        found = [first_coefficient(risk.likelihood(np.vstack([b / sd, rows])), start) for b in features.scores]
        effect, errors = np.array(found).T
        return estimation.with_interval(np.where(np.isnan(effect), rough, effect), errors)

    return of


def per_unit(fitted: Fitted, estimation: Estimation) -> PerUnit:
    rows = _without_intercept(fitted.design)
    return per_unit_by_likelihood(
        fitted, estimation, RiskSets(fitted.outcome).likelihood, rows, rows @ fitted.log_hazards
    )


def _without_intercept(rows: Floats) -> Floats:
    """It has no curvature. Where the rows are subjects' means, it need not be the design's first."""
    return orthonormal(rows - rows.mean(axis=1, keepdims=True)) if len(rows) > 1 else rows[:0]


def _one_step(fitted: Fitted) -> Effects:
    """One Newton step from zero, in the model that has the feature's scores beside the design."""
    # The intercept has no curvature, and drops out below.
    risk, rows = RiskSets(fitted.outcome), fitted.design
    _, expected, shares = risk.weigh(fitted.log_hazards)
    gradient, curvature = risk.derivatives(rows, expected, shares)
    sizes, directions = np.linalg.eigh(curvature)
    kept = (sizes > 1e-9) & (len(rows) > 1)
    whitening = (directions[:, kept] / np.sqrt(sizes[kept])).T
    weighted, row_means = expected * rows, risk.means(rows, shares)

    def of(features: Features) -> dict[str, Floats]:
        scores, means = features.scores, risk.means(features.scores, shares)
        shared = products(products(scores, weighted) - products(means, row_means), whitening)
        information = products(scores**2, expected[None])[:, 0] - squared_lengths(means) - squared_lengths(shared)
        # The design's own gradient is zero unless the rows are subjects' means.
        slope = products(scores, (risk.events - expected)[None]) - products(shared, (whitening @ gradient)[None])
        variance = 1 / (scores.shape[1] - 1)
        information = np.where(information > 1e-9 * variance, information, np.nan)
        return {"effect": slope[:, 0] / information * np.sqrt(variance)}

    return of
