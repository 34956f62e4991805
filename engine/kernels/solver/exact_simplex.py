"""A slower simplex that takes ties, huge values and infinities as they are.

It cannot cycle. A sample on the fit takes its side from an infinitely small jitter, so each step
lowers either the loss or, where that stays level, the loss of the jitter.
"""

import math

from cpcscreen.engine.kernels.array_types import Floats
from cpcscreen.engine.kernels.codes import FAILED, INFINITE, OK
from cpcscreen.engine.kernels.numerics.algebra import add_multiple, combine, copy, dot, fill, project
from cpcscreen.engine.kernels.numerics.jit import hot
from cpcscreen.engine.kernels.numerics.lanes import padded
from cpcscreen.engine.kernels.numerics.order_statistics import sort_positions
from cpcscreen.engine.kernels.solver.design import Design, Workspace
from cpcscreen.engine.kernels.solver.single_search import EMPTY, exchange

# The relative error of our own arithmetic, as first assumed.
ROUNDING = 1e-11
# The relative error of the data's last digits.
_REPRESENTATION = 2e-15
_OTHER_ORDER = 1e-18


@hot
def solve_exactly(design: Design, x: Floats, level: float, has_basis: bool, rounding: float, work: Workspace) -> int:
    """Leave the optimal fit's residuals, with exact zeros, in `work.residuals`. Return a status.

    `rounding` is the relative error allowed for our own arithmetic when a residual is judged zero.
    """
    n, q = design.n, design.q
    if not (has_basis and _invert_basis(design, x, work)):
        _spread_out_basis(design, x, work)
        if not _invert_basis(design, x, work):
            return INFINITE  # the finite values leave some direction of the fit free
    for _ in range(200 + 50 * q):
        _true_residuals(design, x, rounding, work)
        _take_sides(design, level, work)
        leaving, descent = EMPTY, 1e-10
        for k in range(q):
            if abs(work.slopes[k] + level - 0.5) - 0.5 > descent:
                leaving, descent = k, abs(work.slopes[k] + level - 0.5) - 0.5
        if leaving == EMPTY:
            return OK
        for j in range(q):
            work.step[j] = math.copysign(1.0, work.slopes[leaving]) * work.edges[j, leaving]
        combine(design.columns, work.step, q, work.moves, padded(n))
        entering = _lowest_point(n, descent, work)
        if entering == EMPTY:
            return FAILED
        if math.isinf(x[entering]):
            return INFINITE
        work.basis[leaving] = entering
        if not _invert_basis(design, x, work):
            return FAILED
    return FAILED


@hot
def find_residuals(design: Design, x: Floats, work: Workspace) -> bool:
    """Those of the basis in hand, with exact zeros. False if it has none."""
    if not _invert_basis(design, x, work):
        return False
    _true_residuals(design, x, ROUNDING, work)
    return True


@hot
def _spread_out_basis(design: Design, x: Floats, work: Workspace) -> None:
    """Choose q finite samples whose design rows are far from dependent."""
    n, q = design.n, design.q
    _reset_edges(q, work)
    for slot in range(q):
        for j in range(q):
            work.step[j] = work.edges[j, slot]
        combine(design.columns, work.step, q, work.moves, padded(n))
        best, largest = 0, 1e-9
        for i in range(n):
            if math.isfinite(x[i]) and abs(work.moves[i]) > largest:
                best, largest = i, abs(work.moves[i])
        work.basis[slot] = best
        if largest > 1e-9:
            exchange(work.edges, slot, design.rows[best], q, work.slopes)


@hot
def _reset_edges(q: int, work: Workspace) -> None:
    for j in range(q):
        fill(work.edges[j], 0.0, padded(q))
        work.edges[j, j] = 1.0


@hot
def _invert_basis(design: Design, x: Floats, work: Workspace) -> bool:
    """Compute `work.edges` afresh by Gauss-Jordan elimination, which reorders the basis."""
    q, basis = design.q, work.basis
    _reset_edges(q, work)
    for slot in range(q):
        fill(work.step, 0.0, padded(q))
        for j in range(q):
            work.step[j] = work.edges[j, slot]
        best, largest = slot, 0.0
        for k in range(slot, q):
            size = abs(dot(design.rows[basis[k]], work.step, padded(q)))
            if size > largest:
                best, largest = k, size
        basis[slot], basis[best] = basis[best], basis[slot]
        if largest < 1e-12 or math.isinf(x[basis[slot]]):
            return False
        exchange(work.edges, slot, design.rows[basis[slot]], q, work.slopes)
    return True


