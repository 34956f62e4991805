"""Huber's regression of each feature on a design: the source of the column `effect`."""

import math

import numpy as np

from cpcscreen.engine.kernels.array_types import Floats
from cpcscreen.engine.kernels.numerics.algebra import (
    add_multiple,
    combine,
    copy,
    dot,
    fill,
    project,
)
from cpcscreen.engine.kernels.numerics.infinities import with_finite_extremes
from cpcscreen.engine.kernels.numerics.jit import hot, kernel
from cpcscreen.engine.kernels.numerics.lanes import LANES, clip, count_less, if_less, load, magnitude, padded, store
from cpcscreen.engine.kernels.numerics.order_statistics import count_under_and_up_to, list_outside, select
from cpcscreen.engine.kernels.numerics.rows import padded_rows, products, without
from cpcscreen.engine.kernels.numerics.structs import Struct, empty, zeros

# Residuals count in full up to this many times their median size, which is two standard deviations of normal noise.
_REACH = 3.0
# So many always do: a gene that is on in a quarter of the samples has no outliers, however small it is in the rest.
_WITHIN_REACH = 0.9
_FARTHEST = 1e100
_NEWTON_STEPS, _MOST_TURNS = 6, 2000
# Under this pivot, the samples within reach hardly fix the fit.
_FIRM = 0.1
_WITHIN = 1 - 1e-9


