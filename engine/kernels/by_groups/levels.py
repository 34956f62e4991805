"""What both kinds of effect have in common on groups: a level for each, and the sandwich error of a difference."""

import math

import numpy as np

from cpcscreen.engine.kernels.array_types import Ints
from cpcscreen.engine.kernels.by_groups.entries import Entries, Segments, add_by_group
from cpcscreen.engine.kernels.deciles import count_before
from cpcscreen.engine.kernels.huber_targets import distance_at
from cpcscreen.engine.kernels.numerics.algebra import extremes
from cpcscreen.engine.kernels.numerics.jit import hot
from cpcscreen.engine.kernels.numerics.order_statistics import select
from cpcscreen.engine.kernels.numerics.structs import Struct
from cpcscreen.engine.kernels.sandwich import LEAST_LEFT


class Levels(Struct):
    """The fit of one feature on one response. The arrays have an entry a group."""

    def __init__(self, n_groups: int) -> None:
        self.sizes, self.levels, self.earlier, self.pulls, self.squares, self.weights = np.zeros((6, n_groups))
        self.n, self.reach = 0.0, 0.0
        super().__init__()


@hot
def take_sizes(entries: Entries, feature: int, codes: Ints, fit: Levels) -> bool:
    """False if the feature's gaps take a whole group."""
    add_by_group(entries.sizes[feature], codes, fit.sizes)
    fit.n = 0.0
    for size in fit.sizes:
        fit.n += size
    return extremes(fit.sizes, len(fit.sizes))[0] > 0


@hot
def residual_size(segments: Segments, codes: Ints, fit: Levels, position: int, at_least: float) -> float:
    """The one that would stand there among those of the `ordered` values, or `at_least` if that is more.

    Distances from the middle of the levels are in order already, and each is within `slack` of its residual's size.
    So only the values at about the right distance need a look.
    """
    ordered, (lowest, highest) = segments.ordered[: segments.n_ordered], extremes(fit.levels, len(fit.levels))
    centre, distance = (lowest + highest) / 2, distance_at(ordered, (lowest + highest) / 2, position)
    slack = (highest - lowest) / 2 + 1e-12 * (abs(centre) + distance)
    if distance + slack < at_least:
        return at_least
    near, far = max(distance - 2 * slack, 0.0), distance + 2 * slack
    first, end = count_before(ordered, centre - far, False), count_before(ordered, centre + far, True)
    last_nearer = count_before(ordered, centre + near, False)
    first_nearer, count = min(count_before(ordered, centre - near, True), last_nearer), 0
    for start, stop in ((first, first_nearer), (last_nearer, end)):
        for k in range(start, stop):
            segments.spare[count + k - start] = abs(ordered[k] - fit.levels[codes[segments.classes[k]]])
        count += stop - start
    return max(select(segments.spare, count, position - (last_nearer - first_nearer), segments.scratch)[0], at_least)


@hot
def error_and_freedom(fit: Levels, high: int, low: int, high_weight: float, low_weight: float) -> tuple[float, float]:
    """As in `sandwich`, from the weight of each sample of those groups, and the `squares` of their pulls."""
    variance = whole = fourth_powers = 0.0
    for group, weight in ((high, high_weight), (low, low_weight)):
        size = fit.sizes[group]
        variance += weight**2 * max(fit.squares[group], 0.0) / max(1 - 1 / size, LEAST_LEFT)
        whole, fourth_powers = whole + size * weight**2, fourth_powers + size * weight**4
    return math.sqrt(variance), max(fit.n - len(fit.sizes), 1.0) / fit.n * whole * whole / fourth_powers
