"""A variable's scores, summed over the deciles, and the design that they are orthogonal to."""

import math

import numpy as np

from cpcscreen.engine.kernels.array_types import Floats, Ints
from cpcscreen.engine.kernels.codes import CONSTANT, DECILES, OK, SPARE_SAMPLES, SPLIT, TOO_FEW
from cpcscreen.engine.kernels.gap_patterns import design_on
from cpcscreen.engine.kernels.model import quantile_position
from cpcscreen.engine.kernels.numerics.algebra import add_multiple, fill
from cpcscreen.engine.kernels.numerics.jit import hot, inline, kernel
from cpcscreen.engine.kernels.numerics.lanes import LANES, if_less, load, padded, splat, store
from cpcscreen.engine.kernels.numerics.order_statistics import count_under_and_up_to
from cpcscreen.engine.kernels.numerics.structs import zeros
from cpcscreen.engine.kernels.solver.batch_fits import split_scores
from cpcscreen.engine.kernels.solver.batch_search import BatchSearch, aim, approach, follow, search_all, take_design
from cpcscreen.engine.kernels.solver.design import Design, Workspace
from cpcscreen.engine.kernels.solver.quantile import fit_once, flat_fit_is_optimal

LEVELS = np.array(DECILES)
WEIGHTS = 1 / np.sqrt(LEVELS * (1 - LEVELS))
_COUNT, _MEDIAN = len(DECILES), DECILES.index(0.5)
_OUTWARDS = np.array([*range(_MEDIAN, _COUNT), *reversed(range(_MEDIAN))])


class Adjustment:
    """Some columns (given as rows) to adjust for, and the deciles' fits on them.

    `design` is the intercept and those columns made orthonormal in that order, without the redundant ones.
    """

    def __init__(self, columns: Floats) -> None:
        self.columns, self._compiled = columns, design_on(columns)[0]
        self.design: Floats = self._compiled.columns[: self._compiled.q, : columns.shape[1]].copy()

    def __len__(self) -> int:
        return len(self.design)

    def extended(self, columns: Floats) -> "Adjustment":
        return Adjustment(np.vstack([self.columns, columns])) if len(columns) else self

    def response_scores(self, values: Floats) -> tuple[Floats, int]:
        """As `decile_scores` for one variable, by single fits, which the other methods have compiled already."""
        n, scores, x = len(values), np.zeros(len(values)), np.pad(values, (0, LANES))
        if n < len(self) + SPARE_SAMPLES:
            return scores, TOO_FEW
        work = Workspace(n, len(self))
        for level, weight in zip(DECILES, WEIGHTS, strict=True):
            if (status := fit_once(self._compiled, x, level, SPLIT, work)) != OK:
                break
            scores += weight * work.scores[:n]
        return scores, status

    def decile_scores(self, values: Floats, ordered: Floats) -> tuple[Floats, Ints]:
        """The scores and the status of each row of `values`, which has no NaN. `ordered` has them sorted."""
        (count, n), q = values.shape, len(self)
        scores, status = np.empty((count, n)), np.full(count, TOO_FEW)
        places, scratch = np.array([quantile_position(n, level) for level in DECILES]), zeros(2, padded(n))
        if n < q + SPARE_SAMPLES:
            scores[:] = 0
        elif q == 1:
            _score_by_order(values, ordered, places, scratch, zeros(2, _COUNT), scores, status)
        else:
            solver = self._compiled, Workspace(n, q), BatchSearch(_COUNT, n, q)
            _score_by_fits(values, ordered, places, *solver, scratch, scores, status)
        return scores, status


