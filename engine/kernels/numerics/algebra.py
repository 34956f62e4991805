"""Small dense linear algebra on padded arrays. Each `length` is a multiple of LANES.

Sums are taken in a fixed order, unlike in BLAS, so no result depends on the block or the thread.
"""

import math

from cpcscreen.engine.kernels.array_types import Floats
from cpcscreen.engine.kernels.numerics.jit import hot, inline
from cpcscreen.engine.kernels.numerics.lanes import LANES, Lanes, if_less, load, smallest, splat, store, total


@inline
def fill(vector: Floats, value: float, length: int) -> None:
    for start in range(0, length, LANES):
        store(vector, start, splat(value))


@inline
def copy(source: Floats, target: Floats, length: int) -> None:
    for start in range(0, length, LANES):
        store(target, start, load(source, start))


@inline
def dot(left: Floats, right: Floats, length: int) -> float:
    even = odd = splat(0.0)
    paired = length - length % (2 * LANES)
    for start in range(0, paired, 2 * LANES):
        even += load(left, start) * load(right, start)
        odd += load(left, start + LANES) * load(right, start + LANES)
    if paired < length:
        even += load(left, paired) * load(right, paired)
    return total(even + odd)


@inline
def extremes(vector: Floats, n: int) -> tuple[float, float]:
    """The least and the greatest of the first n entries. Here n need not be padded."""
    low, high = splat(vector[0]), splat(-vector[0])
    for start in range(0, n - n % LANES, LANES):
        values = load(vector, start)
        negated = splat(0.0) - values
        low, high = if_less(values, low, values, low), if_less(negated, high, negated, high)
    least, greatest = smallest(low), -smallest(high)
    for i in range(n - n % LANES, n):
        least, greatest = min(least, vector[i]), max(greatest, vector[i])
    return least, greatest


@inline
def add_multiple(target: Floats, factor: float, source: Floats, length: int) -> None:
    for start in range(0, length, LANES):
        store(target, start, load(target, start) + splat(factor) * load(source, start))


@inline
def scale(vector: Floats, factor: float, length: int) -> None:
    for start in range(0, length, LANES):
        store(vector, start, splat(factor) * load(vector, start))


@inline
def combined(matrix: Floats, weights: Floats, count: int, start: int) -> Lanes:
    """(weights @ matrix[:count])[start : start + LANES]"""
    result = splat(0.0)
    for row in range(count):
        result += splat(weights[row]) * load(matrix[row], start)
    return result


@inline
def combine(matrix: Floats, weights: Floats, count: int, out: Floats, length: int) -> None:
    """out = weights @ matrix[:count]"""
    # Four sums at once keep the processor busy while each waits for its last term.
    grouped = length - length % (4 * LANES)
    for start in range(0, grouped, 4 * LANES):
        first = second = third = fourth = splat(0.0)
        for row in range(count):
            weight, values = splat(weights[row]), matrix[row]
            first += weight * load(values, start)
            second += weight * load(values, start + LANES)
            third += weight * load(values, start + 2 * LANES)
            fourth += weight * load(values, start + 3 * LANES)
        store(out, start, first)
        store(out, start + LANES, second)
        store(out, start + 2 * LANES, third)
        store(out, start + 3 * LANES, fourth)
    for start in range(grouped, length, LANES):
        store(out, start, combined(matrix, weights, count, start))


@hot
def project(matrix: Floats, vector: Floats, count: int, out: Floats, length: int) -> None:
    """out = matrix[:count] @ vector"""
    for row in range(count):
        out[row] = dot(matrix[row], vector, length)


@hot
def cholesky(matrix: Floats, size: int, ridge: float) -> None:
    """Overwrite the lower triangle of a positive semi-definite matrix, plus a ridge, with its factor."""
    for row in range(size):
        for column in range(row + 1):
            value = matrix[row, column]
            for inner in range(column):
                value -= matrix[row, inner] * matrix[column, inner]
            if column < row:
                matrix[row, column] = value / matrix[column, column]
            else:
                matrix[row, row] = math.sqrt(max(value, 0.0) + ridge)


@hot
def cholesky_solve(factor: Floats, vector: Floats, size: int) -> None:
    for row in range(size):
        value = vector[row]
        for inner in range(row):
            value -= factor[row, inner] * vector[inner]
        vector[row] = value / factor[row, row]
    for row in range(size - 1, -1, -1):
        value = vector[row]
        for inner in range(row + 1, size):
            value -= factor[inner, row] * vector[inner]
        vector[row] = value / factor[row, row]
