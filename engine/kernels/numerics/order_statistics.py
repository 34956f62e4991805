"""Order statistics."""

import math

import numpy as np

from cpcscreen.engine.kernels.array_types import Floats, Ints
from cpcscreen.engine.kernels.numerics.jit import hot, inline
from cpcscreen.engine.kernels.numerics.lanes import BAND, LANES, from_start, less_bits, load, lowest_bit

_LONG = 200
_SAMPLE = 15


@hot
def select(values: Floats, n: int, position: int, scratch: Floats) -> tuple[float, int, int]:
    """Return sorted(values[:n])[position], how many values are below it, and how many equal it."""
    below = 0
    if n >= _LONG:
        low, high, below = _bracket(values, n, position, scratch)
        if low > -math.inf or high < math.inf:
            n = _copy_between(values, n, low, high, scratch)
            values, position = scratch, position - below
    value, less, equal = _quickselect(values, n, position, scratch)
    return value, below + less, equal


@hot
def _bracket(values: Floats, n: int, position: int, scratch: Floats) -> tuple[float, float, int]:
    """Bounds with low <= answer <= high, and how many values are under low.

    Counting is vectorised and copying is not, so a few counts at interpolated guesses come first.
    """
    low, high, n_under, n_up_to = -math.inf, math.inf, 0, n
    first, second = (
        _sample_quantile(values, n, position - n // 4, scratch),
        _sample_quantile(values, n, position + n // 4, scratch),
    )
    for _ in range(4):
        under, up_to = count_under_and_up_to(values, n, first, second)
        if under <= position:
            low, n_under = first, under
        else:
            high, n_up_to = first, under
        if up_to > position and second < high:
            high, n_up_to = second, up_to
        elif up_to <= position and second > first:
            low, n_under = np.nextafter(second, math.inf), up_to
        inside = n_up_to - n_under
        if inside < 48 or not 0 < high - low < math.inf:
            break
        spacing, margin = (high - low) / inside, math.sqrt(inside)
        first = max(low + (position - n_under - margin) * spacing, low)
        second = min(low + (position - n_under + margin) * spacing, high)
    return low, high, n_under


@hot
def _sample_quantile(values: Floats, n: int, position: int, scratch: Floats) -> float:
    for k in range(_SAMPLE):
        scratch[k] = values[(2 * k + 1) * n // (2 * _SAMPLE)]
    return _quickselect(scratch, _SAMPLE, min(max(position * _SAMPLE // n, 0), _SAMPLE - 1), scratch)[0]


@hot
def count_under_and_up_to(values: Floats, n: int, first: float, second: float) -> tuple[int, int]:
    under = over = 0
    for i in range(n):
        under += values[i] < first
        over += values[i] > second
    return under, n - over


@inline
def _copy_between(values: Floats, n: int, low: float, high: float, out: Floats) -> int:
    kept = 0
    for start in range(0, n, BAND):
        bits = inside_bits(values, n, start, low, high)
        while bits:
            out[kept] = values[start + lowest_bit(bits)]
            kept, bits = kept + 1, bits & bits - 1
    return kept


@inline
def inside_bits(values: Floats, n: int, start: int, low: float, high: float) -> int:
    """A bit for each of up to BAND values that is from `low` to `high`. Walking a few bits beats testing each value."""
    bits = 0
    if start + BAND <= n:
        for offset in range(0, BAND, LANES):
            some = load(values, start + offset)
            bits |= (less_bits(some, low) | less_bits(high, some)) << offset
        return ~bits
    for i in range(start, n):
        bits |= ((low <= values[i]) & (values[i] <= high)) << i - start
    return bits


@hot
def list_outside(values: Floats, n: int, low: float, high: float, places: Ints) -> int:
    """Write where the values under `low` or over `high` are, and return how many."""
    count = 0
    for start in range(0, n, BAND):
        bits = inside_bits(values, n, start, low, high) ^ (-1 if start + BAND <= n else (1 << n - start) - 1)
        while bits:
            places[count] = start + lowest_bit(bits)
            count, bits = count + 1, bits & bits - 1
    return count


@hot
def _quickselect(values: Floats, n: int, position: int, scratch: Floats) -> tuple[float, int, int]:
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
                scratch[from_start(kept)] = value
                kept += value < pivot
        elif position >= n - more:
            for i in range(n):
                value = values[i]
                scratch[from_start(kept)] = value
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
                takes_right = keys[from_start(right)] < keys[from_start(left)]
                taken = from_start(left + takes_right * (right - left))
                spare_keys[from_start(out)], target[from_start(out)] = keys[taken], source[taken]
                left, right, out = left + 1 - takes_right, right + takes_right, out + 1
            rest = left if left < left_end else right
            for i in range(right_end - out):
                spare_keys[out + i], target[out + i] = keys[rest + i], source[rest + i]
        keys, spare_keys, row, run = spare_keys, keys, 1 - row, 2 * run
    return row
