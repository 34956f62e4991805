"""Some features as sorted lists of values, each with its sample's class. Zeros that are the majority are counted."""

import math

import numpy as np

from cpcscreen.engine.kernels.array_types import Array, Floats, Ints
from cpcscreen.engine.kernels.by_groups.partition import Partition
from cpcscreen.engine.kernels.numerics.jit import hot, inline, kernel
from cpcscreen.engine.kernels.numerics.lanes import LANES, padded
from cpcscreen.engine.kernels.numerics.structs import Struct, empty, zeros


class Entries(Struct):
    """Feature f is listed from `starts[f]` to `stops[f]`. `sizes` and `n_unlisted` are features x classes.

    The `n_zeros` that are not listed are always a feature's median. Gaps are nowhere.
    """

    def __init__(self, values: Array, partition: Partition) -> None:
        listed = [_listed(row, partition.classes) for row in values]
        self.values = np.concatenate([one for one, _ in listed], dtype=np.float64)
        self.classes = np.concatenate([one for _, one in listed])
        self.stops = np.cumsum([len(one) for one, _ in listed])
        self.starts = np.append(0, self.stops[:-1])
        self.n, self.sizes = len(partition.classes), np.tile(partition.sizes, (len(values), 1))
        self.n_zeros = self.n - (self.stops - self.starts)
        self.n_unlisted, self.sums = self.sizes.copy(), np.zeros(len(values))
        super().__init__()
        _count(self)


def _listed(row: Array, classes: Array) -> tuple[Array, Array]:
    if 2 * len(samples := np.flatnonzero(row != 0)) < len(row):
        row, classes = row.take(samples), classes.take(samples)
    order = np.argsort(row)
    return row.take(order), classes.take(order)


@kernel
def _count(entries: Entries) -> None:
    for feature in range(len(entries.starts)):
        for k in range(entries.starts[feature], entries.stops[feature]):
            entries.n_unlisted[feature, entries.classes[k]] -= 1
            if math.isnan(entries.values[k]):  # they are sorted last
                entries.sizes[feature, entries.classes[k]] -= 1
                entries.stops[feature] -= 1
            else:
                entries.sums[feature] += entries.values[k]


@inline
def span(entries: Entries, feature: int) -> slice:
    return slice(entries.starts[feature], entries.stops[feature])


@hot
def add_by_group(of_classes: Floats, codes: Ints, out: Floats) -> None:
    for group in range(len(out)):
        out[group] = 0.0
    for one in range(len(codes)):
        out[codes[one]] += of_classes[one]


class Segments(Struct):
    """One feature's values, class by class. Each segment is filled up with zeros to a whole number of vectors.

    `n_further` is how many more zeros a class has than are there, and so may be negative.
    """

    def __init__(self, entries: Entries) -> None:
        n_classes = entries.sizes.shape[1]
        room = padded(int((entries.stops - entries.starts).max()) + LANES * n_classes)
        self.values, self.counts, self.spare, self.scratch = empty(4, room)
        self.edges, self.ends = zeros(2, n_classes + 1, dtype=np.int64)
        self.n_further = np.zeros(n_classes)
        super().__init__()


@hot
def arrange(entries: Entries, feature: int, values: Floats, segments: Segments) -> int:
    """`values` stand for the feature's listed ones, in their order. Return the length of all segments."""
    edges, ends, classes = segments.edges, segments.ends, entries.classes[span(entries, feature)]
    for one in range(len(segments.n_further)):
        count = int(entries.sizes[feature, one] - entries.n_unlisted[feature, one])
        ends[one], edges[one + 1] = edges[one], edges[one] + padded(count)
        segments.n_further[one] = entries.sizes[feature, one] - padded(count)
        for place in range(edges[one] + count, edges[one + 1]):
            segments.values[place] = 0.0
    for k in range(len(classes)):
        segments.values[ends[classes[k]]] = values[k]
        ends[classes[k]] += 1
    return int(edges[-1])
