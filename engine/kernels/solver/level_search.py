"""The search of `basis_search`, for many levels of one feature on a design of few columns.

It is several times as quick: each level starts from the last, the samples are in single precision, and the simplex
has a fixed size, so that most of its steps are a few vector instructions. Nothing here is trusted either.
"""

import math

import numpy as np

from cpcscreen.engine.kernels.array_types import Array, Floats
from cpcscreen.engine.kernels.numerics.algebra import copy
from cpcscreen.engine.kernels.numerics.jit import hot, inline
from cpcscreen.engine.kernels.numerics.lanes import (
    BAND,
    SHORT,
    Lanes,
    band,
    clip,
    count_less,
    if_less,
    less_bits,
    lowest_bit,
    magnitude,
    padded,
    position_of,
    rough_quotient,
    short,
    smallest,
    store_row,
    total,
    with_positions,
)
from cpcscreen.engine.kernels.numerics.structs import Struct, zeros
from cpcscreen.engine.kernels.solver.basis_search import EMPTY
from cpcscreen.engine.kernels.solver.design import Workspace

_NEVER = 1e30
# What single precision may get wrong in a slope.
_ROUNDING = 2e-5


class LevelSearch(Struct):
    """For an orthonormal design of up to SHORT columns, given as rows."""

    def __init__(self, design: Floats) -> None:
        self.q, self.n = q, n = design.shape
        self.n_bands = n_bands = math.ceil(n / BAND)
        columns = np.pad(design.astype(np.float32), [(0, 0), (0, -n % BAND)])
        self.columns, self.rows = zeros(n_bands, q, BAND, dtype=np.float32), zeros(n, SHORT)
        self.columns[:], self.rows[:, :q] = columns.reshape(q, n_bands, BAND).swapaxes(0, 1), design.T
        # One entry a sample. The fit moves less at a sample of low leverage, which is therefore more remote from it.
        self.target, self.residuals, self.distances, self.remoteness = zeros(4, n_bands * BAND, dtype=np.float32)
        self.target[:], self.remoteness[:] = _NEVER, 1
        self.remoteness[:n] = np.sqrt(q / n / np.square(design).sum(axis=0))
        # The same for the band of samples near the fit.
        self.near, self.near_columns = np.arange(BAND), zeros(q, BAND, dtype=np.float32)
        self.near_residuals, self.sides, self.moves = zeros(3, BAND, dtype=np.float32)
        # One entry a column. The loss falls along an edge by |slope + offset| - bar.
        self.edges, self.identity, self.basis = zeros(SHORT, SHORT), np.eye(SHORT), zeros(SHORT, dtype=np.int64)
        self.coefficients, self.gradient, self.slopes, self.offsets, self.bars, self.zeros = zeros(6, SHORT)
        # The width of the smoothing, with which the next level starts.
        self.width = zeros(1)
        super().__init__()


@hot
def search_level(search: LevelSearch, level: float, work: Workspace) -> bool:
    """As `find_basis`, for `search.target`, from the fit in `search.coefficients`."""
    spacing = _approach(search, level)
    for _ in range(3):
        if not (_gather_near(search, level, spacing) and _walk(search, level)):
            return False
        for k in range(search.q):
            search.slopes[k] = search.target[search.basis[k]]
        # The edges' padding is zero.
        for j in range(search.q):
            search.coefficients[j] = total(short(search.edges, j) * short(search.slopes, 0))
        if search.n_bands == 1 or _far_samples_kept_sides(search):
            for j in range(search.q):
                work.basis[j] = search.basis[j]
                copy(search.edges[j], work.edges[j], padded(search.q))
            return True
    return False


@inline
def _residuals(search: LevelSearch, index: int) -> Lanes:
    residuals = band(search.target, index)
    for j in range(search.q):
        residuals -= search.coefficients[j] * band(search.columns, index * search.q + j)
    return residuals


@inline
def _add_pull(search: LevelSearch, index: int, scores: Lanes) -> None:
    for j in range(search.q):
        search.gradient[j] += total(scores * band(search.columns, index * search.q + j))


