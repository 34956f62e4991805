"""Some features as sorted lists of values, each with its sample's class. Zeros that are the majority are counted."""

import math
from itertools import pairwise

import numpy as np

from cpcscreen.engine.kernels.array_types import Array, Floats, Ints
from cpcscreen.engine.kernels.by_groups.partition import Partition
from cpcscreen.engine.kernels.numerics.algebra import extremes
from cpcscreen.engine.kernels.numerics.jit import hot, inline, kernel
from cpcscreen.engine.kernels.numerics.lanes import (
    BAND,
    LANES,
    as_double,
    less_bits,
    load,
    lowest_bit,
    magnitude,
    padded,
    splat,
    total,
)
from cpcscreen.engine.kernels.numerics.structs import Struct, as_doubles, empty, zeros

_LEAST_NUMBER, _SPARE_BITS = math.ulp(0.0), 2**29 - 1


class Entries(Struct):
    """Feature f is listed from `starts[f]` to `stops[f]`. `sizes` and `n_unlisted` are features x classes.

    The `n_zeros` that are not listed are always a feature's median. Gaps are nowhere.
    """

    def __init__(self, values: Array, partition: Partition) -> None:
        values = values if values.dtype == np.float32 and values.flags.carray else as_doubles(values)
        listed, classes = np.empty(values.size, values.dtype), np.empty(values.size, np.int16)
        _list_all(values, partition.classes, listed, classes, edges := np.zeros(len(values) + 1, np.int64))
        order = _sorting(listed[: edges[-1]], list(pairwise(edges.tolist())))
        self.values, self.classes = as_doubles(listed.take(order)), classes.take(order)
        self.starts, self.stops = edges[:-1], edges[1:].copy()
        self.n, self.sizes = len(partition.classes), np.tile(partition.sizes, (len(values), 1))
        self.n_zeros = self.n - (self.stops - self.starts)
        self.n_unlisted, self.sums = self.sizes.copy(), np.zeros(len(values))
        super().__init__()
        _count(self)


def _sorting(values: Array, spans: list[tuple[int, int]]) -> Ints:
    """The order that sorts each span. Single precision leaves room for a place in a double, and `sort` is quicker."""
    if values.dtype == np.float64 or len(values) > _SPARE_BITS or not np.isfinite(values).all():
        return np.concatenate([start + np.argsort(values[start:stop]) for start, stop in spans])
    keys = values.astype(np.float64)
    keys.view(np.int64)[:] |= np.arange(len(keys))
    for start, stop in spans:
        keys[start:stop].sort()
    return np.asarray(keys.view(np.int64) & _SPARE_BITS)


@kernel
def _list_all(values: Array, of_samples: Array, listed: Array, classes: Array, edges: Ints) -> None:
    n = values.shape[1]
    for feature in range(len(values)):
        row, place = values[feature], edges[feature]
        for start in range(0, n, BAND):
            bits = _nonzero_bits(row, start)
            while bits:
                sample, bits = start + lowest_bit(bits), bits & bits - 1
                listed[place], classes[place] = row[sample], of_samples[sample]
                place += 1
        if 2 * (place - edges[feature]) >= n:
            place = edges[feature] + n
            for sample in range(n):
                listed[place - n + sample], classes[place - n + sample] = row[sample], of_samples[sample]
        edges[feature + 1] = place


@inline
def _nonzero_bits(row: Array, start: int) -> int:
    """For up to BAND values. A gap is not zero."""
    bits = 0
    if start + BAND <= len(row):
        for first in range(0, BAND, LANES):
            bits |= less_bits(magnitude(as_double(load(row, start + first))), _LEAST_NUMBER) << first
        return ~bits
    for i in range(len(row) - start):
        bits |= int(row[start + i] != 0) << i
    return bits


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
        # Those that have a say in the reach once more, in rising order, and their classes.
        self.ordered, self.classes, self.n_ordered = np.empty(room), np.empty(room, np.int16), 0
        self.edges, self.ends = zeros(2, n_classes + 1, dtype=np.int64)
        self.n_further = np.zeros(n_classes)
        # Of each segment, with its filling. The squares are around the mean.
        self.lows, self.highs, self.means, self.squares = np.zeros((4, n_classes))
        super().__init__()


@hot
def arrange(entries: Entries, feature: int, values: Floats, orders_negatives: bool, segments: Segments) -> int:
    """`values` stand for the feature's listed ones, in their order. Return the length of all segments."""
    edges, ends, classes = segments.edges, segments.ends, entries.classes[span(entries, feature)]
    for one in range(len(segments.n_further)):
        count = int(entries.sizes[feature, one] - entries.n_unlisted[feature, one])
        ends[one], edges[one + 1] = edges[one], edges[one] + padded(count)
        segments.n_further[one] = entries.sizes[feature, one] - padded(count)
        for place in range(edges[one] + count, edges[one + 1]):
            segments.values[place] = 0.0
    n_ordered = 0
    for k in range(len(classes)):
        segments.values[ends[classes[k]]] = segments.ordered[n_ordered] = values[k]
        segments.classes[n_ordered] = classes[k]
        ends[classes[k]] += 1
        n_ordered += (values[k] > 0) | (orders_negatives & (values[k] < 0))
    segments.n_ordered = n_ordered
    for one in range(len(segments.n_further)):
        _summarise(segments, one)
    return int(edges[-1])


@hot
def _summarise(segments: Segments, one: int) -> None:
    values, sums, squares = segments.values[segments.edges[one] : segments.edges[one + 1]], splat(0.0), splat(0.0)
    segments.lows[one], segments.highs[one] = extremes(values, len(values)) if len(values) else (0.0, 0.0)
    for start in range(0, len(values), LANES):
        sums += load(values, start)
    segments.means[one] = mean = total(sums) / max(len(values), 1)
    for start in range(0, len(values), LANES):
        squares += (load(values, start) - mean) * (load(values, start) - mean)
    segments.squares[one] = total(squares)
