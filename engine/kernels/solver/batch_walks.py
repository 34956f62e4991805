"""The simplex of `single_search`, for several fits on one design at once, with the samples in single precision.

Each part of a step waits for the part before it, so one walk leaves the processor idle for much of the time. Here all
walks take the same part in turn, and their waits overlap. No walk's result depends on the others.
"""

import math

import numpy as np

from cpcscreen.engine.kernels.array_types import Array, Ints
from cpcscreen.engine.kernels.numerics.algebra import add_multiple, combined, fill, scale
from cpcscreen.engine.kernels.numerics.jit import hot, inline
from cpcscreen.engine.kernels.numerics.lanes import (
    BAND,
    LANES,
    band,
    bands_for,
    from_start,
    if_less,
    load,
    magnitude,
    padded,
    position_of,
    smallest,
    splat,
    store,
    store_band,
    with_positions,
)
from cpcscreen.engine.kernels.numerics.structs import Struct, zeros
from cpcscreen.engine.kernels.solver.design import Design
from cpcscreen.engine.kernels.solver.single_search import EMPTY

WALKING, FOUND, LOST = range(3)
# What single precision may get wrong in a slope.
_ROUNDING = 2e-5
_LEAST_DISTANCE = 1e-12


class Walk(Struct):
    """`count` fits, with room for n samples, of which some are near the fit, and q columns."""

    def __init__(self, count: int, n: int, n_near: int, q: int) -> None:
        long, near, short = BAND * bands_for(n), BAND * bands_for(n_near), padded(q)
        self.level, self.state = 0.0, LOST
        # Where it starts: the variable less its centre, and a fit near its own.
        self.centre, self.coefficients = 0.0, zeros(count, short)
        self.target, self.residuals = zeros(2, count, long, dtype=np.float32)
        # The width of the smoothing there, and the distance from the fit that takes in one more sample.
        self.width, self.spacing = 0.0, 0.0
        # The near samples. Their columns are laid out as those of `BatchSearch`.
        self.near, self.columns = zeros(count, near, dtype=np.int64), zeros(count, near * q, dtype=np.float32)
        self.distances, self.sides, self.moves, self.keys = zeros(4, count, near, dtype=np.float32)
        # One entry a column. Column k of `edges` moves the fit at basis sample k alone, by 1.
        self.basis, self.edges = zeros(count, short, dtype=np.int64), zeros(count, short, short)
        # The loss falls along an edge by |slope + offset| - bar.
        self.gradient, self.slopes, self.offsets, self.bars = zeros(4, count, short)
        # The step in hand. It frees the slot `leaving` for the near sample `entering`, and goes `advance` far.
        self.leaving, self.entering, self.descent, self.advance = 0, 0, 0.0, 0.0
        (self.edge, self.weights), self.direction = zeros(2, count, short), zeros(count, short, dtype=np.float32)
        # What a sample's score gains, and what its side becomes, by [whether it is crossed, whether it was above].
        self.gains, self.new_sides = zeros(count, 4), np.tile(np.array([0, 0, 1, -1], np.float32), (count, 1))
        super().__init__(count)


@hot
def walk_together(
    walks: Walk, active: Ints, count: int, design: Design, columns: Array, n_near: int, falling: Ints
) -> None:
    """Take `walks[active[:count]]` to their optima on the near samples. `columns` are those of all samples."""
    q, n_bands = design.q, bands_for(n_near)
    for k in range(count):
        _empty_the_basis(walks[active[k]], q)
    for _ in range(10 * q + 20):
        for k in range(count):
            _find_steepest_edge(walks[active[k]], q)
        count, before = 0, count
        for k in range(before):
            active[count] = falling[count] = active[k]
            count += _free_slot(walks[active[k]], design)
        if count == 0:
            return
        for k in range(count):
            walk = walks[active[k]]
            _find_crossings(walk, columns if n_near == design.n else walk.columns, q, n_bands)
        n_falling = count
        while n_falling:
            for k in range(n_falling):
                _find_next_sample(walks[falling[k]], n_bands)
            n_falling, before = 0, n_falling
            for k in range(before):
                falling[n_falling] = falling[k]
                n_falling += _cross(walks[falling[k]], design)
        for k in range(count):
            _fill_slot(walks[active[k]], design)


@inline
def _empty_the_basis(walk: Walk, q: int) -> None:
    for j in range(padded(q)):
        walk.offsets[j] = walk.weights[j] = walk.edge[j] = 0.0
        walk.basis[j], walk.bars[j] = EMPTY, -2 * _ROUNDING if j < q else 1.0
    for j in range(q):
        fill(walk.edges[j], 0.0, padded(q))
        walk.edges[j, j] = 1.0
    walk.gains[0], walk.gains[1], walk.gains[2], walk.gains[3] = 1 - walk.level, -walk.level, 1.0, -1.0
    walk.advance, walk.state = 0.0, WALKING