@hot
def _approach(search: LevelSearch, level: float) -> float:
    """Descend on a smoothed loss. Return the distance from the fit that takes in one more sample."""
    n, q, width, inside = search.n, search.q, 1.5 * search.width[0], 1.0
    wanted = min(1.5 * q + 2 * math.sqrt(n), 0.5 * n)
    for _ in range(30):
        store_row(search.gradient, 0, short(search.zeros, 0))
        count = 0
        for index in range(search.n_bands):
            distances = _residuals(search, index) * (1 / width)
            count += count_less(magnitude(distances), 0.5)
            _add_pull(search, index, clip(distances + (level - 0.5), level - 1, level))
        inside, gradient = max(float(count), 1.0), short(search.gradient, 0)
        rate = width * n / (max(inside, 0.5 * wanted) + q)
        store_row(search.coefficients, 0, short(search.coefficients, 0) + rate * gradient)
        if inside < 1.5 * wanted and total(gradient * gradient) < 0.3 * wanted * q / n:
            break
        width *= min(max(wanted / inside, 0.5), 1.3)
    search.width[0] = width
    return float(0.5 * width / inside)


@hot
def _gather_near(search: LevelSearch, level: float, spacing: float) -> bool:
    """Fill the band with the nearest samples, and sum the pull of all samples on the fit."""
    store_row(search.gradient, 0, short(search.zeros, 0))
    for index in range(search.n_bands):
        residuals = _residuals(search, index)
        store_row(search.residuals, index, residuals)
        store_row(search.distances, index, magnitude(residuals) * band(search.remoteness, index))
        _add_pull(search, index, if_less(residuals, 0.0, level - 1, level))
    if search.n_bands > 1:
        radius = _radius(search, spacing)
        if radius == 0:
            return False
        _copy_within(search, radius)
    residuals = band(search.near_residuals if search.n_bands > 1 else search.residuals, 0)
    store_row(search.near_residuals, 0, residuals)
    store_row(search.sides, 0, if_less(residuals, 0.0, -1.0, if_less(residuals, 0.5 * _NEVER, 1.0, 0.0)))
    return True


@inline
def _radius(search: LevelSearch, spacing: float) -> float:
    """The distance that takes in about the samples which the fit may cross, or 0 if ties leave none."""
    most = min(4 * search.q + 2.5 * math.sqrt(search.n), float(BAND))
    radius, low, high = 0.87 * most * spacing, 0.0, math.inf
    for _ in range(10):
        count = 0
        for index in range(search.n_bands):
            count += count_less(band(search.distances, index), radius)
        if 0.75 * most <= count <= most:
            return radius
        low, high = (radius, high) if count < most else (low, radius)
        radius *= 0.87 * most / (count + 1)
        radius = radius if low < radius < high else 0.5 * (low + high)
    return 0.0


