"""Exact fits from the bases that a `BatchSearch` has found. Whatever cannot be proved goes to `quantile.fit`."""

import math

from cpcscreen.engine.kernels.array_types import Floats
from cpcscreen.engine.kernels.codes import OK, SPLIT
from cpcscreen.engine.kernels.numerics.jit import hot
from cpcscreen.engine.kernels.solver.batch_search import BatchSearch, aim, approach, hand_over
from cpcscreen.engine.kernels.solver.design import Design, Workspace
from cpcscreen.engine.kernels.solver.exact_simplex import find_residuals
from cpcscreen.engine.kernels.solver.quantile import (
    apply_tie_rule,
    basis_is_clearly_optimal,
    count_zeros,
    fit,
    flat_centre,
    flat_fit_is_optimal,
)
from cpcscreen.engine.kernels.solver.tie_scores import share_among_ties

_NEWTON_STEPS = 20


@hot
def search_ahead(search: BatchSearch, member: int, x: Floats, level: float, work: Workspace) -> None:
    """Start a fit for `unique_fit`, unless it is likely to be flat."""
    centre, _, on_fit = flat_centre(x, search.n, level, work)
    if math.isfinite(centre) and on_fit <= 2 * search.q:
        aim(search, member, x, centre, work)
        approach(search, member, level)


@hot
def unique_fit(
    search: BatchSearch, member: int, design: Design, x: Floats, level: float, ties: int, work: Workspace
) -> tuple[int, int]:
    """As `fit`, but for rounding. An optimum that is not unique is left to `fit`, since it may end on another."""
    is_unique = hand_over(search, member, work)
    is_unique = is_unique and basis_is_clearly_optimal(design, x, search.walks[member].centre, level, work)
    for k in range(design.q if is_unique else 0):
        is_unique &= abs(work.scores[work.basis[k]] - level + 0.5) < 0.5 - 1e-7
    if not is_unique:
        return fit(design, x, level, ties, work)
    apply_tie_rule(design.n, level, ties, work)
    return OK, design.q


@hot
def split_scores(search: BatchSearch, member: int, design: Design, x: Floats, level: float, work: Workspace) -> int:
    """The status and `work.scores` of `fit` under the split rule, from any optimum. The padding is not cleared."""
    if hand_over(search, member, work) and _is_optimal(design, x, search.walks[member].centre, level, work):
        return OK
    return fit(design, x, level, SPLIT, work)[0]


@hot
def _is_optimal(design: Design, x: Floats, centre: float, level: float, work: Workspace) -> bool:
    # With counts, the basis often lies in a block of ties.
    value, n_equal = x[work.basis[0]], 0
    for k in range(design.q):
        n_equal += x[work.basis[k]] == value
    if n_equal == design.q:
        return flat_fit_is_optimal(design, x, value, level, _NEWTON_STEPS, work)
    if basis_is_clearly_optimal(design, x, centre, level, work):
        return True
    return (
        find_residuals(design, x, work)
        and count_zeros(work.residuals, design.n) < design.n
        and share_among_ties(design, level, _NEWTON_STEPS, work)
    )