@hot
def _true_residuals(design: Design, x: Floats, rounding: float, work: Workspace) -> None:
    n, q, basis = design.n, design.q, work.basis
    origin, span, gain = x[basis[0]], 0.0, 1.0
    fill(work.step, 0.0, padded(q))
    for k in range(q):
        work.step[k] = x[basis[k]] - origin
        span = max(span, abs(work.step[k]))
        for j in range(q):
            gain = max(gain, abs(work.edges[j, k]))
    project(work.edges, work.step, q, work.coefficients, padded(q))
    combine(design.columns, work.coefficients, q, work.moves, padded(n))
    doubtful = 10 * q * gain * (rounding * span + _REPRESENTATION * abs(origin))
    for i in range(n):
        residual = x[i] - origin - work.moves[i]
        if abs(residual) <= doubtful and (span > 0 or residual != 0):
            residual = _residual_or_zero(design, x, i, rounding, work)
        work.residuals[i] = residual
    for k in range(q):
        work.residuals[basis[k]] = 0.0


@hot
def _residual_or_zero(design: Design, x: Floats, sample: int, rounding: float, work: Workspace) -> float:
    """One residual, judged against the numbers it is made of, so that a far outlier has no say.

    The fit at a sample is a weighted sum of the basis values, and the weights add up to 1.
    """
    q, weights = design.q, work.lengths
    combine(work.edges, design.rows[sample], q, weights, padded(q))
    # Equal values whose weights cancel must not drown a smaller one, as 3e-40 would 1e-196.
    for k in range(1, q):
        for earlier in range(k):
            if x[work.basis[earlier]] == x[work.basis[k]]:
                weights[earlier], weights[k] = weights[earlier] + weights[k], 0.0
                break
    ceiling = math.inf
    while ceiling > 0:
        residual = error = largest = 0.0
        own = x[sample] if abs(x[sample]) < ceiling else 0.0
        for k in range(q):
            weight, other = weights[k], x[work.basis[k]]
            other = other if abs(other) < ceiling else 0.0
            if abs(weight) > rounding:
                residual += weight * (own - other)
                error += rounding * max(abs(weight), 1.0) * abs(own - other)
                error += _REPRESENTATION * abs(weight) * (abs(own) + abs(other))
                largest = max(largest, abs(own), abs(other))
        if abs(residual) > error:
            return residual
        # The large values cancel, which leaves the say to any that are too small to be their rounding.
        ceiling = _OTHER_ORDER * largest
    return 0.0


@hot
def _take_sides(design: Design, level: float, work: Workspace) -> None:
    """Put each sample on a side of the fit, and find the loss's slope along each edge."""
    n, q, length = design.n, design.q, padded(design.n)
    fill(work.step, 0.0, padded(q))
    for k in range(q):
        work.step[k] = work.jitter[work.basis[k]]
    project(work.edges, work.step, q, work.coefficients, padded(q))
    combine(design.columns, work.coefficients, q, work.moves, length)
    copy(work.jitter, work.target, length)
    add_multiple(work.target, -1.0, work.moves, length)
    for i in range(n):
        residual = work.residuals[i] if work.residuals[i] != 0 else work.target[i]
        work.sides[i] = -1.0 if residual < 0 else 1.0
        work.scores[i] = level - (residual < 0)
    for k in range(q):
        work.sides[work.basis[k]] = work.scores[work.basis[k]] = 0.0
    project(design.columns, work.scores, q, work.gradient, length)
    combine(work.edges, work.gradient, q, work.slopes, padded(q))


@hot
def _lowest_point(n: int, descent: float, work: Workspace) -> int:
    """The sample at which the loss stops falling along the edge. Samples on the fit are crossed first."""
    count = 0
    for i in range(n):
        if work.sides[i] * work.moves[i] > 1e-10:
            work.near[count] = i
            if work.residuals[i] != 0:
                work.keys[count] = work.residuals[i] / work.moves[i]
            else:
                work.keys[count] = -abs(work.moves[i] / work.target[i])
            count += 1
    row = sort_positions(work.keys, count, work.positions, work.keys, work.near_residuals)
    for place in range(count):
        slot = work.positions[row, place]
        descent -= abs(work.moves[work.near[slot]])
        if descent <= 1e-10:
            return int(work.near[slot])
    return EMPTY
