"""Features made ready for Huber's regression: less their median, and in a unit that outliers do not set."""

import math

import numpy as np

from cpcscreen.engine.kernels.array_types import Floats
from cpcscreen.engine.kernels.numerics.infinities import with_finite_extremes
from cpcscreen.engine.kernels.numerics.jit import hot, kernel
from cpcscreen.engine.kernels.numerics.lanes import (
    LANES,
    clip,
    load,
    padded,
    store,
)
from cpcscreen.engine.kernels.numerics.order_statistics import list_outside
from cpcscreen.engine.kernels.numerics.structs import Struct, empty

# Residuals count in full up to this many times their median size, which is two standard deviations of normal noise.
REACH = 3.0
# So many always do: a gene that is on in a quarter of the samples has no outliers, however small it is in the rest.
WITHIN_REACH = 0.9
FARTHEST = 1e100


class Targets(Struct):
    """Each feature less its median, in a unit of its own. `ordered` has the values sorted.

    Of a feature that is mostly at its median, a row holds only the `counts` others, which are at `places`.
    A gap stays NaN and has no part in a fit. In `ordered` the median must stand for it.
    """

    def __init__(self, values: Floats, ordered: Floats) -> None:
        count, self.n = values.shape
        if np.isinf(ordered[:, [0, -1]]).any():
            values, ordered = with_finite_extremes(values), with_finite_extremes(ordered)
        self.rows, self.units = empty(count, padded(self.n)), np.empty(count)
        self.counts, self.places = np.zeros(count, np.int64), np.empty((count, self.n // 3 + 1), np.int64)
        super().__init__()
        _standardise(values, ordered, self)


@kernel
def _standardise(values: Floats, ordered: Floats, out: Targets) -> None:
    n = out.n
    for row in range(len(values)):
        in_order, target = ordered[row], out.rows[row]
        centre = in_order[(n - 1) // 2] / 2 + in_order[n // 2] / 2
        negligible, count, n_gaps = negligible_distance(in_order, centre), 0, 0
        for i in range(n):
            is_off_centre = abs(values[row, i] - centre) > negligible
            target[i] = values[row, i] - centre if is_off_centre else 0.0
            count, n_gaps = count + is_off_centre, n_gaps + math.isnan(values[row, i])
        out.units[row] = unit = unit_of(in_order, centre, count)
        if count < 2:
            continue
        out.counts[row] = count = count if 3 * count < n and n_gaps == 0 else n
        if count < n:
            for slot in range(list_outside(target, n, 0.0, 0.0, out.places[row])):
                target[slot] = target[out.places[row, slot]]
        for i in range(count, padded(count)):
            target[i] = 0.0
        for start in range(0, count, LANES):
            store(target, start, clip(load(target, start) / unit, -FARTHEST, FARTHEST))
        for i in range(n if n_gaps else 0):
            target[i] = math.nan if math.isnan(values[row, i]) else target[i]


@hot
def negligible_distance(ordered: Floats, centre: float) -> float:
    """FPKM tables hold values such as 3e-40, which are zero for the purpose of a scale."""
    return 1e-18 * distance_at(ordered, centre, len(ordered) - 3) if len(ordered) >= 3 else 0.0


@hot
def unit_of(ordered: Floats, centre: float, count: int) -> float:
    """Only the `count` samples off the centre have a say, or mostly zeros would mean no scale. One gives none."""
    if count < 2:
        return math.nan
    median = distance_at(ordered, centre, len(ordered) - count + (count - 1) // 2)
    return max(REACH * median, distance_at(ordered, centre, len(ordered) - count + int(WITHIN_REACH * (count - 1))))


@hot
def distance_at(ordered: Floats, centre: float, position: int) -> float:
    """sorted(abs(ordered - centre))[position]. The values that near are a run, whose start is searched for."""
    low, high = 0, len(ordered) - position - 1
    while low < high:
        middle = (low + high) // 2
        if centre - ordered[middle] > ordered[middle + position + 1] - centre:
            low = middle + 1
        else:
            high = middle
    return float(max(centre - ordered[low], ordered[low + position] - centre))
