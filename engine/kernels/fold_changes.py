"""The effect for counts: the log2 ratio of normalised means, by Poisson regression with outliers pulled in.

A difference of mean logs would not do. It is far too small where counts are low, since zero has no logarithm.
"""

import math

import numpy as np

from cpcscreen.engine.kernels.array_types import Floats, Ints
from cpcscreen.engine.kernels.effects import Estimates
from cpcscreen.engine.kernels.least_squares import Terms
from cpcscreen.engine.kernels.numerics.algebra import (
    add_multiple,
    cholesky,
    cholesky_solve,
    combine,
    copy,
    dot,
    extremes,
    project,
    scale,
)
from cpcscreen.engine.kernels.numerics.jit import hot, kernel
from cpcscreen.engine.kernels.numerics.lanes import LANES, load, padded, store
from cpcscreen.engine.kernels.numerics.order_statistics import select
from cpcscreen.engine.kernels.numerics.rows import padded_rows
from cpcscreen.engine.kernels.numerics.structs import Struct, as_doubles, zeros
from cpcscreen.engine.kernels.sandwich import Sandwich, choose_contrast, error_and_freedom

# A log count may lie this many median residuals above its fit, which is three standard deviations, and at least 1.
REACH, LEAST_REACH = 4.5, 1.0
# So that a group of zeros has a finite effect, every count gains about half a read for the smallest group. For a
# weak feature that would hide the effect, so it gains at most this share of its mean.
PRIOR_SHARE = 0.02
LONGEST_STEP, LAST_STEP, MOST_STEPS = 3.0, 1e-2, 60
LN_2 = math.log(2)


def fold_changes(values: Floats, terms: Terms, subjects: Ints | None) -> Estimates:
    """`values` are log2(1 + normalised count), with no gaps."""
    coefficients, errors = np.empty((len(values), len(terms.columns))), np.empty((3, len(values)))
    _fit_all(as_doubles(values), _Fit(terms), Sandwich(terms, subjects), coefficients, errors)
    slopes = terms.slopes(coefficients[:, terms.rank :]) / LN_2
    return Estimates(slopes, errors[0] / LN_2, errors[1], errors[2] / LN_2, np.ones(len(values)))


class _Fit(Struct):
    def __init__(self, terms: Terms) -> None:
        self.size, self.n = size, n = terms.columns.shape
        self.columns, (self.constant,) = padded_rows(terms.columns), padded_rows(terms.columns.sum(axis=1)[None])
        self.prior = 0.5 * float((terms.directions**2).sum(axis=0).max())
        # Of the feature in hand: the standard deviation of its logs, and the share that was not pulled in.
        self.spread, self.held = 0.0, 1.0
        self.counts, self.means, self.logs, self.moves, self.scratch = zeros(5, padded(n))
        (self.coefficients, self.step), self.factor = zeros(2, padded(size)), zeros(size, size)
        super().__init__()


@kernel
def _fit_all(values: Floats, fit: _Fit, sandwich: Sandwich, out: Floats, errors: Floats) -> None:
    """`errors` gets the standard error, its freedom, and the standard error of Poisson noise alone."""
    length, short = padded(fit.n), padded(fit.size)
    for row in range(len(values)):
        is_done = _pull_in(values[row], fit) and _maximise(fit)
        for j in range(fit.size):
            out[row, j] = fit.coefficients[j] if is_done else math.nan
        choose_contrast(sandwich, fit.coefficients)
        copy(sandwich.contrast, fit.step, short)
        cholesky_solve(fit.factor, fit.step, fit.size)
        combine(fit.columns, fit.step, fit.size, sandwich.weights, length)
        for i in range(fit.n):
            sandwich.weights[i] *= fit.means[i]
            sandwich.pulls[i] = fit.counts[i] / fit.means[i] - 1
        error, freedom = error_and_freedom(sandwich)
        # Skewed counts seldom show their full spread. Their mean is no surer than that of their logs.
        error = max(error / fit.held, LN_2 * fit.spread * math.sqrt(dot(sandwich.contrast, sandwich.contrast, short)))
        errors[0, row], errors[1, row] = (error, freedom) if is_done else (math.nan, math.nan)
        errors[2, row] = math.sqrt(dot(sandwich.contrast, fit.step, short)) if is_done else math.nan


@hot
def _pull_in(values: Floats, fit: _Fit) -> bool:
    """Set the counts, and a start from the least squares of their logs. Zeros have no say in the reach."""
    n, length, n_seen, n_held, whole, squares = fit.n, padded(fit.n), 0, 0, 0.0, 0.0
    for i in range(n):
        fit.counts[i] = values[i]
    project(fit.columns, fit.counts, fit.size, fit.coefficients, length)
    combine(fit.columns, fit.coefficients, fit.size, fit.logs, length)
    for i in range(n):
        fit.moves[n_seen] = abs(values[i] - fit.logs[i])
        n_seen += values[i] > 0
        squares += (values[i] - fit.logs[i]) ** 2
    if n_seen == 0:
        return False
    reach = max(REACH * select(fit.moves, n_seen, n_seen // 2, fit.scratch)[0], LEAST_REACH)
    for i in range(n):
        value = min(values[i], max(fit.logs[i], 0.0) + reach)
        fit.counts[i] = math.exp(LN_2 * value) - 1 if value > 0 else 0.0
        whole, n_held = whole + fit.counts[i], n_held + (value == values[i])
    fit.spread, fit.held = math.sqrt(squares / max(n - fit.size, 1)), n_held / n
    prior = min(fit.prior, PRIOR_SHARE * whole / n)
    for i in range(n):
        fit.counts[i] += prior
    scale(fit.coefficients, LN_2, padded(fit.size))
    return True


@hot
def _maximise(fit: _Fit) -> bool:
    """Newton's method. It leaves the means, and the factor of the curvature."""
    n, length, short = fit.n, padded(fit.n), padded(fit.size)
    for turn in range(MOST_STEPS):
        combine(fit.columns, fit.coefficients, fit.size, fit.logs, length)
        seen = expected = 0.0
        for i in range(n):
            fit.means[i] = math.exp(fit.logs[i])
            seen, expected = seen + fit.counts[i], expected + fit.means[i]
        if turn == 0:  # the start can be far too high for a weak feature
            scale(fit.means, seen / expected, length)
            add_multiple(fit.coefficients, math.log(seen / expected), fit.constant, short)
        for j in range(fit.size):
            for start in range(0, length, LANES):
                store(fit.scratch, start, load(fit.columns[j], start) * load(fit.means, start))
            project(fit.columns, fit.scratch, j + 1, fit.factor[j], length)
            fit.step[j] = dot(fit.columns[j], fit.counts, length) - dot(fit.columns[j], fit.means, length)
        cholesky(fit.factor, fit.size, 1e-13 * seen / n)
        cholesky_solve(fit.factor, fit.step, fit.size)
        combine(fit.columns, fit.step, fit.size, fit.moves, length)
        low, high = extremes(fit.moves, n)
        add_multiple(fit.coefficients, min(1.0, LONGEST_STEP / max(high, -low)), fit.step, short)
        if max(high, -low) < LAST_STEP:
            for i in range(n):
                fit.means[i] *= 1 + fit.moves[i]
            return True
    return False
