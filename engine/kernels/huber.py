"""Huber's regression of each feature on a design: the source of the column `effect`."""

import math

import numpy as np

from cpcscreen.engine.kernels.array_types import Floats, Ints
from cpcscreen.engine.kernels.effects import Estimates
from cpcscreen.engine.kernels.huber_targets import REACH, WITHIN_REACH, Targets
from cpcscreen.engine.kernels.least_squares import Terms
from cpcscreen.engine.kernels.numerics.algebra import (
    add_multiple,
    combine,
    copy,
    dot,
    fill,
    project,
)
from cpcscreen.engine.kernels.numerics.jit import hot, inline, kernel
from cpcscreen.engine.kernels.numerics.lanes import (
    BAND,
    LANES,
    clip,
    count_less,
    if_less,
    less_bits,
    load,
    lowest_bit,
    magnitude,
    padded,
    splat,
    store,
    total,
)
from cpcscreen.engine.kernels.numerics.order_statistics import count_under_and_up_to, select
from cpcscreen.engine.kernels.numerics.rows import padded_rows
from cpcscreen.engine.kernels.numerics.structs import Struct, as_doubles, empty, zeros
from cpcscreen.engine.kernels.sandwich import LEAST_LEFT, Sandwich, choose_contrast, error_and_freedom

LEAST_REACH = 1e-6
# A value beyond this is kept out of a sum from which it would be taken again, with the last digits of all the others.
_FAR = 100.0
NEWTON_STEPS, MOST_TURNS = 6, 2000
# In units of the reach: how little the fitted values must move, in root mean square, to end a rough fit and the last.
ROUGH_STEP, LAST_STEP = 1e-3, 1e-8
# Under this pivot, the samples within reach hardly fix the fit.
FIRM = 0.1
# Ties can put many samples on the very edge of the reach, and rounding must not decide their side.
WITHIN, HELD, _ROUNDING = 1 - 1e-9, 1 + 1e-6, 1e-14


class Regression:
    """On some terms beside a design. `subjects` has codes, or is None where the samples are independent."""

    def __init__(self, terms: Terms, subjects: Ints | None = None) -> None:
        self._terms, self._subjects, self._peaks = terms, subjects, np.abs(terms.columns).max(axis=1)
        self._columns, self._rows = padded_rows(terms.columns), padded_rows(terms.columns.T)

    def estimates(self, targets: Targets) -> Estimates:
        coefficients, errors, _, _ = self._fitted(targets)
        return Estimates(
            self._terms.slopes(coefficients[:, self._terms.rank :]), errors[0], errors[1], errors[2], targets.units
        )

    def pulls(self, target: Targets) -> tuple[Floats, float]:
        """For one target: its residuals, cut off at the reach, and the share of them that are within it."""
        coefficients, _, fit, sandwich = self._fitted(target)
        pulls = sandwich.pulls[: target.n] if np.isfinite(coefficients).all() else np.full(target.n, np.nan)
        return pulls * target.units[0], float(np.mean(np.abs(pulls) < fit.reach))

    def _fitted(self, targets: Targets) -> tuple[Floats, Floats, "_Fit", Sandwich]:
        coefficients, errors = np.empty((len(targets.rows), len(self._columns))), np.zeros((3, len(targets.rows)))
        fit, sandwich = _Fit(self._rows, self._peaks), Sandwich(self._terms, self._subjects)
        _fit_all(targets, self._columns, fit, sandwich, coefficients, errors)
        return coefficients, errors, fit, sandwich


def slopes_on_own_terms(
    targets: Targets, rows: Ints, terms: Floats, design: Floats, subjects: Ints | None = None
) -> Estimates:
    """Target `rows[k]` on the design and `terms[k]`, which has a length of 1 and is orthogonal to it."""
    first = Terms(design, terms[:1])
    fit = _Fit(padded_rows(first.columns.T), np.abs(first.columns).max(axis=1))
    coefficients, errors = np.empty((len(rows), len(design) + 1)), np.zeros((3, len(rows)))
    given = padded_rows(first.columns), 1 - (design**2).sum(axis=0)
    _fit_each(targets, rows, as_doubles(terms), *given, fit, Sandwich(first, subjects), coefficients, errors)
    return Estimates(coefficients[:, -1:], errors[0], errors[1], errors[2], targets.units[rows])


