"""The tails of a.b over all orders of the samples, for scores with many values.

Both vectors are reduced to a few weighted atoms. An order of the samples is then a table of counts with
fixed margins, and Skovgaard's double saddlepoint gives the tail of a sum over such tables.
Drawing the scores independently, as `saddlepoint` does, would cost small studies much of their power.
"""

import math

import numpy as np

from cpcscreen.engine.kernels.array_types import Floats, Ints
from cpcscreen.engine.kernels.numerics.algebra import cholesky, cholesky_solve
from cpcscreen.engine.kernels.numerics.jit import hot, kernel
from cpcscreen.engine.kernels.numerics.structs import Struct
from cpcscreen.engine.kernels.tails.permutation import log_sum
from cpcscreen.engine.kernels.tails.saddlepoint import (
    SCORE_BINS,
    log_normal_tail,
    reduce_tally_to_atoms,
    reduce_to_atoms,
)

_MOST_ATOMS = 2 * SCORE_BINS + 2


class Shuffler(Struct):
    """Room for the atoms of a, which are the rows of a table, and those of b."""

    def __init__(self) -> None:
        (self.rows, self.columns), self.moments = np.zeros((2, 2, _MOST_ATOMS)), np.zeros((SCORE_BINS, 4))
        self.scratch = np.zeros((_MOST_ATOMS + 4, _MOST_ATOMS))
        super().__init__()


def shuffled_log_p(a: Floats, b: Floats, places: Ints, rho: Floats, dimensions: int, both_sides: bool) -> Floats:
    """For some rows of b, log P(a correlation as far out as its rho). `a` has one row for all, or one for each."""
    _fill_tails(a, b, places, rho, dimensions, both_sides, Shuffler(), out := np.empty(len(places)))
    return out


@kernel
def _fill_tails(
    a: Floats, b: Floats, places: Ints, rho: Floats, dimensions: int, both_sides: bool, work: Shuffler, out: Floats
) -> None:
    # Each fitted column uses up a sample.
    n, total, n_rows = b.shape[1], dimensions + 1.0, 0
    for k in range(len(places)):
        if k < len(a):
            n_rows = reduce_to_atoms(a[k], n, len(work.moments), work.moments, work.rows)
            _normalise(work.rows, n_rows, 1.0, total)
        n_columns = reduce_to_atoms(b[places[k]], n, len(work.moments), work.moments, work.columns)
        out[k] = _log_tails(n_rows, n_columns, rho[k], total, both_sides, work)


@hot
def tallied_log_p(a: Floats, n_a: int, b: Floats, n_b: int, rho: float, both_sides: bool, work: Shuffler) -> float:
    """The same without covariates, for two lists of values with their counts under them."""
    total = 0.0
    for k in range(n_a):
        total += a[1, k]
    n_rows = reduce_tally_to_atoms(a, n_a, len(work.moments), work.moments, work.rows)
    _normalise(work.rows, n_rows, 1.0, total)
    n_columns = reduce_tally_to_atoms(b, n_b, len(work.moments), work.moments, work.columns)
    return _log_tails(n_rows, n_columns, rho, total, both_sides, work)


@hot
def _log_tails(n_rows: int, n_columns: int, rho: float, total: float, both_sides: bool, work: Shuffler) -> float:
    rows, columns = work.rows, work.columns
    _normalise(columns, n_columns, math.copysign(1.0, rho), total)
    # The atoms may not reach quite as far as the scores do.
    target = min(abs(rho) * total, _most_extreme(rows, n_rows, columns, n_columns)[0])
    near = _log_upper_tail(rows, n_rows, columns, n_columns, target, work.scratch)
    if not both_sides:
        return near
    _normalise(columns, n_columns, -1.0, total)
    return min(log_sum(near, _log_upper_tail(rows, n_rows, columns, n_columns, target, work.scratch)), 0.0)


@hot
def _normalise(atoms: Floats, count: int, sign: float, total: float) -> None:
    """Give the atoms a mean square of 1, counts that add up to `total`, and rising order."""
    n = squares = 0.0
    for k in range(count):
        n += atoms[1, k]
        squares += atoms[1, k] * atoms[0, k] ** 2
    for k in range(count):
        value, weight = atoms[0, k] * sign * math.sqrt(n / squares), atoms[1, k] * total / n
        place = k
        while place > 0 and atoms[0, place - 1] > value:
            atoms[0, place], atoms[1, place] = atoms[0, place - 1], atoms[1, place - 1]
            place -= 1
        atoms[0, place], atoms[1, place] = value, weight


