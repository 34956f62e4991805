"""A fast search, for one fit in double precision, for the q samples that the fit passes through: its basis.

Smoothed gradient steps come close, then a simplex walks from vertex to vertex among the samples
near the fit. The data is jittered so that ties cannot stall it. Nothing here is trusted:
`quantile.fit` proves the basis on the true data, or hands it to the exact simplex.

`batch_search` cannot replace it. Where the optimum is not unique the two end on different bases, and released
standard errors, and scores under `below` and `above`, are those of this one.
"""

import math

from cpcscreen.engine.kernels.array_types import Floats, Ints
from cpcscreen.engine.kernels.numerics.algebra import add_multiple, combine, combined, fill, project
from cpcscreen.engine.kernels.numerics.jit import hot, inline
from cpcscreen.engine.kernels.numerics.lanes import (
    LANES,
    clip,
    from_start,
    if_less,
    load,
    magnitude,
    padded,
    position_of,
    smallest,
    splat,
    store,
    total,
    with_positions,
)
from cpcscreen.engine.kernels.numerics.order_statistics import select
from cpcscreen.engine.kernels.solver.design import Design, Workspace

NEVER = 1e300
EMPTY = -1
_FARTHEST = 1e9
_JITTER = 1e-8


@hot
def find_basis(design: Design, x: Floats, level: float, centre: float, work: Workspace) -> bool:
    """Leave a basis that is very likely optimal in `work.basis` and `work.edges`, or return False."""
    n, q = design.n, design.q
    standardise(x, n, centre, work)
    reach = _descend_smoothed(design, level, work)
    wanted = 5 * q + 3 * math.sqrt(n)
    for _ in range(8):
        count = _copy_near_samples(design, reach * wanted if 1.7 * wanted < n else math.inf, level, work)
        solved = _walk(design, count, level, work)
        if count == n:
            return solved
        if _refresh_residuals(design, count, work) and solved:
            return True
        wanted *= 3
    return False


