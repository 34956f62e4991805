"""The exact permutation p-value of a.b, for score vectors of two or three distinct values.

With two values on each side, a.b is linear in one hypergeometric count. A third value (the samples
tied on the quantile) is dealt with by summing over the ways in which its samples can fall.
"""

import math
from functools import lru_cache

import numpy as np

from cpcscreen.engine.kernels.array_types import Floats
from cpcscreen.engine.kernels.numerics.algebra import extremes
from cpcscreen.engine.kernels.numerics.jit import hot, inline, kernel

# With more ways than this, a.b is smooth enough for the saddlepoint.
_MOST_WAYS = 200


@lru_cache(16)
def log_factorials(n: int) -> Floats:
    _fill_log_factorials(table := np.empty(n + 1))
    return table


@kernel
def _fill_log_factorials(table: Floats) -> None:
    for k in range(len(table)):
        table[k] = math.lgamma(k + 1.0)


@inline
def log_sum(first: float, second: float) -> float:
    larger = max(first, second)
    return larger if larger == -math.inf else larger + math.log1p(math.exp(-abs(first - second)))


@hot
def tally(scores: Floats, n: int, out: Floats) -> bool:
    """Write the three values to out[0] and their counts to out[1], the rarest last. False if there are more."""
    low, high = extremes(scores, n)
    middle, n_low, n_high = low, 0, 0
    for i in range(n):
        n_low += scores[i] == low
        n_high += scores[i] == high
    if n_low + n_high < n:
        for i in range(n):
            if low < scores[i] < high:
                if middle != low and middle != scores[i]:
                    return False
                middle = scores[i]
    out[0, 0], out[0, 1], out[0, 2] = low, high, middle
    out[1, 0], out[1, 1], out[1, 2] = n_low, n_high, n - n_low - n_high
    for slot in range(2):
        if out[1, slot] < out[1, 2]:
            out[0, slot], out[0, 2] = out[0, 2], out[0, slot]
            out[1, slot], out[1, 2] = out[1, 2], out[1, slot]
    return True


@hot
def exact_log_p(a: Floats, b: Floats, product: float, factorials: Floats) -> float:
    """log P(|a.b| >= |product|) over all orders of the samples, from two tallies. NaN if it would be slow."""
    rows = int(a[1, 0]), int(a[1, 1]), int(a[1, 2])
    columns = int(b[1, 0]), int(b[1, 1]), int(b[1, 2])
    if (rows[2] + 1) * (columns[2] + 1) * (min(rows[2], columns[2]) + 1) > _MOST_WAYS:
        return math.nan
    margins = -factorials[rows[0] + rows[1] + rows[2]]
    for k in range(3):
        margins += factorials[rows[k]] + factorials[columns[k]]
    stride = (a[0, 0] - a[0, 1]) * (b[0, 0] - b[0, 1])
    result = -math.inf
    # n_rc counts the samples with a's value r and b's value c.
    for n_22 in range(min(rows[2], columns[2]) + 1):
        for n_20 in range(rows[2] - n_22 + 1):
            n_21 = rows[2] - n_22 - n_20
            for n_02 in range(columns[2] - n_22 + 1):
                n_12 = columns[2] - n_22 - n_02
                row, column, other_column = rows[0] - n_02, columns[0] - n_20, columns[1] - n_21
                weight = margins - factorials[n_22] - factorials[n_20] - factorials[n_21]
                weight -= factorials[n_02] + factorials[n_12]
                # a.b is base + stride * n_00.
                base = a[0, 2] * (b[0, 0] * n_20 + b[0, 1] * n_21 + b[0, 2] * n_22)
                base += a[0, 0] * (b[0, 1] * row + b[0, 2] * n_02)
                base += a[0, 1] * (b[0, 0] * column + b[0, 1] * (other_column - row) + b[0, 2] * n_12)
                centre, reach = -base / stride, abs(product / stride) - 1e-7
                upper = log_tail(math.ceil(centre + reach), row, column, other_column, factorials)
                lower = log_tail(row - math.floor(centre - reach), row, other_column, column, factorials)
                result = log_sum(result, weight + log_sum(upper, lower))
    return min(result, 0.0)


@hot
def log_tail(least: int, row: int, column: int, other_column: int, factorials: Floats) -> float:
    """log of the sum of 1 / (product of the cells' factorials), over 2 x 2 tables with a corner >= least."""
    first, last = max(least, 0, row - other_column), min(row, column)
    if first > last:
        return -math.inf
    term = terms = 1.0
    shift = 0.0
    for k in range(first, last):
        term *= (row - k) * (column - k) / ((k + 1.0) * (other_column - row + k + 1.0))
        terms += term
        if term < 1e-13 * terms:
            break
        if terms > 1e200:
            shift, term, terms = shift + math.log(terms), term / terms, 1.0
    cells: float = factorials[first] + factorials[row - first] + factorials[column - first]
    cells += factorials[other_column - row + first]
    return float(shift + math.log(terms) - cells)