@inline
def _copy_within(search: LevelSearch, radius: float) -> None:
    count = 0
    for index in range(search.n_bands):
        words = less_bits(band(search.distances, index), radius)
        for word in range(len(words)):
            bits = words[word]
            while bits:
                search.near[count] = BAND * index + 64 * word + lowest_bit(bits)
                count, bits = count + 1, bits & bits - 1
    for slot in range(count):
        sample = search.near[slot] & 0xFFFFFFFF  # so that the compiler knows its sign
        search.near_residuals[slot], search.residuals[sample] = search.residuals[sample], 0.0
        columns = search.columns[sample // BAND]
        for j in range(search.q):
            search.near_columns[j, slot] = columns[j, sample % BAND]
    for slot in range(count, BAND):
        search.near_residuals[slot] = _NEVER


@hot
def _far_samples_kept_sides(search: LevelSearch) -> bool:
    """The near ones' `residuals` are zero."""
    crossed = 0
    for index in range(search.n_bands):
        crossed += count_less(_residuals(search, index) * band(search.residuals, index), 0.0)
    return crossed == 0


@hot
def _walk(search: LevelSearch, level: float) -> bool:
    """The simplex on the band. The basis starts empty, and each edge is followed to its lowest point."""
    q, sides, near, basis = search.q, search.sides, search.near, search.basis
    columns: Array = search.near_columns if search.n_bands > 1 else search.columns[0]
    gradient, residuals = short(search.gradient, 0), band(search.near_residuals, 0)
    _empty_the_basis(search)
    for _ in range(10 * q + 20):
        store_row(search.gradient, 0, gradient)
        leaving, sign, descent = _steepest_edge(search)
        if leaving == EMPTY:
            for k in range(q):
                if basis[k] == EMPTY:  # the edges have overflowed
                    return False
                basis[k] = near[basis[k]]
            return True
        moves = (sign * search.edges[0, leaving]) * band(columns, 0)
        for j in range(1, q):
            moves += (sign * search.edges[j, leaving]) * band(columns, j)
        store_row(search.moves, 0, moves)
        store_row(search.near_residuals, 0, residuals)
        # How far along the edge each sample crosses the fit. The offset keeps a zero from being a slow subnormal.
        keys = with_positions(magnitude(rough_quotient(residuals, moves)) + 1e-25, 0)
        keys = if_less(1e-5, moves * band(sides, 0), keys, _NEVER)
        while True:
            key = smallest(keys)
            if key >= 0.5 * _NEVER:
                return False
            entering = position_of(key)
            descent -= abs(search.moves[entering])
            if descent <= 0.5 * _ROUNDING:
                break
            gradient -= sides[entering] * short(search.rows, near[entering])
            sides[entering] = -sides[entering]
            keys = if_less(key, keys, keys, _NEVER)
        residuals -= (search.near_residuals[entering] / search.moves[entering]) * band(search.moves, 0)
        gradient -= (level + 0.5 * (sides[entering] - 1)) * short(search.rows, near[entering])
        sides[entering] = 0.0
        if basis[leaving] != EMPTY:
            sides[basis[leaving]] = -sign
            gradient += (level - 0.5 * (sign + 1)) * short(search.rows, near[basis[leaving]])
        basis[leaving], search.offsets[leaving], search.bars[leaving] = entering, level - 0.5, 0.5
        _exchange(search, leaving, near[entering])
    return False


@inline
def _empty_the_basis(search: LevelSearch) -> None:
    nothing = short(search.zeros, 0)
    store_row(search.offsets, 0, nothing)
    store_row(search.bars, 0, nothing + 1.0)
    for j in range(search.q):
        store_row(search.edges, j, short(search.identity, j))
        search.basis[j], search.bars[j] = EMPTY, -2 * _ROUNDING


@inline
def _steepest_edge(search: LevelSearch) -> tuple[int, float, float]:
    """The basis slot to free (EMPTY at the optimum), which way to move, and how fast the loss falls."""
    slopes, squares = short(search.zeros, 0), short(search.zeros, 0) + 1e-30
    for j in range(search.q):
        entries = short(search.edges, j)
        slopes += search.gradient[j] * entries
        squares += entries * entries
    slopes += short(search.offsets, 0)
    store_row(search.slopes, 0, slopes)
    rises = short(search.bars, 0) + _ROUNDING - magnitude(slopes)
    key = smallest(with_positions(rises * magnitude(rises) / squares, 0))
    best = position_of(key)
    slope = search.slopes[best]
    return best if key < 0 else EMPTY, math.copysign(1.0, slope), abs(slope) - max(search.bars[best], 0.0)


@inline
def _exchange(search: LevelSearch, slot: int, sample: int) -> None:
    """Update the inverse of the basis when a sample takes a slot."""
    weights = short(search.zeros, 0)
    for j in range(search.q):
        weights += search.rows[sample, j] * short(search.edges, j)
    store_row(search.slopes, 0, weights)
    reciprocal = 1 / search.slopes[slot]
    weights -= short(search.identity, slot)
    for j in range(search.q):
        store_row(search.edges, j, short(search.edges, j) - (search.edges[j, slot] * reciprocal) * weights)
