"""The covariates in orthonormal form, and the scratch arrays of a fit on them."""

import math
from typing import NamedTuple

import numpy as np

from cpcscreen.engine.kernels.array_types import Floats, Ints
from cpcscreen.engine.kernels.numerics.algebra import add_multiple, combine, dot, fill, project, scale
from cpcscreen.engine.kernels.numerics.jit import hot, kernel
from cpcscreen.engine.kernels.numerics.lanes import padded

# A column of which less than this share is left, once the others are taken out, is redundant.
REDUNDANT = 1e-9


class Design(NamedTuple):
    """Q: n samples by q orthonormal columns, the first of them constant. Padding is zero."""

    n: int
    q: int
    columns: Floats
    rows: Floats


class Workspace(NamedTuple):
    """Allocated once for many fits. A fit leaves its answer in `scores` and `residuals`."""

    scores: Floats
    residuals: Floats
    # One entry a sample.
    target: Floats
    jitter: Floats
    moves: Floats
    keys: Floats
    sides: Floats
    positions: Ints
    # The same for the samples near the fit.
    near: Ints
    near_columns: Floats
    near_residuals: Floats
    # One entry a column. Column k of `edges` moves the fit at basis sample k alone, by 1.
    basis: Ints
    edges: Floats
    square: Floats
    coefficients: Floats
    gradient: Floats
    step: Floats
    slopes: Floats
    lengths: Floats
    # One entry: how many columns of the design come before a feature's own.
    shared_rank: Ints


@kernel
def new_workspace(n: int, q: int) -> Workspace:
    long, short = padded(n), padded(q)
    samples = np.zeros((7, long))
    small = np.zeros((5, short))
    jitter = np.zeros(long)
    state = 1
    for i in range(n):
        state = state * 48271 % 2147483647
        jitter[i] = (state * state % 2147483647) / 2147483647 - 0.5
    return Workspace(
        samples[0], samples[1], samples[2], jitter, samples[3], samples[4], samples[5], np.zeros((2, long), np.int64),
        np.zeros(long + 1, np.int64), np.zeros((q, long)), samples[6],
        np.zeros(short, np.int64), np.zeros((short, short)), np.zeros((short, short)),
        small[0], small[1], small[2], small[3], small[4], np.zeros(1, np.int64),
    )  # fmt: skip


@kernel
def new_design(n: int, q: int) -> Design:
    """Room for a design of up to this size."""
    return Design(n, q, np.zeros((q, padded(n))), np.zeros((n, padded(q))))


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
def start_design(room: Design, n: int) -> int:
    """Write the intercept, and return the rank so far."""
    fill(room.columns[0], 0.0, padded(n))
    for i in range(n):
        room.columns[0, i] = 1 / math.sqrt(n)
    return 1


@hot
def add_column(room: Design, rank: int, values: Floats, samples: Ints, work: Workspace) -> int:
    """Add values[samples] unless it is redundant, and return the new rank."""
    n, column = len(samples), room.columns[rank]
    fill(column, 0.0, padded(n))
    for i in range(n):
        column[i] = values[samples[i]]
    return rank + 1 if take_out(room.columns, rank, column, n, work) > REDUNDANT else rank


@hot
def fill_rows(room: Design, n: int, rank: int) -> None:
    for i in range(n):
        fill(room.rows[i], 0.0, padded(rank))
        for j in range(rank):
            room.rows[i, j] = room.columns[j, i]
