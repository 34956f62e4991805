"""The covariates in orthonormal form, and the scratch arrays of a fit on them."""

import math
from functools import lru_cache

import numpy as np

from cpcscreen.engine.kernels.array_types import Floats, Ints
from cpcscreen.engine.kernels.numerics.algebra import add_multiple, combine, dot, fill, project, scale
from cpcscreen.engine.kernels.numerics.jit import hot
from cpcscreen.engine.kernels.numerics.lanes import from_start, padded
from cpcscreen.engine.kernels.numerics.structs import Struct, zeros

# A column of which less than this share is left, once the others are taken out, is redundant.
REDUNDANT = 1e-9


class Design(Struct):
    """Q: n samples by q orthonormal columns, the first of them constant. Padding is zero.

    It is made empty, with room for that many.
    """

    def __init__(self, n: int, q: int) -> None:
        self.n, self.q = 0, 0
        # How many columns come before a feature's own.
        self.shared_rank = 0
        self.columns, self.rows = zeros(q, padded(n)), zeros(n, padded(q))
        super().__init__()


class Workspace(Struct):
    """Allocated once for many fits. A fit leaves its answer in `scores` and `residuals`."""

    def __init__(self, n: int, q: int) -> None:
        long, short = padded(n), padded(q)
        # One entry a sample.
        self.scores, self.residuals, self.target, self.moves, self.keys, self.sides = zeros(6, long)
        self.jitter, self.positions = _jitter(n), zeros(2, long, dtype=np.int64)
        # The same for the samples near the fit.
        self.near, self.near_columns, self.near_residuals = zeros(long + 1, dtype=np.int64), zeros(q, long), zeros(long)
        # One entry a column. Column k of `edges` moves the fit at basis sample k alone, by 1.
        self.basis, (self.edges, self.square) = zeros(short, dtype=np.int64), zeros(2, short, short)
        self.coefficients, self.gradient, self.step, self.slopes, self.lengths = zeros(5, short)
        super().__init__()


@lru_cache(16)
def _jitter(n: int) -> Floats:
    """The squares of Lehmer's generator, between -0.5 and 0.5."""
    prime, states = 2**31 - 1, np.array([48271], np.int64)
    while len(states) < n:
        states = np.append(states, states * states[-1] % prime)
    jitter = zeros(padded(n))
    jitter[:n] = states[:n] ** 2 % prime / prime - 0.5
    return jitter


@hot
def take_out(columns: Floats, count: int, vector: Floats, n: int, work: Workspace) -> float:
    """Replace a vector by its least-squares residual, scaled to length 1. Return the share that was left."""
    length = padded(n)
    # Shifting by one of its own values is exact for a constant; scaling keeps the squares in range.
    shift, size = vector[0], 0.0
    for i in range(n):
        vector[i] -= shift
        size = max(size, abs(vector[i]))
    if size < 1e-300:
        return 0.0
    scale(vector, 1 / size, length)
    before = after = dot(vector, vector, length)
    for _ in range(2):
        project(columns, vector, count, work.step, length)
        combine(columns, work.step, count, work.moves, length)
        add_multiple(vector, -1.0, work.moves, length)
        after = dot(vector, vector, length)
        if after > 0.01 * before:  # little cancelled, so a second pass would change nothing
            break
    if after > 0:
        scale(vector, 1 / math.sqrt(after), length)
    return math.sqrt(after / before)


@hot
def start_design(design: Design, n: int) -> None:
    """Leave only the intercept, on n samples."""
    design.n, design.q = n, 1
    fill(design.columns[0], 0.0, padded(n))
    for i in range(n):
        design.columns[0, i] = 1 / math.sqrt(n)


@hot
def gather(row: Floats, samples: Ints, n: int, out: Floats) -> None:
    if n == len(row):
        for i in range(n):
            out[i] = row[i]
    else:
        for i in range(n):
            out[i] = row[samples[i]]


@hot
def add_column(design: Design, values: Floats, samples: Ints, work: Workspace) -> None:
    """Add values[samples], unless it is redundant."""
    n, column = design.n, design.columns[design.q]
    fill(column, 0.0, padded(n))
    gather(values, samples, n, column)
    design.q += take_out(design.columns, design.q, column, n, work) > REDUNDANT


@hot
def fill_rows(design: Design, first: int) -> None:
    """Copy the columns from `first` on."""
    rows, n = design.rows, design.n
    for j in range(from_start(first), design.q):
        for i in range(n):
            rows[i, j] = design.columns[j, i]
    for j in range(from_start(design.q), padded(design.q)):
        for i in range(n):
            rows[i, j] = 0.0
