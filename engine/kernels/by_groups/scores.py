"""The scores at the deciles of features that are given as entries. Without covariates they take few values."""

import math

import numpy as np

from cpcscreen.engine.kernels.array_types import Floats
from cpcscreen.engine.kernels.by_groups.entries import Entries, span
from cpcscreen.engine.kernels.codes import DECILES
from cpcscreen.engine.kernels.deciles import LEVELS, WEIGHTS, count_before, tied_score
from cpcscreen.engine.kernels.model import quantile_position
from cpcscreen.engine.kernels.numerics.jit import hot, kernel
from cpcscreen.engine.kernels.numerics.structs import Struct

_COUNT = len(DECILES)


class Scores(Struct):
    """With a length of 1. A tally has its `n_distinct` scores in rising order, and under them their counts."""

    def __init__(self, entries: Entries) -> None:
        count = len(entries.sizes)
        self.tallies, self.n_distinct = np.zeros((count, 2, 2 * _COUNT + 1)), np.zeros(count, np.int64)
        # Features x classes.
        self.sums, self.squares = np.zeros((2, *entries.sizes.shape))
        # Whether the median is neither the least value nor the largest.
        self.has_both_sides = np.zeros(count, bool)
        super().__init__()
        _score_all(entries, np.empty((2, _COUNT)), self)


@kernel
def _score_all(entries: Entries, fits: Floats, out: Scores) -> None:
    for feature in range(len(entries.sizes)):
        values, n_zeros = entries.values[span(entries, feature)], entries.n_zeros[feature]
        n = len(values) + n_zeros
        if n == 0:
            continue
        least, most = _at(values, n_zeros, 0), _at(values, n_zeros, n - 1)
        out.has_both_sides[feature] = least < _at(values, n_zeros, n // 2) < most
        for k in range(_COUNT):
            fits[0, k] = centre = _at(values, n_zeros, quantile_position(n, LEVELS[k]))
            below = _count(values, centre, False) + n_zeros * (centre > 0)
            fits[1, k] = tied_score(k, n, below, _count(values, centre, True) + n_zeros * (centre >= 0) - below)
        _add_up(entries, feature, n_zeros, fits, 1e-11 * math.sqrt(n), out)
        _normalise(feature, out)


@hot
def _count(ordered: Floats, value: float, or_equal: bool) -> int:
    return count_before(ordered, value, or_equal) if len(ordered) else 0


@hot
def _at(ordered: Floats, n_zeros: int, position: int) -> float:
    """The value that would stand there if the zeros were listed."""
    n_negative = _count(ordered, 0.0, False)
    if n_negative <= position < n_negative + n_zeros:
        return 0.0
    return float(ordered[position if position < n_negative else position - n_zeros])


@hot
def _add_up(entries: Entries, feature: int, n_zeros: int, fits: Floats, slack: float, out: Scores) -> None:
    """Run by run of values that have one score."""
    values, classes = entries.values[span(entries, feature)], entries.classes[span(entries, feature)]
    sums, squares, start, has_zeros = out.sums[feature], out.squares[feature], 0, n_zeros > 0
    while start < len(values) or has_zeros:
        if has_zeros and (start == len(values) or values[start] > 0):
            score, has_zeros = _score_of(0.0, fits), False
            for one in range(len(sums)):
                sums[one] += entries.n_unlisted[feature, one] * score
                squares[one] += entries.n_unlisted[feature, one] * score * score
            _tally(score, n_zeros, feature, slack, out)
            continue
        score, stop = _score_of(values[start], fits), len(values)
        for centre in fits[0]:
            if values[start] <= centre:
                stop = min(stop, count_before(values, centre, values[start] == centre))
        for k in range(start, stop):
            sums[classes[k]] += score
            squares[classes[k]] += score * score
        _tally(score, stop - start, feature, slack, out)
        start = stop


@hot
def _score_of(value: float, fits: Floats) -> float:
    score = 0.0
    for k in range(_COUNT):
        score += fits[1, k] if value == fits[0, k] else WEIGHTS[k] * (LEVELS[k] - (value < fits[0, k]))
    return score


@hot
def _tally(score: float, count: int, feature: int, slack: float, out: Scores) -> None:
    """A value that is a decile can score as its neighbours below do."""
    tally, used = out.tallies[feature], out.n_distinct[feature]
    if used == 0 or score > tally[0, used - 1] + slack:
        tally[0, used], out.n_distinct[feature] = score, used + 1
    tally[1, out.n_distinct[feature] - 1] += count


@hot
def _normalise(feature: int, out: Scores) -> None:
    tally, squares = out.tallies[feature], 0.0
    for slot in range(out.n_distinct[feature]):
        squares += tally[1, slot] * tally[0, slot] ** 2
    factor = 1 / math.sqrt(squares) if out.n_distinct[feature] > 1 else 0.0
    for slot in range(out.n_distinct[feature]):
        tally[0, slot] *= factor
    for one in range(out.sums.shape[1]):
        out.sums[feature, one] *= factor
        out.squares[feature, one] *= factor * factor
