"""A variable's scores, summed over the deciles, and the design that they are orthogonal to."""

import math

import numpy as np

from cpcscreen.engine.kernels.array_types import Floats, Ints
from cpcscreen.engine.kernels.codes import CONSTANT, DECILES, OK, SPARE_SAMPLES, SPLIT, TOO_FEW
from cpcscreen.engine.kernels.gap_patterns import design_on
from cpcscreen.engine.kernels.model import quantile_position
from cpcscreen.engine.kernels.numerics.algebra import add_multiple, copy, fill
from cpcscreen.engine.kernels.numerics.jit import hot, inline, kernel
from cpcscreen.engine.kernels.numerics.lanes import LANES, SHORT, if_less, load, padded, splat, store
from cpcscreen.engine.kernels.numerics.order_statistics import count_under_and_up_to
from cpcscreen.engine.kernels.numerics.structs import zeros
from cpcscreen.engine.kernels.solver.basis_search import standardise
from cpcscreen.engine.kernels.solver.design import Design, Workspace
from cpcscreen.engine.kernels.solver.level_search import LevelSearch, search_level
from cpcscreen.engine.kernels.solver.quantile import fit, fit_once, flat_fit_is_optimal, prove_or_mend

_LEVELS = np.array(DECILES)
_WEIGHTS = 1 / np.sqrt(_LEVELS * (1 - _LEVELS))
_COUNT, _MEDIAN = len(DECILES), DECILES.index(0.5)


class Basis:
    """The intercept and some columns (given as rows), made orthonormal in that order. Redundant ones are dropped."""

    def __init__(self, columns: Floats) -> None:
        self.columns, self._design = columns, design_on(columns)[0]
        self.rows: Floats = self._design.columns[: self._design.q, : columns.shape[1]].copy()

    def __len__(self) -> int:
        return len(self.rows)

    def extended(self, columns: Floats) -> "Basis":
        return Basis(np.vstack([self.columns, columns])) if len(columns) else self

    def response_scores(self, values: Floats) -> tuple[Floats, int]:
        """As `decile_scores` for one variable, by plain fits, which the other methods have compiled already."""
        n, scores, x = len(values), np.zeros(len(values)), np.pad(values, (0, LANES))
        if n < len(self) + SPARE_SAMPLES:
            return scores, TOO_FEW
        work = Workspace(n, len(self))
        for level, weight in zip(DECILES, _WEIGHTS, strict=True):
            if (status := fit_once(self._design, x, level, SPLIT, work)) != OK:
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
            places = np.array([quantile_position(n, level) for level in DECILES])
            _score_by_order(values, ordered, places, zeros(2, padded(n)), zeros(2, _COUNT), scores, status)
        else:
            # A wider design gets a search that it never uses, so that one kernel serves for both.
            search = LevelSearch(self.rows if q <= SHORT else self.rows[:1])
            _score_by_fits(
                values,
                ordered[:, n // 2].copy(),
                self._design,
                Workspace(n, q),
                search,
                zeros(3, padded(n)),
                scores,
                status,
            )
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
            below = _count_before(ordered[row], centres[k], False)
            on_fit = _count_before(ordered[row], centres[k], True) - below
            tied[k] = _WEIGHTS[k] * (_LEVELS[k] - (n * _LEVELS[k] - below) / on_fit)
        for i in range(n):
            x[i] = values[row, i]
        for start in range(0, n, LANES):
            value, score = load(x, start), splat(0.0)
            for k in range(_COUNT):
                above = if_less(centres[k], value, _WEIGHTS[k] * _LEVELS[k], tied[k])
                score += if_less(value, centres[k], _WEIGHTS[k] * (_LEVELS[k] - 1), above)
            store(summed, start, score)
        for i in range(n):
            scores[row, i] = summed[i]


@inline
def _count_before(ordered: Floats, value: float, or_equal: bool) -> int:
    low, size = 0, len(ordered)
    while size > 1:
        half = size >> 1
        other = ordered[low + half - 1]
        low, size = low + half * ((other < value) | (or_equal & (other == value))), size - half
    return low + int((ordered[low] < value) | (or_equal & (ordered[low] == value)))


@kernel
def _score_by_fits(
    values: Floats, medians: Floats, design: Design, work: Workspace, search: LevelSearch,
    scratch: Floats, scores: Floats, status: Ints,
) -> None:  # fmt: skip
    x, summed = scratch[0], scratch[1]
    for row in range(len(values)):
        for i in range(design.n):
            x[i] = values[row, i]
        status[row] = _sum_over_deciles(design, x, medians[row], work, search, scratch[2], summed)
        for i in range(design.n):
            scores[row, i] = summed[i]


@hot
def _sum_over_deciles(
    design: Design, x: Floats, centre: float, work: Workspace, search: LevelSearch, at_median: Floats, summed: Floats
) -> int:
    """Up from the median, and then down from it. Beside a fit that has ties, the next is likely to have them too."""
    n, q = design.n, design.q
    can_search = search.q == q and math.isfinite(centre)
    if can_search:
        standardise(x, n, centre, work)
        for i in range(n):
            search.target[i] = work.target[i]
        fill(search.coefficients, 0.0, SHORT)
        search.width[0] = 1.5
    fill(summed, 0.0, padded(n))
    has_ties = median_has_ties = _count_equal(x, n, centre) > 2 * q
    for turn in range(_COUNT):
        k = _MEDIAN + turn if _MEDIAN + turn < _COUNT else _COUNT - 1 - turn
        if k == _MEDIAN - 1:
            copy(at_median, search.coefficients, padded(search.q))
            has_ties = median_has_ties
        if can_search and not has_ties and search_level(search, _LEVELS[k], work):
            status, on_fit = _prove(design, x, centre, _LEVELS[k], work)
        else:
            status, on_fit = fit(design, x, _LEVELS[k], SPLIT, work)
        if status != OK:
            return status
        has_ties = on_fit > 2 * q
        if k == _MEDIAN:
            copy(search.coefficients, at_median, padded(search.q))
            median_has_ties = has_ties
        add_multiple(summed, _WEIGHTS[k], work.scores, padded(n))
    return OK


@hot
def _prove(design: Design, x: Floats, centre: float, level: float, work: Workspace) -> tuple[int, int]:
    """With counts, the basis often lies in a block of ties. That needs no exact simplex."""
    value, n_equal = x[work.basis[0]], 0
    for k in range(design.q):
        n_equal += x[work.basis[k]] == value
    if n_equal == design.q and flat_fit_is_optimal(design, x, value, level, 20, work):
        on_fit = _count_equal(x, design.n, value)
        return OK if on_fit < design.n else CONSTANT, on_fit
    return prove_or_mend(design, x, centre, level, True, work)


@hot
def _count_equal(x: Floats, n: int, value: float) -> int:
    under, up_to = count_under_and_up_to(x, n, value, value)
    return up_to - under