@inline
def _find_steepest_edge(walk: Walk, q: int) -> None:
    """Set `walk.leaving`, to EMPTY at the optimum. The same pass brings the edges up to date with the last step."""
    best = splat(0.0)
    for start in range(0, padded(q), LANES):
        slopes, squares, weights = load(walk.offsets, start), splat(1e-30), load(walk.weights, start)
        for j in range(q):
            entries = load(walk.edges[j], start) - walk.edge[j] * weights
            store(walk.edges[j], start, entries)
            slopes += walk.gradient[j] * entries
            squares += entries * entries
        store(walk.slopes, start, slopes)
        rises = load(walk.bars, start) + _ROUNDING - magnitude(slopes)
        keys = with_positions(rises * magnitude(rises) / squares, start)
        best = if_less(keys, best, keys, best)
    key = smallest(best)
    walk.leaving = position_of(key) if key < 0 else EMPTY


@inline
def _free_slot(walk: Walk, design: Design) -> bool:
    """Set out along the steepest edge. False if the walk has ended."""
    slot = walk.leaving
    if slot < 0 or walk.state == LOST:
        for k in range(design.q):
            if walk.basis[k] == EMPTY:  # the edges have overflowed
                walk.state = LOST
        walk.state = FOUND if walk.state == WALKING else LOST
        return False
    slope, held = walk.slopes[slot], walk.basis[slot]
    sign, walk.descent = math.copysign(1.0, slope), abs(slope) - max(walk.bars[slot], 0.0)
    for j in range(design.q):
        walk.edge[j] = entry = walk.edges[j, slot]
        walk.direction[j] = -sign * entry
    if held >= 0:
        walk.sides[held] = -sign
        add_multiple(walk.gradient, walk.level - 0.5 * (sign + 1), design.rows[walk.near[held]], padded(design.q))
    return True


@inline
def _find_crossings(walk: Walk, columns: Array, q: int, n_bands: int) -> None:
    """A sample's move is how fast the fit draws away from it. The lower its key, the sooner the fit crosses it."""
    for index in range(n_bands):
        moves = walk.direction[0] * band(columns, index * q)
        for j in range(1, q):
            moves += walk.direction[j] * band(columns, index * q + j)
        moves = moves * band(walk.sides, index)
        distances = band(walk.distances, index) + walk.advance * band(walk.moves, index)
        distances = if_less(_LEAST_DISTANCE, distances, distances, _LEAST_DISTANCE)
        store_band(walk.moves, index, moves)
        store_band(walk.distances, index, distances)
        store_band(walk.keys, index, with_positions(moves / distances, BAND * index))


@inline
def _find_next_sample(walk: Walk, n_bands: int) -> None:
    keys = band(walk.keys, 0)
    for index in range(1, n_bands):
        keys = if_less(band(walk.keys, index), keys, band(walk.keys, index), keys)
    walk.entering = position_of(smallest(keys))


@inline
def _cross(walk: Walk, design: Design) -> bool:
    """Cross the next sample if the loss still falls beyond it, or else stop on it. A branch would be mispredicted."""
    place = from_start(walk.entering)
    if not walk.keys[place] < -1e-20:
        walk.state = LOST
        return False
    walk.descent += walk.moves[place]
    is_crossed = walk.descent > 0.5 * _ROUNDING
    case = 2 * is_crossed + (walk.sides[place] > 0)
    add_multiple(walk.gradient, walk.gains[case], design.rows[from_start(walk.near[place])], padded(design.q))
    walk.sides[place], walk.keys[place] = walk.new_sides[case], 0.0
    walk.moves[place], walk.distances[place] = -walk.moves[place], -walk.distances[place]
    return bool(is_crossed)


@inline
def _fill_slot(walk: Walk, design: Design) -> None:
    """Put the sample in the basis. The edges are then to lose `edge` times `weights`."""
    slot, place, q = from_start(walk.leaving), from_start(walk.entering), design.q
    walk.advance = -walk.distances[place] / walk.moves[place]
    walk.basis[slot], walk.offsets[slot], walk.bars[slot] = place, walk.level - 0.5, 0.5
    for start in range(0, padded(q), LANES):
        store(walk.weights, start, combined(walk.edges, design.rows[from_start(walk.near[place])], q, start))
    scale(walk.edge, 1 / walk.weights[slot], padded(q))
    walk.weights[slot] -= 1.0