@kernel
def _score_by_order(
    values: Floats, ordered: Floats, places: Ints, scratch: Floats, fits: Floats, scores: Floats, status: Ints
) -> None:
    """Without covariates, each decile's fit is one of the values."""
    n, x, summed, centres, tied = values.shape[1], scratch[0], scratch[1], fits[0], fits[1]
    for row in range(len(values)):
        status[row] = CONSTANT if ordered[row, 0] == ordered[row, n - 1] else OK
        for k in range(_COUNT):
            centres[k] = ordered[row, places[k]]
            below = count_before(ordered[row], centres[k], False)
            tied[k] = tied_score(k, n, below, count_before(ordered[row], centres[k], True) - below)
        for i in range(n):
            x[i] = values[row, i]
        for start in range(0, n, LANES):
            value, score = load(x, start), splat(0.0)
            for k in range(_COUNT):
                above = if_less(centres[k], value, WEIGHTS[k] * LEVELS[k], tied[k])
                score += if_less(value, centres[k], WEIGHTS[k] * (LEVELS[k] - 1), above)
            store(summed, start, score)
        for i in range(n):
            scores[row, i] = summed[i]


@inline
def tied_score(decile: int, n: int, below: int, on_fit: int) -> float:
    """The samples on a decile share what makes its scores add up to zero."""
    return float(WEIGHTS[decile] * (LEVELS[decile] - (n * LEVELS[decile] - below) / on_fit))


@inline
def count_before(ordered: Floats, value: float, or_equal: bool) -> int:
    low, size = 0, len(ordered)
    while size > 1:
        half = size >> 1
        other = ordered[low + half - 1]
        low, size = low + half * ((other < value) | (or_equal & (other == value))), size - half
    return low + int((ordered[low] < value) | (or_equal & (ordered[low] == value)))


@kernel
def _score_by_fits(
    values: Floats, ordered: Floats, places: Ints, design: Design, work: Workspace, search: BatchSearch,
    scratch: Floats, scores: Floats, status: Ints,
) -> None:  # fmt: skip
    x, summed = scratch[0], scratch[1]
    take_design(search, design)
    for row in range(len(values)):
        for i in range(design.n):
            x[i] = values[row, i]
        fill(summed, 0.0, padded(design.n))
        status[row] = CONSTANT
        if ordered[row, 0] < ordered[row, design.n - 1]:
            is_flat = _add_flat_fits(design, x, ordered[row], places, work, summed)
            status[row] = _add_other_fits(design, x, ordered[row, design.n // 2], is_flat, work, search, summed)
        for i in range(design.n):
            scores[row, i] = summed[i]


@hot
def _add_flat_fits(design: Design, x: Floats, ordered: Floats, places: Ints, work: Workspace, summed: Floats) -> int:
    """A level inside a block of ties seldom needs a search. Return a bit for each such level."""
    is_flat, least = 0, 2 * design.q
    for k in range(_COUNT):
        place, value = places[k], ordered[places[k]]
        if value == ordered[max(place - design.q, 0)] or value == ordered[min(place + design.q, design.n - 1)]:
            size = _count_equal(x, design.n, value)
            if size > least and flat_fit_is_optimal(design, x, value, LEVELS[k], 6, work):
                add_multiple(summed, WEIGHTS[k], work.scores, padded(design.n))
                is_flat |= 1 << k
            else:
                least = max(least, size)  # then a block that is no larger is not worth the try
    return is_flat


@hot
def _add_other_fits(
    design: Design, x: Floats, centre: float, is_flat: int, work: Workspace, search: BatchSearch, summed: Floats
) -> int:
    """Each starts from its neighbour: up from the median, and then down from it."""
    first = last = -1
    for k in _OUTWARDS:
        if math.isfinite(centre) and not is_flat >> k & 1:
            if first < 0:
                first = k
                aim(search, k, x, centre, work)
            else:
                follow(search, k, first if k < _MEDIAN < last else last)
            approach(search, k, LEVELS[k])
            last = k
    search_all(search, design)
    for k in _OUTWARDS:
        if not is_flat >> k & 1:
            status = split_scores(search, k, design, x, LEVELS[k], work)
            if status != OK:
                return status
            add_multiple(summed, WEIGHTS[k], work.scores, padded(design.n))
    return OK


@hot
def _count_equal(x: Floats, n: int, value: float) -> int:
    under, up_to = count_under_and_up_to(x, n, value, value)
    return up_to - under