@hot
def standardise(x: Floats, n: int, centre: float, work: Workspace) -> None:
    """Fill `work.target` with x in units of a typical distance from the centre."""
    count, stride = 0, max(n // 16, 1)
    for first in range(stride):
        for i in range(first, n, stride):
            distance = abs(x[i] - centre)
            work.keys[count] = distance
            count += 1e-290 < distance < math.inf
        if count >= 6:
            break
    unit = splat(1 / select(work.keys, count, count // 2, work.moves)[0] if count else 1.0)
    for start in range(0, padded(n), LANES):
        value = clip((load(x, start) - splat(centre)) * unit, splat(-_FARTHEST), splat(_FARTHEST))
        store(work.target, start, value + splat(_JITTER) * load(work.jitter, start))
    for i in range(n, padded(n)):
        work.target[i] = NEVER


@hot
def _descend_smoothed(design: Design, level: float, work: Workspace) -> float:
    """Descend on a smoothed loss. Return the distance from the fit that takes in one more sample.

    Q is orthonormal, so the curvature is about (share of samples in the band) / width in every
    direction, and a gradient step is nearly a Newton step.
    """
    n, q, length = design.n, design.q, padded(design.n)
    wanted = min(1.5 * q + 2 * math.sqrt(n), 0.5 * n)
    width, inside = 2.0, 1.0
    fill(work.coefficients, 0.0, padded(q))
    fill(work.moves, 0.0, length)
    for _ in range(30):
        counts = splat(0.0)
        for start in range(0, length, LANES):
            distance = (load(work.target, start) - load(work.moves, start)) * splat(1 / width)
            counts += if_less(magnitude(distance), splat(0.5), splat(1.0), splat(0.0))
            store(work.scores, start, clip(distance + splat(level - 0.5), splat(level - 1), splat(level)))
        inside = max(total(counts), 1.0)
        project(design.columns, work.scores, q, work.gradient, length)
        rate, size = width * n / (max(inside, 0.5 * wanted) + q), 0.0
        for j in range(q):
            work.coefficients[j] += rate * work.gradient[j]
            size += work.gradient[j] ** 2
        combine(design.columns, work.coefficients, q, work.moves, length)
        # Stop once smoothing itself is the larger error.
        if inside < 1.5 * wanted and size < 0.03 * wanted * q / n:
            break
        width *= min(max(wanted / inside, 0.5), 1.3)
    for start in range(0, length, LANES):
        store(work.residuals, start, load(work.target, start) - load(work.moves, start))
    return 0.5 * width / inside


@hot
def _copy_near_samples(design: Design, distance: float, level: float, work: Workspace) -> int:
    """Copy out the samples within a distance of the fit, and sum the pull of all samples on it."""
    n, q = design.n, design.q
    for start in range(0, padded(n), LANES):
        below = if_less(load(work.residuals, start), splat(0.0), splat(1.0), splat(0.0))
        store(work.scores, start, splat(level) - below)
    fill(work.gradient, 0.0, padded(q))
    project(design.columns, work.scores, q, work.gradient, padded(n))
    count = 0
    for i in range(n):
        work.near[from_start(count)] = i
        count += abs(work.residuals[i]) <= distance
    for slot in range(count):
        residual = work.residuals[work.near[slot]]
        work.near_residuals[slot] = residual
        work.sides[slot] = -1.0 if residual < 0 else 1.0
    for slot in range(count, padded(count)):
        work.near_residuals[slot] = work.sides[slot] = 0.0
    if count < n:
        for slot in range(count):
            row = design.rows[work.near[slot]]
            for j in range(q):
                work.near_columns[j, slot] = row[j]
    return count


@hot
def _refresh_residuals(design: Design, count: int, work: Workspace) -> bool:
    """Bring all residuals up to date, and say whether only near samples crossed the fit."""
    length = padded(design.n)
    for slot in range(count):
        work.residuals[work.near[slot]] = 0.0
    combine(design.columns, work.coefficients, design.q, work.moves, length)
    crossed = splat(0.0)
    for start in range(0, length, LANES):
        residual = load(work.target, start) - load(work.moves, start)
        crossed += if_less(residual * load(work.residuals, start), splat(0.0), splat(1.0), splat(0.0))
        store(work.residuals, start, residual)
    return total(crossed) == 0


@hot
def _walk(design: Design, count: int, level: float, work: Workspace) -> bool:
    """The simplex on the near samples. The basis starts empty, and each edge is followed to its lowest point."""
    q, short, length = design.q, padded(design.q), padded(count)
    columns = design.columns if count == design.n else work.near_columns
    rows, near, basis, edges = design.rows, work.near, work.basis, work.edges
    gradient, step, sides, moves, residuals = (
        work.gradient,
        work.step,
        work.sides,
        work.moves,
        work.near_residuals,
    )
    fill(step, 0.0, short)
    for j in range(q):
        basis[j] = EMPTY
        fill(edges[j], 0.0, short)
        edges[j, j] = 1.0
    for _ in range(30 * q + 100):
        leaving, sign, descent = _steepest_edge(edges, gradient, basis, q, level, work.slopes, work.lengths)
        if leaving == EMPTY:
            for j in range(q):
                basis[j] = near[basis[j]]
            return True
        for j in range(q):
            step[j] = sign * edges[j, leaving]
        combine(columns, step, q, moves, length)
        key = _crossing_points(residuals, moves, sides, work.keys, length)
        while True:
            if key >= 0.5 * NEVER:
                return False
            entering = position_of(key)
            descent -= abs(moves[entering])
            if descent <= 1e-11:
                break
            add_multiple(gradient, -sides[entering], rows[near[entering]], short)
            sides[entering] = -sides[entering]
            key = _next_key(work.keys, key, length)
        distance = residuals[entering] / moves[entering]
        add_multiple(residuals, -distance, moves, length)
        add_multiple(work.coefficients, distance, step, short)
        add_multiple(gradient, -_score(sides[entering], level), rows[near[entering]], short)
        sides[entering] = 0.0
        if basis[leaving] != EMPTY:
            sides[basis[leaving]] = -sign
            add_multiple(gradient, _score(-sign, level), rows[near[basis[leaving]]], short)
        basis[leaving] = entering
        exchange(edges, leaving, rows[near[entering]], q, work.slopes)
    return False


@inline
def _score(side: float, level: float) -> float:
    return level + 0.5 * (side - 1)


@inline
def _steepest_edge(
    edges: Floats, gradient: Floats, basis: Ints, q: int, level: float, slopes: Floats, lengths: Floats
) -> tuple[int, float, float]:
    """The basis slot to free (EMPTY at the optimum), which way to move, and how fast the loss falls."""
    for start in range(0, padded(q), LANES):
        slope = squares = splat(0.0)
        for j in range(q):
            entries = load(edges[j], start)
            slope += splat(gradient[j]) * entries
            squares += entries * entries
        store(slopes, start, slope)
        store(lengths, start, squares)
    best, steepest = EMPTY, 0.0
    for k in range(q):
        descent = abs(slopes[k]) + 1e-6 if basis[k] == EMPTY else abs(slopes[k] + level - 0.5) - 0.5 - 1e-10
        steepness = descent * abs(descent) / lengths[k]
        best = k if steepness > steepest else best
        steepest = max(steepness, steepest)
    if best == EMPTY:
        return EMPTY, 0.0, 0.0
    slope_there = slopes[best]
    descent = abs(slope_there) if basis[best] == EMPTY else abs(slope_there + level - 0.5) - 0.5
    return best, math.copysign(1.0, slope_there), descent


@inline
def _crossing_points(residuals: Floats, moves: Floats, sides: Floats, keys: Floats, length: int) -> float:
    """Note how far along the edge each sample crosses the fit, and return the first."""
    first = splat(NEVER)
    for start in range(0, length, LANES):
        move = load(moves, start)
        # The tiny offset keeps a zero from turning into a slow subnormal number.
        key = with_positions(magnitude(load(residuals, start) / move) + splat(1e-200), start)
        key = if_less(splat(1e-9), move * load(sides, start), key, splat(NEVER))
        store(keys, start, key)
        first = if_less(key, first, key, first)
    return smallest(first)


@inline
def _next_key(keys: Floats, last: float, length: int) -> float:
    # Near the optimum an edge crosses two or three samples, so a scan for each beats a sort.
    best = splat(NEVER)
    for start in range(0, length, LANES):
        key = load(keys, start)
        key = if_less(splat(last), key, key, splat(NEVER))
        best = if_less(key, best, key, best)
    return smallest(best)


@inline
def exchange(edges: Floats, slot: int, row: Floats, q: int, scratch: Floats) -> None:
    """Update the inverse of the basis when the sample with this design row takes a slot."""
    short = padded(q)
    for start in range(0, short, LANES):
        store(scratch, start, combined(edges, row, q, start))
    reciprocal = 1 / scratch[slot]
    scratch[slot] -= 1.0
    for j in range(q):
        add_multiple(edges[j], -edges[j, slot] * reciprocal, scratch, short)
