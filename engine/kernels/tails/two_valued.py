"""The exact permutation p-value of a.b where one side has two values and the other few, by listing every table."""

import math

import numpy as np

from cpcscreen.engine.kernels.array_types import Floats, Ints
from cpcscreen.engine.kernels.numerics.algebra import extremes
from cpcscreen.engine.kernels.numerics.jit import hot, kernel
from cpcscreen.engine.kernels.numerics.lanes import BAND, lowest_bit
from cpcscreen.engine.kernels.numerics.order_statistics import inside_bits
from cpcscreen.engine.kernels.tails.permutation import log_factorials, log_sum, log_tail

# With more tables than this, a.b is smooth enough for the saddlepoint.
MOST_TABLES = 3000
_MOST_VALUES = 24


def listed_log_p(a: Floats, b: Floats, rows: Ints, rho: Floats) -> Floats:
    """For some rows of b, log P(a correlation with `a` as far out as its rho), or NaN where that would be slow."""
    out, tallies, tables = np.empty(len(rows)), np.zeros((2, 2, _MOST_VALUES)), np.empty((2, 3, MOST_TABLES))
    _list_all(a, b, rows, rho, log_factorials(len(a)), tallies, tables, out)
    return out


@kernel
def _list_all(
    a: Floats, b: Floats, rows: Ints, rho: Floats, factorials: Floats, tallies: Floats, tables: Floats, out: Floats
) -> None:
    first, second = tallies[0], tallies[1]
    n_first = _tally(a, first, _MOST_VALUES)
    for k in range(len(rows)):
        out[k] = math.nan
        n_second = _tally(b[rows[k]], second, _MOST_VALUES if n_first == 2 else 2) if n_first else 0
        if n_first == 2 and n_second:
            out[k] = sum_over_tables(first, second, n_second, rho[k], factorials, tables)
        elif n_second == 2:
            out[k] = sum_over_tables(second, first, n_first, rho[k], factorials, tables)


@hot
def _tally(scores: Floats, out: Floats, most: int) -> int:
    """Write the distinct values to out[0] and their counts to out[1]. Return how many, or 0 if there are too many."""
    # Most of a sparse feature's are the lowest.
    n, count, lowest = len(scores), 1, extremes(scores, len(scores))[0]
    out[0, 0], out[1, 0] = lowest, n
    for start in range(0, n, BAND):
        bits = inside_bits(scores, n, start, lowest + 1e-11, math.inf)
        while bits:
            score, bits, slot = scores[start + lowest_bit(bits)], bits & bits - 1, 1
            while slot < count and abs(score - out[0, slot]) > 1e-11:
                slot += 1
            if slot == most:
                return 0
            if slot == count:
                out[0, slot], out[1, slot], count = score, 0.0, count + 1
            out[1, slot] += 1
            out[1, 0] -= 1
    return count


@hot
def sum_over_tables(two: Floats, many: Floats, n_values: int, rho: float, factorials: Floats, tables: Floats) -> float:
    """Deal the smaller side's samples to each value in turn. A table is its samples left, its sum and its log ways."""
    n, drawn = int(two[1, 0] + two[1, 1]), int(min(two[1, 0], two[1, 1]))
    if n_values == 2:
        return _sum_over_corners(drawn, int(many[1, 0]), int(many[1, 1]), abs(rho) - 1e-9, factorials)
    tables[0, 0, 0], tables[0, 1, 0], tables[0, 2, 0] = drawn, 0.0, 0.0
    count, room, squares = 1, n, 0.0
    for slot in range(n_values):
        before, after, size, grown = tables[slot % 2], tables[1 - slot % 2], int(many[1, slot]), 0
        room -= size
        squares += size * many[0, slot] ** 2
        for table in range(count):
            left = int(before[0, table])
            for taken in range(max(left - room, 0), min(left, size) + 1):
                if grown == MOST_TABLES:
                    return math.nan
                after[0, grown], after[1, grown] = left - taken, before[1, table] + taken * many[0, slot]
                after[2, grown] = before[2, table] + factorials[size] - factorials[taken] - factorials[size - taken]
                grown += 1
        count = grown
    done, reach = tables[n_values % 2], (abs(rho) - 1e-9) * math.sqrt(squares * drawn * (n - drawn) / n)
    largest, ways = -math.inf, 0.0
    for table in range(count):
        if abs(done[1, table]) >= reach:
            largest = max(largest, done[2, table])
    for table in range(count):
        if abs(done[1, table]) >= reach:
            ways += math.exp(done[2, table] - largest)
    if not ways:
        return math.nan
    log_all_ways: float = factorials[n] - factorials[drawn] - factorials[n - drawn]
    return min(largest + math.log(ways) - log_all_ways, 0.0)


@hot
def _sum_over_corners(drawn: int, first: int, second: int, least_rho: float, factorials: Floats) -> float:
    """A table of two by two is fixed by one corner, and the far tables add nothing, so they need no listing."""
    if min(drawn, first, second) >= MOST_TABLES:
        return math.nan
    n = first + second
    mean, reach = drawn / n * first, least_rho * math.sqrt(drawn / n * (n - drawn) * first / n * second)
    upper = log_tail(math.ceil(mean + reach), drawn, first, second, factorials)
    ways = log_sum(upper, log_tail(drawn - math.floor(mean - reach), drawn, second, first, factorials))
    margins: float = factorials[drawn] + factorials[n - drawn] + factorials[first] + factorials[second]
    return min(ways + margins - float(factorials[n]), 0.0) if ways > -math.inf else math.nan
