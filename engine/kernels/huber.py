"""Huber's regression of each feature on a design: the source of the column `effect`."""

import math

import numpy as np

from cpcscreen.engine.kernels.array_types import Floats
from cpcscreen.engine.kernels.numerics.algebra import (
    add_multiple,
    combine,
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
_NEWTON_STEPS = 5


class Targets(Struct):
    """Each feature less its median, in a unit of its own. `ordered` has the values sorted.

    Of a feature that is mostly at its median, a row holds only the `counts` others, which are at `places`.
    """

    def __init__(self, values: Floats, ordered: Floats) -> None:
        count, self.n = values.shape
        if np.isinf(ordered[:, [0, -1]]).any():
            values, ordered = with_finite_extremes(values), with_finite_extremes(ordered)
        self.rows, self.units = empty(count, padded(self.n)), np.empty(count)
        self.counts, self.places = np.empty(count, np.int64), np.empty((count, self.n // 3 + 1), np.int64)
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
        self.coefficients, self.gradient, self.step, self.row = zeros(4, padded(len(peaks)))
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
        if targets.units[row] > 0 and count == fit.n:
            _fit_one(target, basis, count, fit)
        elif targets.units[row] > 0:
            for j in range(fit.size):
                for slot in range(padded(count)):
                    fit.some_columns[j, slot] = basis[j, places[slot]] if slot < count else 0.0
            if not _fit_one(target, fit.some_columns, count, fit):
                fill(fit.target, 0.0, padded(fit.n))
                for slot in range(count):
                    fit.target[places[slot]] = target[slot]
                _fit_one(fit.target, basis, fit.n, fit)
        for j in range(fit.size):
            out[row, j] = fit.coefficients[j] * targets.units[row]


@hot
def _fit_one(target: Floats, basis: Floats, count: int, fit: _Fit) -> bool:
    """Samples beyond `count` are zeros. Within reach they need not be looked at: False says that they may not be."""
    fill(fit.coefficients, 0.0, padded(fit.size))
    fill(fit.fitted, 0.0, padded(count))
    # The first fit is rough, and serves to measure the noise without the effect in it.
    if not _descend(target, basis, count, 1.0, 1e-3 * math.sqrt(fit.n), 0, fit):
        return False
    reach = max(_reach(target, count, fit), 1e-6)
    return _descend(target, basis, count, reach, 1e-8 * reach * math.sqrt(fit.n), _NEWTON_STEPS, fit)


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
def _descend(
    target: Floats, basis: Floats, count: int, reach: float, tolerance: float, newton_steps: int, fit: _Fit
) -> bool:
    """Newton's method while it is safe, and then reweighting. All samples are treated alike, in whatever order."""
    size, short, gradient = fit.size, padded(fit.size), fit.gradient
    for turn in range(200):
        _fill_pulls(target, count, reach, fit)
        project(basis, fit.pulls, size, gradient, padded(count))
        if count < fit.n:
            highest = 0.0
            for j in range(size):
                highest += abs(fit.coefficients[j]) * fit.peaks[j]
                gradient[j] -= fit.coefficients[j]
            if highest > reach:
                return False
        if newton_steps and math.sqrt(dot(gradient, gradient, short)) < 1e-3 * tolerance:
            break
        n_outside = list_outside(fit.residuals, count, -reach, reach, fit.places)
        if not (turn < newton_steps and _find_step(basis, n_outside, 0.0, fit) > 0.1):
            _find_step(basis, n_outside, reach, fit)
        add_multiple(fit.coefficients, 1.0, fit.step, short)
        combine(basis, fit.coefficients, size, fit.fitted, padded(count))
        if math.sqrt(dot(fit.step, fit.step, short)) < tolerance:
            break
    return True


@hot
def _fill_pulls(target: Floats, count: int, reach: float, fit: _Fit) -> None:
    """And the residuals. Where the zeros are left out, their pull is the others' fit less the coefficients."""
    stands_in = 1.0 if count < fit.n else 0.0
    for start in range(0, count, LANES):
        fitted = load(fit.fitted, start)
        residuals = load(target, start) - fitted
        store(fit.residuals, start, residuals)
        store(fit.pulls, start, clip(residuals, -reach, reach) + stands_in * fitted)


@hot
def _find_step(basis: Floats, n_outside: int, reach: float, fit: _Fit) -> float:
    """Samples outside weigh reach / |residual|, and the rest 1. Return the least pivot of the curvature."""
    size, curvature, row, step = fit.size, fit.curvature, fit.row, fit.step
    for j in range(size):
        fill(curvature[j], 0.0, padded(size))
        curvature[j, j], step[j] = 1.0, fit.gradient[j]
    for sample in fit.places[:n_outside]:
        change = reach / abs(fit.residuals[sample]) - 1
        for j in range(size):
            row[j] = basis[j, sample]
        for start in range(0, size, LANES):
            scaled = change * load(row, start)
            for j in range(min(start + LANES, size)):
                store(curvature[j], start, load(curvature[j], start) + row[j] * scaled)
    return _solve_symmetric(curvature, step, size, row)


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