class Targets(Struct):
    """Each feature less its median, in a unit of its own. `ordered` has the values sorted.

    Of a feature that is mostly at its median, a row holds only the `counts` others, which are at `places`.
    """

    def __init__(self, values: Floats, ordered: Floats) -> None:
        count, self.n = values.shape
        if np.isinf(ordered[:, [0, -1]]).any():
            values, ordered = with_finite_extremes(values), with_finite_extremes(ordered)
        self.rows, self.units = empty(count, padded(self.n)), np.empty(count)
        self.counts, self.places = np.zeros(count, np.int64), np.empty((count, self.n // 3 + 1), np.int64)
        super().__init__()
        _standardise(values, ordered, self)


class Regression:
    """On some terms (rows), adjusted for an orthonormal design."""

    def __init__(self, design: Floats, terms: Floats) -> None:
        mixing, sizes, directions = np.linalg.svd(without(terms, design), full_matrices=False)
        kept = sizes > 1e-9 * np.linalg.norm(terms)
        self._basis, self._mixing = padded_rows(np.vstack([design, directions[kept]])), mixing[:, kept] / sizes[kept]
        self._peaks, self._rank = np.abs(self._basis).max(axis=1), len(design)

    def slopes(self, targets: Targets) -> Floats:
        """Features x terms. Where terms are dependent, as all groups' indicators are, they have the least length."""
        coefficients = np.empty((len(targets.rows), len(self._basis)))
        _fit_all(targets, self._basis, _Fit(self._peaks, targets.n), coefficients)
        return products(coefficients[:, self._rank :], self._mixing)


class _Fit(Struct):
    def __init__(self, peaks: Floats, n: int) -> None:
        # The largest size in each row of the basis.
        self.peaks, self.size, self.n = peaks, len(peaks), n
        self.target, self.fitted, self.residuals, self.pulls, self.scratch = empty(5, padded(n))
        self.places, self.some_columns = np.empty(n, np.int64), empty(len(peaks), padded(n // 3 + 1))
        self.coefficients, self.rough, self.step, self.row = zeros(4, padded(len(peaks)))
        self.curvature = zeros(len(peaks), padded(len(peaks)))
        super().__init__()


@kernel
def _standardise(values: Floats, ordered: Floats, out: Targets) -> None:
    n = out.n
    for row in range(len(values)):
        in_order, target = ordered[row], out.rows[row]
        centre = in_order[(n - 1) // 2] / 2 + in_order[n // 2] / 2
        # FPKM tables hold values such as 3e-40, which are zero for the purpose of a scale.
        negligible, count = 1e-18 * _distance(in_order, centre, n - 3), 0
        for i in range(n):
            is_off_centre = abs(values[row, i] - centre) > negligible
            target[i] = values[row, i] - centre if is_off_centre else 0.0
            count += is_off_centre
        # Samples tied at the median have no say, or mostly zeros would mean no scale. One sample alone gives none.
        out.units[row] = unit = math.nan
        if count < 2:
            continue
        median = _distance(in_order, centre, n - count + (count - 1) // 2)
        upper = _distance(in_order, centre, n - count + int(_WITHIN_REACH * (count - 1)))
        out.units[row] = unit = max(_REACH * median, upper)
        out.counts[row] = count = count if 3 * count < n else n
        if count < n:
            for slot in range(list_outside(target, n, 0.0, 0.0, out.places[row])):
                target[slot] = target[out.places[row, slot]]
        for i in range(count, padded(count)):
            target[i] = 0.0
        for start in range(0, count, LANES):
            store(target, start, clip(load(target, start) / unit, -_FARTHEST, _FARTHEST))


@hot
def _distance(ordered: Floats, centre: float, position: int) -> float:
    """sorted(abs(ordered - centre))[position]. The values that near are a run, whose start is searched for."""
    low, high = 0, len(ordered) - position - 1
    while low < high:
        middle = (low + high) // 2
        if centre - ordered[middle] > ordered[middle + position + 1] - centre:
            low = middle + 1
        else:
            high = middle
    return float(max(centre - ordered[low], ordered[low + position] - centre))


@kernel
def _fit_all(targets: Targets, basis: Floats, fit: _Fit, out: Floats) -> None:
    for row in range(len(out)):
        target, count, places = targets.rows[row], targets.counts[row], targets.places[row]
        is_done = False
        if 0 < count < fit.n:
            for j in range(fit.size):
                for slot in range(padded(count)):
                    fit.some_columns[j, slot] = basis[j, places[slot]] if slot < count else 0.0
            is_done = _fit_one(target, fit.some_columns, count, fit)
            if not is_done:
                fill(fit.target, 0.0, padded(fit.n))
                for slot in range(count):
                    fit.target[places[slot]] = target[slot]
        if count > 0 and not is_done:
            is_done = _fit_one(target if count == fit.n else fit.target, basis, fit.n, fit)
        for j in range(fit.size):
            out[row, j] = fit.coefficients[j] * targets.units[row] if is_done else math.nan


@hot
def _fit_one(target: Floats, basis: Floats, count: int, fit: _Fit) -> bool:
    """Samples beyond `count` are zeros, taken to be within reach. False if they may not be, or nothing converges."""
    fill(fit.coefficients, 0.0, padded(fit.size))
    fill(fit.fitted, 0.0, padded(count))
    # The first fit is rough, and serves to measure the noise without the effect in it.
    if not _reweigh(target, basis, count, 1.0, 1e-3 * math.sqrt(fit.n), fit):
        return False
    reach = max(_reach(target, count, fit), 1e-6)
    tolerance = 1e-8 * reach * math.sqrt(fit.n)
    copy(fit.coefficients, fit.rough, padded(fit.size))
    if _newton(target, basis, count, reach, tolerance, fit):
        return True
    # The loss may be flat at its least, and then the estimate is where reweighting ends.
    copy(fit.rough, fit.coefficients, padded(fit.size))
    combine(basis, fit.coefficients, fit.size, fit.fitted, padded(count))
    return _reweigh(target, basis, count, reach, tolerance, fit)


@hot
def _reach(target: Floats, count: int, fit: _Fit) -> float:
    """As the unit was found, but from the residuals."""
    sizes, n_counted = fit.pulls, 0
    for start in range(0, count, LANES):
        values = load(target, start)
        n_counted += count_less(0.0, magnitude(values))
        store(sizes, start, if_less(0.0, magnitude(values), magnitude(values - load(fit.fitted, start)), math.inf))
    reach = _REACH * select(sizes, count, (n_counted - 1) // 2, fit.scratch)[0]
    upper = int(_WITHIN_REACH * (n_counted - 1))
    return (
        reach
        if count_under_and_up_to(sizes, count, reach, reach)[1] > upper
        else select(sizes, count, upper, fit.scratch)[0]
    )


@hot
def _reweigh(target: Floats, basis: Floats, count: int, reach: float, tolerance: float, fit: _Fit) -> bool:
    """Iteratively reweighted least squares. It treats all samples alike, so their order cannot matter."""
    for _ in range(_MOST_TURNS):
        if not _find_gradient(target, basis, count, reach, fit):
            return False
        _turn_into_step(basis, list_outside(fit.residuals, count, -reach, reach, fit.places), reach, fit)
        if _take_step(basis, count, fit) < tolerance:
            return True
    return False


@hot
def _newton(target: Floats, basis: Floats, count: int, reach: float, tolerance: float, fit: _Fit) -> bool:
    """The loss is quadratic while the same samples are outside, so this ends in a step or two, or not at all."""
    last_outside = -1
    for _ in range(_NEWTON_STEPS):
        if not _find_gradient(target, basis, count, reach, fit):
            return False
        # A sample on the very edge does not fix the fit.
        n_outside = list_outside(fit.residuals, count, -_WITHIN * reach, _WITHIN * reach, fit.places)
        if n_outside == last_outside and math.sqrt(dot(fit.step, fit.step, padded(fit.size))) < 1e-3 * tolerance:
            return True
        if _turn_into_step(basis, n_outside, 0.0, fit) < _FIRM:
            return False
        _take_step(basis, count, fit)
        last_outside = n_outside
    return False


@hot
def _find_gradient(target: Floats, basis: Floats, count: int, reach: float, fit: _Fit) -> bool:
    """Leave it in `fit.step`. The pull of zeros that are left out is that of the others' fit, less the coefficients."""
    stands_in, highest = 1.0 if count < fit.n else 0.0, 0.0
    for start in range(0, count, LANES):
        fitted = load(fit.fitted, start)
        residuals = load(target, start) - fitted
        store(fit.residuals, start, residuals)
        store(fit.pulls, start, clip(residuals, -reach, reach) + stands_in * fitted)
    project(basis, fit.pulls, fit.size, fit.step, padded(count))
    for j in range(fit.size if count < fit.n else 0):
        highest += abs(fit.coefficients[j]) * fit.peaks[j]
        fit.step[j] -= fit.coefficients[j]
    return highest <= reach


@hot
def _turn_into_step(basis: Floats, n_outside: int, pull: float, fit: _Fit) -> float:
    """Samples outside weigh pull / |residual|, and the rest 1. Return the least pivot of the curvature."""
    size, curvature, row = fit.size, fit.curvature, fit.row
    for j in range(size):
        fill(curvature[j], 0.0, padded(size))
        curvature[j, j] = 1.0
    for sample in fit.places[:n_outside]:
        change = pull / abs(fit.residuals[sample]) - 1
        for j in range(size):
            row[j] = basis[j, sample]
        for start in range(0, size, LANES):
            scaled = change * load(row, start)
            for j in range(min(start + LANES, size)):
                store(curvature[j], start, load(curvature[j], start) + row[j] * scaled)
    return _solve_symmetric(curvature, fit.step, size, row)


@hot
def _take_step(basis: Floats, count: int, fit: _Fit) -> float:
    add_multiple(fit.coefficients, 1.0, fit.step, padded(fit.size))
    combine(basis, fit.coefficients, fit.size, fit.fitted, padded(count))
    return math.sqrt(dot(fit.step, fit.step, padded(fit.size)))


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
