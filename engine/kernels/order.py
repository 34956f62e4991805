"""Order statistics."""

import math

from cpcscreen.engine.kernels.jit import hot, inline
from cpcscreen.storage.arrays import Floats, Ints


@inline
def quantile_position(n: int, level: float) -> int:
    """Where the ceil(n * level)-th smallest value stands. 100 * 0.07 is just over 7 in floating point."""
    return max(math.ceil(n * level * (1 - 1e-13)) - 1, 0)


@hot
def select(values: Floats, n: int, position: int, scratch: Floats) -> tuple[float, int, int]:
    """Return sorted(values[:n])[position], how many values are below it, and how many equal it."""
    below = 0
    while True:
        a, b, c = values[n // 4], values[n // 2], values[3 * n // 4]
        pivot = max(min(a, b), min(max(a, b), c))
        # Counting first and then copying one side has no branch to mispredict.
        less = more = 0
        for i in range(n):
            less += values[i] < pivot
            more += values[i] > pivot
        kept = 0
        if position < less:
            for i in range(n):
                value = values[i]
                scratch[abs(kept)] = value
                kept += value < pivot
        elif position >= n - more:
            for i in range(n):
                value = values[i]
                scratch[abs(kept)] = value
                kept += value > pivot
            below += n - more
            position -= n - more
        else:
            return pivot, below + less, n - less - more
        values, n = scratch, kept


@hot
def sort_positions(values: Floats, n: int, positions: Ints, keys: Floats, spare_keys: Floats) -> int:
    """Sort 0 .. n - 1 by value into one of the two rows of `positions`, and return which.

    A merge sort without branches: on noise it is several times as fast as Numba's argsort.
    """
    for i in range(n):
        keys[i], positions[0, i] = values[i], i
    row, run = 0, 1
    while run < n:
        source, target = positions[row], positions[1 - row]
        for start in range(0, n, 2 * run):
            left, right = start, min(start + run, n)
            left_end, right_end, out = right, min(start + 2 * run, n), start
            while left < left_end and right < right_end:
                takes_right = keys[abs(right)] < keys[abs(left)]
                taken = abs(left + takes_right * (right - left))
                spare_keys[abs(out)], target[abs(out)] = keys[taken], source[taken]
                left, right, out = left + 1 - takes_right, right + takes_right, out + 1
            rest = left if left < left_end else right
            for i in range(right_end - out):
                spare_keys[out + i], target[out + i] = keys[rest + i], source[rest + i]
        keys, spare_keys, row, run = spare_keys, keys, 1 - row, 2 * run
    return row
