"""What both kinds of effect have in common on groups: a level for each, and the sandwich error of a difference."""

import math

import numpy as np

from cpcscreen.engine.kernels.array_types import Ints
from cpcscreen.engine.kernels.by_groups.entries import Entries, Segments, add_by_group
from cpcscreen.engine.kernels.numerics.jit import hot
from cpcscreen.engine.kernels.numerics.lanes import LANES, count_less, if_less, load, magnitude, store
from cpcscreen.engine.kernels.numerics.structs import Struct
from cpcscreen.engine.kernels.sandwich import LEAST_LEFT


class Levels(Struct):
    """The fit of one feature on one response. The arrays have an entry a group."""

    def __init__(self, n_groups: int) -> None:
        self.sizes, self.levels, self.earlier, self.pulls, self.squares, self.weights = np.zeros((6, n_groups))
        self.n, self.reach = 0.0, 0.0
        super().__init__()


@hot
def take_sizes(entries: Entries, feature: int, codes: Ints, fit: Levels) -> None:
    add_by_group(entries.sizes[feature], codes, fit.sizes)
    fit.n = 0.0
    for size in fit.sizes:
        fit.n += size


@hot
def residual_sizes(segments: Segments, codes: Ints, fit: Levels) -> int:
    """Leave them in `segments.spare`, where a zero's is infinite. Return how many others there are."""
    count = 0
    for one in range(len(codes)):
        level = fit.levels[codes[one]]
        for start in range(segments.edges[one], segments.edges[one + 1], LANES):
            values = load(segments.values, start)
            count += count_less(0.0, magnitude(values))
            store(segments.spare, start, if_less(0.0, magnitude(values), magnitude(values - level), math.inf))
    return count


@hot
def error_and_freedom(fit: Levels, high: int, low: int, high_weight: float, low_weight: float) -> tuple[float, float]:
    """As in `sandwich`, from the weight of each sample of those groups, and the `squares` of their pulls."""
    variance = whole = fourth_powers = 0.0
    for group, weight in ((high, high_weight), (low, low_weight)):
        size = fit.sizes[group]
        variance += weight**2 * max(fit.squares[group], 0.0) / max(1 - 1 / size, LEAST_LEFT)
        whole, fourth_powers = whole + size * weight**2, fourth_powers + size * weight**4
    return math.sqrt(variance), max(fit.n - len(fit.sizes), 1.0) / fit.n * whole * whole / fourth_powers
