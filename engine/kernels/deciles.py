"""A variable's scores, summed over the deciles, and the design that they are orthogonal to."""

import math

import numpy as np

from cpcscreen.engine.kernels.array_types import Array, Floats, Ints
from cpcscreen.engine.kernels.codes import CONSTANT, DECILES, OK, SPARE_SAMPLES, SPLIT, TOO_FEW
from cpcscreen.engine.kernels.gap_patterns import Grouping, design_on, set_design
from cpcscreen.engine.kernels.model import no_own_covariates, quantile_position
from cpcscreen.engine.kernels.numerics.algebra import add_multiple, fill
from cpcscreen.engine.kernels.numerics.jit import also_compiled, hot, inline, kernel
from cpcscreen.engine.kernels.numerics.lanes import LANES, if_less, load, padded, splat, store
from cpcscreen.engine.kernels.numerics.order_statistics import count_under_and_up_to
from cpcscreen.engine.kernels.numerics.structs import Struct, as_doubles, zeros
from cpcscreen.engine.kernels.solver.batch_fits import split_scores
from cpcscreen.engine.kernels.solver.batch_search import BatchSearch, aim, approach, follow, search_all, take_design
from cpcscreen.engine.kernels.solver.design import Design, Workspace, gather
from cpcscreen.engine.kernels.solver.quantile import fit_once, flat_fit_is_optimal

LEVELS = np.array(DECILES)
WEIGHTS = 1 / np.sqrt(LEVELS * (1 - LEVELS))
_COUNT, _MEDIAN = len(DECILES), DECILES.index(0.5)
_OUTWARDS = np.array([*range(_MEDIAN, _COUNT), *reversed(range(_MEDIAN))])
also_compiled(quantile_position)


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
        if n < q + SPARE_SAMPLES:
            scores[:] = 0
        elif q == 1:
            _score_by_order(values, ordered, _Row(n), scores, status)
        else:
            solver = self._compiled, Workspace(n, q), BatchSearch(_COUNT, n, q)
            _score_by_fits(values, ordered, *solver, _Row(n), scores, status)
        return scores, status


def scores_on_own_samples(values: Array, covariates: Floats) -> tuple[Floats, Ints]:
    """As `Adjustment.decile_scores`, for rows with gaps. Each is fitted on its own samples, and scores 0 elsewhere."""
    (count, n), q = values.shape, len(covariates) + 1
    scores, status, values = np.zeros((count, n)), np.full(count, TOO_FEW), as_doubles(values)
    grouping = Grouping(values, covariates, no_own_covariates(values))
    solver = Design(n, q), Workspace(n, q), BatchSearch(_COUNT, n, q)
    _score_by_gaps(grouping, np.sort(values, axis=1), *solver, _Row(n), scores, status)
    return scores, status


class _Row(Struct):
    """One variable, and its summed scores."""

    def __init__(self, n: int) -> None:
        (self.x, self.summed), (self.centres, self.tied) = zeros(2, padded(n)), zeros(2, _COUNT)
        super().__init__()


@kernel
def _score_by_order(values: Floats, ordered: Floats, one: _Row, scores: Floats, status: Ints) -> None:
    x, summed = one.x, one.summed
    for row in range(len(values)):
        for i in range(values.shape[1]):
            x[i] = values[row, i]
        status[row] = _sum_by_order(ordered[row], one)
        for i in range(values.shape[1]):
            scores[row, i] = summed[i]


@kernel
def _score_by_fits(
    values: Floats, ordered: Floats, design: Design, work: Workspace, search: BatchSearch, one: _Row, scores: Floats,
    status: Ints,
) -> None:  # fmt: skip
    x, summed = one.x, one.summed
    take_design(search, design)
    for row in range(len(values)):
        for i in range(design.n):
            x[i] = values[row, i]
        status[row] = _sum_by_fits(ordered[row], design, work, search, one)
        for i in range(design.n):
            scores[row, i] = summed[i]


@kernel
def _score_by_gaps(
    grouping: Grouping, ordered: Floats, design: Design, work: Workspace, search: BatchSearch, one: _Row,
    scores: Floats, status: Ints,
) -> None:  # fmt: skip
    for group in range(len(grouping.starts) - 1):
        set_design(grouping, group, design, work)
        if design.n < design.q + SPARE_SAMPLES:
            continue
        take_design(search, design)
        for row in grouping.features[grouping.starts[group] : grouping.starts[group + 1]]:
            fill(one.x, 0.0, padded(design.n))
            gather(grouping.values[row], grouping.samples, design.n, one.x)
            own = ordered[row, : design.n]
            status[row] = _sum_by_order(own, one) if design.q == 1 else _sum_by_fits(own, design, work, search, one)
            for i in range(design.n):
                scores[row, grouping.samples[i]] = one.summed[i]


@hot
def _sum_by_order(ordered: Floats, one: _Row) -> int:
    """Without covariates, each decile's fit is one of the values."""
    n, centres, tied = len(ordered), one.centres, one.tied
    for k in range(_COUNT):
        centres[k] = ordered[quantile_position(n, LEVELS[k])]
        below = count_before(ordered, centres[k], False)
        tied[k] = tied_score(k, n, below, count_before(ordered, centres[k], True) - below)
    for start in range(0, n, LANES):
        value, score = load(one.x, start), splat(0.0)
        for k in range(_COUNT):
            above = if_less(centres[k], value, WEIGHTS[k] * LEVELS[k], tied[k])
            score += if_less(value, centres[k], WEIGHTS[k] * (LEVELS[k] - 1), above)
        store(one.summed, start, score)
    return CONSTANT if ordered[0] == ordered[n - 1] else OK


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


@hot
def _sum_by_fits(ordered: Floats, design: Design, work: Workspace, search: BatchSearch, one: _Row) -> int:
    fill(one.summed, 0.0, padded(design.n))
    if not ordered[0] < ordered[design.n - 1]:
        return CONSTANT
    is_flat = _add_flat_fits(design, one.x, ordered, work, one.summed)
    return _add_other_fits(design, one.x, ordered[design.n // 2], is_flat, work, search, one.summed)


@hot
def _add_flat_fits(design: Design, x: Floats, ordered: Floats, work: Workspace, summed: Floats) -> int:
    """A level inside a block of ties seldom needs a search. Return a bit for each such level."""
    is_flat, least = 0, 2 * design.q
    for k in range(_COUNT):
        place = quantile_position(design.n, LEVELS[k])
        value = ordered[place]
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
