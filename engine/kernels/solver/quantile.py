"""Exact quantile regression, and the scores it gives each sample.

A sample above the fit scores `level`, one below it `level - 1`. Under the `split` rule those on the
fit get the minimum-norm solution of the dual program: the regression rank scores.
"""

import math

from cpcscreen.engine.kernels.array_types import Floats
from cpcscreen.engine.kernels.codes import ABOVE, COLLINEAR, CONSTANT, FAILED, INFINITE, OK, SPLIT
from cpcscreen.engine.kernels.model import quantile_position
from cpcscreen.engine.kernels.numerics.algebra import add_multiple, combine, dot, fill, project
from cpcscreen.engine.kernels.numerics.jit import also_compiled, hot, inline, kernel
from cpcscreen.engine.kernels.numerics.lanes import LANES, if_less, load, magnitude, padded, splat, store, total
from cpcscreen.engine.kernels.numerics.order_statistics import select
from cpcscreen.engine.kernels.solver.design import Design, Workspace
from cpcscreen.engine.kernels.solver.exact_simplex import ROUNDING, solve_exactly
from cpcscreen.engine.kernels.solver.single_search import find_basis
from cpcscreen.engine.kernels.solver.tie_scores import share_among_ties

also_compiled(quantile_position)


@hot
def fit(design: Design, x: Floats, level: float, ties: int, work: Workspace) -> tuple[int, int]:
    """Fill `work.scores` and `work.residuals` for x, which is padded and has no NaN.

    Returns the status and the number of samples on the fit. An `ok` fit has proved itself: its
    split scores lie within their bounds, are orthogonal to the design, and match the residuals' signs.
    """
    n, q = design.n, design.q
    centre, below, on_fit = flat_centre(x, n, level, work)
    if on_fit == n:
        return CONSTANT, n
    if q == 1:
        _flat_fit(x, n, centre, level, level - (n * level - below) / on_fit, work)
    elif not (on_fit > 2 * q and flat_fit_is_optimal(design, x, centre, level, 6, work)):
        has_basis = math.isfinite(centre) and find_basis(design, x, level, centre, work)
        status, on_fit = _prove_or_mend(design, x, centre, level, has_basis, work)
        if status != OK:
            return status, on_fit
    apply_tie_rule(n, level, ties, work)
    return OK, on_fit


@inline
def flat_centre(x: Floats, n: int, level: float, work: Workspace) -> tuple[float, int, int]:
    """The fit without covariates, and how many samples are below it and on it."""
    return select(x, n, quantile_position(n, level), work.keys)


@inline
def apply_tie_rule(n: int, level: float, ties: int, work: Workspace) -> None:
    """Turn the split rule's scores into those of `ties`, and clear their padding."""
    if ties != SPLIT:
        for i in range(n):
            if work.residuals[i] == 0:
                work.scores[i] = level if ties == ABOVE else level - 1
    for i in range(n, padded(n)):
        work.scores[i] = 0.0


@kernel
def fit_once(design: Design, x: Floats, level: float, ties: int, work: Workspace) -> int:
    return fit(design, x, level, ties, work)[0]


@hot
def _prove_or_mend(
    design: Design, x: Floats, centre: float, level: float, has_basis: bool, work: Workspace
) -> tuple[int, int]:
    if has_basis and basis_is_clearly_optimal(design, x, centre, level, work):
        return OK, design.q
    status = _fit_with_ties(design, x, level, has_basis, work)
    on_fit = count_zeros(work.residuals, design.n)
    return COLLINEAR if status == OK and on_fit == design.n else status, on_fit


@hot
def _fit_with_ties(design: Design, x: Floats, level: float, has_basis: bool, work: Workspace) -> int:
    # A residual right at the tolerance can be zero at one vertex and not at the next. Another tolerance clears it.
    for rounding in (ROUNDING, 1e-13, 1e-9, 1e-8):
        status = solve_exactly(design, x, level, has_basis, rounding, work)
        if status == INFINITE or (status == OK and share_among_ties(design, level, 100 + 20 * design.q, work)):
            return status
        has_basis = True
    return FAILED


@hot
def count_zeros(values: Floats, n: int) -> int:
    count = 0
    for i in range(n):
        count += values[i] == 0
    return count


@hot
def _flat_fit(x: Floats, n: int, centre: float, level: float, shared: float, work: Workspace) -> None:
    # Values are compared, not subtracted, so that infinite ones can tie.
    middle = splat(centre)
    for start in range(0, padded(n), LANES):
        value = load(x, start)
        score = if_less(middle, value, splat(level), splat(shared))
        store(work.scores, start, if_less(value, middle, splat(level - 1), score))
        residual = if_less(middle, value, value - middle, splat(0.0))
        store(work.residuals, start, if_less(value, middle, value - middle, residual))


@hot
def flat_fit_is_optimal(
    design: Design, x: Floats, centre: float, level: float, max_steps: int, work: Workspace
) -> bool:
    """Counts are often tied so heavily that no covariate tilts the fit, and then no simplex is needed."""
    if math.isinf(centre):
        return False
    _flat_fit(x, design.n, centre, level, 0.0, work)
    return share_among_ties(design, level, max_steps, work)


@hot
def basis_is_clearly_optimal(design: Design, x: Floats, centre: float, level: float, work: Workspace) -> bool:
    """The proof for the usual case, in which only the basis samples are anywhere near the fit."""
    n, q, short, length = design.n, design.q, padded(design.q), padded(design.n)
    span = 0.0
    fill(work.step, 0.0, short)
    for k in range(q):
        work.step[k] = x[work.basis[k]] - centre
        span = max(span, abs(work.step[k]))
    if math.isinf(span):
        return False
    project(work.edges, work.step, q, work.coefficients, short)
    combine(design.columns, work.coefficients, q, work.moves, length)
    for i in range(n, length):
        work.moves[i] = math.nan  # so that padding is never counted as close
    margin, close = 1e-8 * span + 1e-12 * abs(centre) + 1e-300, splat(0.0)
    for start in range(0, length, LANES):
        residual = load(x, start) - splat(centre) - load(work.moves, start)
        close += if_less(magnitude(residual), splat(margin), splat(1.0), splat(0.0))
        store(work.residuals, start, residual)
        store(work.scores, start, if_less(residual, splat(0.0), splat(level - 1), splat(level)))
    if total(close) != q:
        return False
    for k in range(q):
        if not abs(work.residuals[work.basis[k]]) <= 1e-4 * margin:
            return False
        work.residuals[work.basis[k]] = work.scores[work.basis[k]] = 0.0
    fill(work.gradient, 0.0, short)
    project(design.columns, work.scores, q, work.gradient, length)
    combine(work.edges, work.gradient, q, work.slopes, short)
    for k in range(q):
        score = min(max(-work.slopes[k], level - 1), level)
        work.scores[work.basis[k]] = score
        add_multiple(work.gradient, score, design.rows[work.basis[k]], short)
    return dot(work.gradient, work.gradient, short) < 1e-24 * n