@hot
def _most_extreme(rows: Floats, n_rows: int, columns: Floats, n_columns: int) -> tuple[float, float]:
    """The largest sum, which pairs the atoms in order, and the log of its table's probability."""
    largest = log_chance = total = 0.0
    for i in range(n_rows):
        log_chance += math.lgamma(rows[1, i] + 1)
        total += rows[1, i]
    for j in range(n_columns):
        log_chance += math.lgamma(columns[1, j] + 1)
    i = j = 0
    row_left, column_left = rows[1, 0], columns[1, 0]
    while i < n_rows and j < n_columns:
        cell = min(row_left, column_left)
        largest += cell * rows[0, i] * columns[0, j]
        log_chance -= math.lgamma(cell + 1)
        if row_left <= column_left:
            i += 1
            row_left, column_left = rows[1, min(i, n_rows - 1)], column_left - cell
        else:
            j += 1
            row_left, column_left = row_left - cell, columns[1, min(j, n_columns - 1)]
    return largest, log_chance - math.lgamma(total + 1)


@hot
def _log_upper_tail(
    rows: Floats, n_rows: int, columns: Floats, n_columns: int, target: float, scratch: Floats
) -> float:
    largest, log_at_largest = _most_extreme(rows, n_rows, columns, n_columns)
    if target > largest * (1 - 1e-9):
        return log_at_largest if target < largest * (1 + 1e-9) else -math.inf
    # One offset for each row but the first, whose place holds the tilt.
    point, step, gradient = scratch[-1], scratch[-2], scratch[-3]
    total = log_volume = 0.0
    for i in range(n_rows):
        point[i] = step[i] = 0.0
        total += rows[1, i]
        log_volume -= math.log(rows[1, i])
    point[0] = step[0] = target / total
    best = 0.0
    for _ in range(200):
        exponent = _tilted(rows, n_rows, columns, n_columns, total, target, scratch)
        if not exponent >= best - 1e-13 * total:
            for i in range(n_rows):
                step[i] /= 2
                point[i] -= step[i]
            continue
        best = exponent
        cholesky(scratch, n_rows, 1e-14)
        for i in range(n_rows):
            step[i] = gradient[i]
        cholesky_solve(scratch, step, n_rows)
        gain = longest = 0.0
        for i in range(n_rows):
            gain += step[i] * gradient[i]
            longest = max(longest, abs(step[i]))
        if gain < 1e-16:
            break
        for i in range(n_rows):
            step[i] *= min(1.0, (4 + 4 * point[0]) / longest)
        for i in range(n_rows):
            point[i] += step[i]
    for i in range(n_rows):
        log_volume += 2 * math.log(scratch[i, i])
    root = math.sqrt(2 * best)
    log_ratio = math.log(point[0] / root) + 0.5 * (log_volume + math.log(total))
    approximation = log_normal_tail(root + log_ratio / root)
    # Near the largest value it breaks down, and Chernoff's bound takes over.
    return max(approximation if approximation < -best else -best, log_at_largest)


@hot
def _tilted(
    rows: Floats, n_rows: int, columns: Floats, n_columns: int, total: float, target: float, scratch: Floats
) -> float:
    """The exponent at the point in `scratch`. Leaves its gradient there, and its curvature's lower triangle."""
    point, gradient, chances = scratch[-1], scratch[-3], scratch[-4]
    exponent, gradient[0] = point[0] * target, target
    for i in range(n_rows):
        if i:
            exponent += point[i] * rows[1, i]
            gradient[i] = rows[1, i]
        for k in range(i + 1):
            scratch[i, k] = 0.0
    for j in range(n_columns):
        value, count, highest = columns[0, j], columns[1, j], -math.inf
        for i in range(n_rows):
            chances[i] = point[0] * value * rows[0, i] + (point[i] if i else 0.0)
            highest = max(highest, chances[i])
        mass = mean = 0.0
        for i in range(n_rows):
            chances[i] = rows[1, i] * math.exp(chances[i] - highest)
            mass += chances[i]
        for i in range(n_rows):
            chances[i] /= mass
            mean += chances[i] * rows[0, i]
        exponent -= count * (math.log(mass / total) + highest)
        gradient[0] -= count * value * mean
        for i in range(n_rows):
            expected, gap = count * chances[i], value * (rows[0, i] - mean)
            scratch[0, 0] += expected * gap * gap
            if i:
                gradient[i] -= expected
                scratch[i, 0] += expected * gap
                scratch[i, i] += expected
                for k in range(1, i + 1):
                    scratch[i, k] -= expected * chances[k]
    return float(exponent)
