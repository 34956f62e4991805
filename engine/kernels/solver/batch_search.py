"""The search of `single_search`, for several fits on one design, in single precision. Nothing here is trusted either.

A fit is `aim`ed at a variable or `follow`s another fit, and `approach`es its level. `search_all` ends them together.
"""

import math

import numpy as np

from cpcscreen.engine.kernels.array_types import Floats
from cpcscreen.engine.kernels.numerics.algebra import copy, fill, project
from cpcscreen.engine.kernels.numerics.jit import also_compiled, hot, inline
from cpcscreen.engine.kernels.numerics.lanes import (
    BAND,
    MOST_BANDS,
    Lanes,
    band,
    bands_for,
    clip,
    count_less,
    from_start,
    if_less,
    less_bits,
    lowest_bit,
    magnitude,
    padded,
    store_band,
    total,
)
from cpcscreen.engine.kernels.numerics.structs import Struct, zeros
from cpcscreen.engine.kernels.solver.batch_walks import FOUND, LOST, Walk, walk_together
from cpcscreen.engine.kernels.solver.design import Design, Workspace
from cpcscreen.engine.kernels.solver.single_search import standardise

_NEVER = 1e30


@also_compiled
def _room_for_near(n: int, q: int) -> int:
    """The samples that a fit may cross after its approach, in whole bands."""
    return BAND * min(max(int((4 * q + 1.5 * math.sqrt(n)) / BAND + 0.5), 1), MOST_BANDS // 2)


class BatchSearch(Struct):
    """With room for `count` fits, n samples and q columns."""

    def __init__(self, count: int, n: int, q: int) -> None:
        long = BAND * bands_for(n)
        self.n, self.q, self.n_near = 0, 0, 0
        # The design, band by band: all columns for the first samples, then all for the next.
        self.columns = zeros(long * q, dtype=np.float32)
        # One entry a sample. The fit moves less at a sample of low leverage, which is therefore more remote from it.
        self.remoteness, self.distances = zeros(2, long, dtype=np.float32)
        self.walks, self.n_pending = Walk(count, n, min(n, 2 * _room_for_near(n, q)), q), 0
        self.pending, self.active, self.falling = zeros(3, count, dtype=np.int64)
        super().__init__()


@hot
def take_design(search: BatchSearch, design: Design) -> None:
    search.n, search.q = n, q = design.n, design.q
    for index in range(bands_for(n)):
        count = min(BAND, n - BAND * index)
        for j in range(q):
            source, target = design.columns[j, BAND * index :], search.columns[BAND * (index * q + j) :]
            for i in range(count):
                target[i] = source[i]
            for i in range(count, BAND):
                target[from_start(i)] = 0.0
    # Where the near samples are half of all, copying them out saves nothing.
    room = _room_for_near(n, q)
    search.n_near = n if n <= 2 * room else room
    if search.n_near < n:
        for i in range(BAND * bands_for(n)):
            search.remoteness[i] = 1.0
        for i in range(n):
            leverage = 0.0
            for j in range(q):
                leverage += design.rows[i, j] ** 2
            search.remoteness[i] = math.sqrt(q / n / leverage)


@hot
def aim(search: BatchSearch, member: int, x: Floats, centre: float, work: Workspace) -> None:
    """Start from a flat fit at a finite centre."""
    walk, n = search.walks[member], search.n
    standardise(x, n, centre, work)
    store_band(walk.target, bands_for(n) - 1, 0.0 * band(search.columns, 0) + _NEVER)
    for i in range(n):
        walk.target[i] = work.target[i]
    fill(walk.coefficients, 0.0, padded(search.q))
    walk.centre, walk.width, walk.spacing = centre, 2.0, 0.0


@hot
def follow(search: BatchSearch, member: int, leader: int) -> None:
    """Start from where another fit of the same variable has approached."""
    walk, other = search.walks[member], search.walks[leader]
    for index in range(bands_for(search.n)):
        store_band(walk.target, index, band(other.target, index))
    copy(other.coefficients, walk.coefficients, padded(search.q))
    walk.centre, walk.level, walk.width, walk.spacing = other.centre, other.level, other.width, other.spacing


@hot
def approach(search: BatchSearch, member: int, level: float) -> None:
    """Descend on a smoothed loss, as `single_search` does."""
    walk, n, q = search.walks[member], search.n, search.q
    wanted, width, inside = min(1.5 * q + 2 * math.sqrt(n), 0.5 * n), walk.width, 1.0
    # From another level, the intercept first passes as many samples as lie between the two.
    walk.coefficients[0] += (level - walk.level) * n * 2 * walk.spacing * math.sqrt(n)
    for _ in range(30):
        fill(walk.gradient, 0.0, padded(q))
        count = 0
        for index in range(bands_for(n)):
            distances = _residuals(search, walk, index) * (1 / width)
            count += count_less(magnitude(distances), 0.5)
            _add_pull(search, walk, index, clip(distances + (level - 0.5), level - 1, level))
        inside, size = max(float(count), 1.0), 0.0
        rate = width * n / (max(inside, 0.5 * wanted) + q)
        for j in range(q):
            walk.coefficients[j] += rate * walk.gradient[j]
            size += walk.gradient[j] ** 2
        if inside < 1.5 * wanted and size < 0.4 * wanted * q / n:
            break
        width *= min(max(wanted / inside, 0.5), 1.3)
    walk.level, walk.width, walk.spacing = level, width, 0.5 * width / inside
    search.pending[search.n_pending] = member
    search.n_pending += 1


@hot
def search_all(search: BatchSearch, design: Design) -> None:
    """End the fits that have approached since the last call, and forget all others."""
    walks, pending = search.walks, search.pending
    for member in range(len(pending)):
        walks[member].state = LOST
    for _ in range(4):
        count = 0
        for member in pending[: search.n_pending]:
            search.active[count] = member
            count += _gather_near(search, walks[member], design)
        walk_together(walks, search.active, count, design, search.columns, search.n_near, search.falling)
        count, search.n_pending = search.n_pending, 0
        for member in pending[: count if search.n_near < search.n else 0]:
            if walks[member].state == FOUND and not _far_samples_kept_sides(search, walks[member]):
                walks[member].state, pending[search.n_pending] = LOST, member
                search.n_pending += 1
        if search.n_pending == 0:
            break
    search.n_pending = 0


@hot
def hand_over(search: BatchSearch, member: int, work: Workspace) -> bool:
    """Leave a basis that is very likely optimal as `find_basis` does, or return False."""
    walk = search.walks[member]
    if walk.state != FOUND:
        return False
    for j in range(search.q):
        work.basis[j] = walk.near[walk.basis[j]]
        copy(walk.edges[j], work.edges[j], padded(search.q))
    return True


@inline
def _residuals(search: BatchSearch, walk: Walk, index: int) -> Lanes:
    residuals = band(walk.target, index)
    for j in range(search.q):
        residuals -= walk.coefficients[j] * band(search.columns, index * search.q + j)
    return residuals


@inline
def _add_pull(search: BatchSearch, walk: Walk, index: int, scores: Lanes) -> None:
    for j in range(search.q):
        walk.gradient[j] += total(scores * band(search.columns, index * search.q + j))


@hot
def _gather_near(search: BatchSearch, walk: Walk, design: Design) -> bool:
    """Give the walk its samples, and the pull of all samples on the fit. False if too many are equally near."""
    fill(walk.gradient, 0.0, padded(search.q))
    for index in range(bands_for(search.n)):
        residuals = _residuals(search, walk, index)
        store_band(walk.residuals, index, residuals)
        _add_pull(search, walk, index, if_less(residuals, 0.0, walk.level - 1, walk.level))
    near = walk.residuals
    if search.n_near == search.n:
        for i in range(search.n):
            walk.near[i] = i
    else:
        near, radius = walk.distances, _radius(search, walk)
        if radius == 0:
            return False
        for slot in range(_copy_within(search, walk, design, radius), search.n_near):
            near[slot] = _NEVER
    for index in range(bands_for(search.n_near)):
        residuals = band(near, index)
        sides = if_less(residuals, 0.0, -1.0, if_less(residuals, 0.5 * _NEVER, 1.0, 0.0))
        store_band(walk.sides, index, sides)
        store_band(walk.distances, index, residuals * sides)
        store_band(walk.moves, index, sides)  # anything finite, for a first advance of zero
    return True


@inline
def _radius(search: BatchSearch, walk: Walk) -> float:
    """The distance that takes in nearly as many samples as there is room for, or 0."""
    n_bands, most = bands_for(search.n), search.n_near
    for index in range(n_bands):
        store_band(search.distances, index, magnitude(band(walk.residuals, index)) * band(search.remoteness, index))
    radius, low, high = 0.87 * most * walk.spacing, 0.0, math.inf
    for _ in range(10):
        count = 0
        for index in range(n_bands):
            count += count_less(band(search.distances, index), radius)
        if 0.75 * most <= count <= most:
            return radius
        low, high = (radius, high) if count < most else (low, radius)
        radius *= 0.87 * most / (count + 1)
        radius = radius if low < radius < high else 0.5 * (low + high)
    return 0.0


@inline
def _copy_within(search: BatchSearch, walk: Walk, design: Design, radius: float) -> int:
    """Move the near samples' residuals to `walk.distances`, and copy their columns. Return how many there are."""
    count, q = 0, search.q
    for index in range(bands_for(search.n)):
        bits = less_bits(band(search.distances, index), radius)
        while bits:
            walk.near[count] = BAND * index + lowest_bit(bits)
            count, bits = count + 1, bits & bits - 1
    for slot in range(count):
        sample = from_start(walk.near[slot])
        walk.distances[slot], walk.residuals[sample] = walk.residuals[sample], 0.0
        row, first = design.rows[sample], (slot & -BAND) * q + (slot & BAND - 1)
        for j in range(q):
            walk.columns[from_start(first + BAND * j)] = row[j]
    return count


@inline
def _far_samples_kept_sides(search: BatchSearch, walk: Walk) -> bool:
    """Move the coefficients to the basis, and say whether only near samples have crossed the fit."""
    q, crossed = search.q, 0
    fill(walk.slopes, 0.0, padded(q))
    for k in range(q):
        walk.slopes[k] = walk.target[walk.near[walk.basis[k]]]
    project(walk.edges, walk.slopes, q, walk.coefficients, padded(q))
    for index in range(bands_for(search.n)):
        crossed += count_less(_residuals(search, walk, index) * band(walk.residuals, index), 0.0)
    return crossed == 0