class _Fit(Struct):
    """`rows` has the orthonormal columns sample by sample, and `peaks` the largest size in each of them."""

    def __init__(self, rows: Floats, peaks: Floats) -> None:
        self.rows, self.peaks, self.size, self.n = rows, peaks, len(peaks), len(rows)
        n, short = rows.shape
        self.target, self.fitted, self.sizes, self.scratch = empty(4, padded(n))
        self.everyone, self.some_columns = np.arange(n), empty(len(peaks), padded(n // 3 + 1))
        # The samples that do not count in full: their places, their rows, and those times the weight that they lack.
        self.outside, (self.outside_rows, self.lacking_rows) = np.empty(n, np.int64), empty(2, n, short)
        self.least_squares, self.coefficients, self.rough, self.step, self.reciprocals = zeros(5, short)
        self.curvature, self.reach = zeros(short, short), 0.0
        super().__init__()


@kernel
def _fit_all(targets: Targets, columns: Floats, fit: _Fit, sandwich: Sandwich, out: Floats, errors: Floats) -> None:
    for row in range(len(out)):
        _fit_row(targets, row, columns, fit, sandwich, out, errors, row)


@kernel
def _fit_each(
    targets: Targets, rows: Ints, terms: Floats, columns: Floats, left: Floats, fit: _Fit, sandwich: Sandwich,
    out: Floats, errors: Floats,
) -> None:  # fmt: skip
    """Each term takes the last column's place. `left` is what the design leaves of each sample's residual."""
    last = fit.size - 1
    for k in range(len(rows)):
        fit.peaks[last] = 0.0
        for i in range(fit.n):
            columns[last, i] = fit.rows[i, last] = terms[k, i]
            fit.peaks[last] = max(fit.peaks[last], abs(terms[k, i]))
        for i in range(0 if len(sandwich.subjects) else fit.n):
            sandwich.inflation[i] = 1 / math.sqrt(max(left[i] - terms[k, i] ** 2, LEAST_LEFT))
        _fit_row(targets, rows[k], columns, fit, sandwich, out, errors, k)


@hot
def _fit_row(
    targets: Targets, row: int, columns: Floats, fit: _Fit, sandwich: Sandwich, out: Floats, errors: Floats, place: int
) -> None:
    target, count, places = targets.rows[row], targets.counts[row], targets.places[row]
    is_done = False
    if 0 < count < fit.n:
        for j in range(fit.size):
            for slot in range(padded(count)):
                fit.some_columns[j, slot] = columns[j, places[slot]] if slot < count else 0.0
        is_done = _fit_one(target, fit.some_columns, places[:count], fit)
        fill(fit.target, 0.0, padded(fit.n))
        for slot in range(count):
            fit.target[places[slot]] = target[slot]
        target = fit.target
    if count > 0 and not is_done:
        is_done = _fit_one(target, columns, fit.everyone, fit)
    error, errors[1, place] = _error(target, columns, fit, sandwich) if is_done else (math.nan, math.nan)
    errors[0, place] = error * targets.units[row]
    for j in range(fit.size):
        out[place, j] = fit.coefficients[j] * targets.units[row] if is_done else math.nan


@hot
def _error(target: Floats, columns: Floats, fit: _Fit, sandwich: Sandwich) -> tuple[float, float]:
    """Only the samples within reach hold the fit, so its error grows as their share of the weight falls."""
    length, held = padded(fit.n), splat(0.0)
    choose_contrast(sandwich, fit.coefficients)
    combine(columns, sandwich.contrast, fit.size, sandwich.weights, length)
    combine(columns, fit.coefficients, fit.size, fit.fitted, length)
    for start in range(0, length, LANES):
        residuals, weights = load(target, start) - load(fit.fitted, start), load(sandwich.weights, start)
        sizes = magnitude(residuals)
        store(sandwich.pulls, start, if_less(sizes, math.inf, clip(residuals, -fit.reach, fit.reach), 0.0))
        held += if_less(sizes, HELD * fit.reach, weights * weights, 0.0)
    error, freedom = error_and_freedom(sandwich)
    return error / max(total(held) / dot(sandwich.weights, sandwich.weights, length), 0.5), freedom


@hot
def _fit_one(target: Floats, columns: Floats, samples: Ints, fit: _Fit) -> bool:
    """Samples not listed are zeros, taken to be within reach. False if they may not be, or nothing converges."""
    length, short = padded(len(samples)), padded(fit.size)
    for start in range(0, length, LANES):
        store(fit.sizes, start, if_less(magnitude(load(target, start)), _FAR, load(target, start), 0.0))
    project(columns, fit.sizes, fit.size, fit.least_squares, length)
    fill(fit.coefficients, 0.0, short)
    fill(fit.fitted, 0.0, length)
    # The first fit is rough, and serves to measure the noise without the effect in it.
    if not _reweigh(target, columns, samples, 1.0, ROUGH_STEP * math.sqrt(fit.n), fit):
        return False
    fit.reach = reach = _reach(target, len(samples), fit)
    tolerance = LAST_STEP * reach * math.sqrt(fit.n)
    copy(fit.coefficients, fit.rough, short)
    if _newton(target, columns, samples, reach, tolerance, fit):
        return True
    # The loss may be flat at its least, and then the estimate is where reweighting ends.
    copy(fit.rough, fit.coefficients, short)
    combine(columns, fit.coefficients, fit.size, fit.fitted, length)
    return _reweigh(target, columns, samples, reach, tolerance, fit)


@hot
def _reach(target: Floats, count: int, fit: _Fit) -> float:
    """As the unit was found, but from the residuals."""
    sizes, n_counted = fit.sizes, 0
    for start in range(0, count, LANES):
        values = load(target, start)
        n_counted += count_less(0.0, magnitude(values))
        store(sizes, start, if_less(0.0, magnitude(values), magnitude(values - load(fit.fitted, start)), math.inf))
    reach = REACH * select(sizes, count, (n_counted - 1) // 2, fit.scratch)[0]
    upper = int(WITHIN_REACH * (n_counted - 1))
    if count_under_and_up_to(sizes, count, reach, reach)[1] <= upper:
        reach = select(sizes, count, upper, fit.scratch)[0]
    return max(reach, LEAST_REACH)


@hot
def _reweigh(target: Floats, columns: Floats, samples: Ints, reach: float, tolerance: float, fit: _Fit) -> bool:
    """Iteratively reweighted least squares. It treats all samples alike, so their order cannot matter."""
    for _ in range(MOST_TURNS):
        n_outside = _find_gradient(target, samples, reach, reach, fit)
        if n_outside < 0:
            return False
        # Where the loss is flat, rounding alone would make steps that never shrink.
        if _length(fit.step) < _ROUNDING * _length(fit.least_squares):
            return True
        _turn_into_step(n_outside, fit)
        if _take_step(columns, len(samples), fit) < tolerance:
            return True
    return False


@hot
def _newton(target: Floats, columns: Floats, samples: Ints, reach: float, tolerance: float, fit: _Fit) -> bool:
    """The loss is quadratic while the same samples are outside, so this ends in a step or two, or not at all."""
    last_outside = -1
    for _ in range(NEWTON_STEPS):
        n_outside = _find_gradient(target, samples, reach, 0.0, fit)
        if n_outside < 0:
            return False
        if n_outside == last_outside and _length(fit.step) < 1e-3 * tolerance:
            return True
        if _turn_into_step(n_outside, fit) < FIRM:
            return False
        _take_step(columns, len(samples), fit)
        last_outside = n_outside
    return False


@hot
def _find_gradient(target: Floats, samples: Ints, reach: float, pull: float, fit: _Fit) -> int:
    """Leave it in `fit.step`. It is that of least squares, corrected for the samples outside the reach.

    Their rows are kept for the curvature, in which they weigh pull / |residual|. Return how many they are, or -1 if
    the zeros that are left out may be among them.
    """
    short, highest = padded(fit.size), 0.0
    for j in range(fit.size if len(samples) < fit.n else 0):
        highest += abs(fit.coefficients[j]) * fit.peaks[j]
    if not highest <= reach:
        return -1
    for start in range(0, short, LANES):
        store(fit.step, start, load(fit.least_squares, start) - load(fit.coefficients, start))
    # A sample on the very edge does not fix the fit, so for Newton's method it has no weight.
    edge = reach if pull else WITHIN * reach
    n_outside = _list_outside(target, len(samples), edge, fit)
    for k in range(n_outside):
        value, fitted, row = target[fit.outside[k]], fit.fitted[fit.outside[k]], fit.rows[samples[fit.outside[k]]]
        residual = value - fitted
        excess = min(max(residual, -reach), reach) + (-residual if abs(value) < _FAR else fitted)
        lack = 1 - pull / abs(residual) if abs(residual) > edge else 0.0
        if math.isnan(value):
            excess, lack = fitted, 1.0
        for start in range(0, short, LANES):
            store(fit.step, start, load(fit.step, start) + excess * load(row, start))
            store(fit.outside_rows[k], start, load(row, start))
            store(fit.lacking_rows[k], start, lack * load(row, start))
    return n_outside


@inline
def _list_outside(target: Floats, count: int, edge: float, fit: _Fit) -> int:
    """The samples beyond the edge, and the far values and gaps, which `least_squares` leaves out."""
    n_outside = 0
    for first in range(0, count, BAND):
        bits = 0
        for start in range(first, min(first + BAND, count), LANES):
            values = load(target, start)
            sizes = if_less(magnitude(values), _FAR, magnitude(values - load(fit.fitted, start)), math.inf)
            bits |= less_bits(edge, sizes) << start - first
        while bits:
            fit.outside[n_outside] = first + lowest_bit(bits)
            n_outside, bits = n_outside + 1, bits & bits - 1
    return n_outside


@hot
def _turn_into_step(n_outside: int, fit: _Fit) -> float:
    """Return the least pivot of the curvature."""
    for start in range(0, fit.size, LANES):
        # Four sums at once, as in `combine`.
        for j in range(0, min(start + LANES, fit.size), 4):
            first = second = third = fourth = splat(0.0)
            for k in range(n_outside):
                row, lacking = load(fit.outside_rows[k], start), fit.lacking_rows[k]
                first -= lacking[j] * row
                second -= lacking[j + 1] * row
                third -= lacking[j + 2] * row
                fourth -= lacking[j + 3] * row
            store(fit.curvature[j], start, first)
            store(fit.curvature[j + 1], start, second)
            store(fit.curvature[j + 2], start, third)
            store(fit.curvature[j + 3], start, fourth)
    for j in range(fit.size):
        fit.curvature[j, j] += 1.0
    return _solve_symmetric(fit.curvature, fit.step, fit.size, fit.reciprocals)


@hot
def _take_step(columns: Floats, count: int, fit: _Fit) -> float:
    add_multiple(fit.coefficients, 1.0, fit.step, padded(fit.size))
    combine(columns, fit.coefficients, fit.size, fit.fitted, padded(count))
    return _length(fit.step)


@inline
def _length(vector: Floats) -> float:
    return math.sqrt(dot(vector, vector, len(vector)))


@hot
def _solve_symmetric(upper: Floats, vector: Floats, size: int, reciprocals: Floats) -> float:
    """In place, by elimination, which unlike `cholesky` works on whole rows. Return the least pivot."""
    least = 1.0
    for j in range(size):
        least = min(least, upper[j, j])
        reciprocals[j] = 1 / (max(upper[j, j], 0.0) + 1e-15)
        for k in range(j + 1, size):
            factor = upper[j, k] * reciprocals[j]
            vector[k] -= factor * vector[j]
            for start in range(k & -LANES, size, LANES):
                store(upper[k], start, load(upper[k], start) - factor * load(upper[j], start))
    for j in range(size - 1, -1, -1):
        vector[j] *= reciprocals[j]
        for k in range(j):
            vector[k] -= upper[k, j] * vector[j]
    return least
