"""Linear scores: a feature less its least-squares fit on the design. A gap takes the feature's mean.

They suit genotypes, which cannot have outliers. Values may be in single precision, and all sums are in double.
"""

import math
from typing import NamedTuple

import numpy as np

from cpcscreen.engine.kernels.array_types import Array, Floats, Ints
from cpcscreen.engine.kernels.codes import COLLINEAR, CONSTANT, INFINITE, OK, TOO_FEW
from cpcscreen.engine.kernels.numerics.algebra import add_multiple, combine, dot, project
from cpcscreen.engine.kernels.numerics.jit import hot, inline, kernel
from cpcscreen.engine.kernels.numerics.lanes import (
    LANES,
    as_double,
    if_less,
    load,
    magnitude,
    padded,
    smallest,
    splat,
    store,
    total,
)
from cpcscreen.engine.kernels.numerics.rows import padded_rows
from cpcscreen.engine.kernels.numerics.structs import as_doubles, zeros

# So many samples of a dozen columns stay in the processor's first cache while all the features pass.
_PIECE = 128
# Of a feature's squares. Less than this is rounding, or as good as that.
_LEFT = 1e-9
_VAST = 1e150


class Summary(NamedTuple):
    """For each feature: its values, their mean, and the squares and the largest size of what is left after that."""

    counts: Floats
    means: Floats
    squares: Floats
    peaks: Floats

    def status(self, left: Floats, least_count: int) -> Ints:
        """`left` is what the design leaves of the squares."""
        is_constant = self.peaks <= 1e-13 * np.abs(self.means)
        faults = self.counts < least_count, np.isnan(self.means), is_constant, left <= _LEFT * self.squares
        return np.select(faults, (TOO_FEW, INFINITE, CONSTANT, COLLINEAR), OK)


class Residuals(NamedTuple):
    # With a length of 1, and the length that they had.
    scores: Floats
    lengths: Floats
    summary: Summary


def _as_given(values: Array) -> Array:
    return np.require(values, requirements=["C", "W"]) if values.dtype == np.float32 else as_doubles(values)


def residuals(values: Array, design: Floats) -> Residuals:
    (count, n), summary = values.shape, np.zeros((4, len(values)))
    scores, lengths, scratch = np.empty((count, n)), np.empty(count), (zeros(2, padded(n)), np.empty(len(design)))
    _fill_residuals(_as_given(values), padded_rows(design), *scratch, summary, scores, lengths)
    return Residuals(scores, lengths, Summary(*summary))


class Multiplier:
    """The products of centred features with some rows. Where those are all that is needed, no score is written out."""

    def __init__(self, rows: Floats) -> None:
        whole = np.pad(rows, ((0, 0), (0, -rows.shape[1] % _PIECE))).reshape(len(rows), -1, _PIECE)
        self._count, self._pieces = len(rows), zeros(whole.shape[1], len(rows) + -len(rows) % 4, _PIECE)
        self._pieces[:, : len(rows)] = whole.transpose(1, 0, 2)

    def products(self, values: Array) -> tuple[Floats, Summary]:
        summary, out = np.zeros((4, len(values))), np.zeros((len(values), self._pieces.shape[1]))
        _fill_products(_as_given(values), self._pieces, zeros(_PIECE), summary, out)
        return out[:, : self._count], Summary(*summary)


@hot
def _find_mean(values: Array, summary: Floats, row: int) -> None:
    """It is NaN where a value is infinite."""
    sums, counts, whole = splat(0.0), splat(0.0), len(values) & -LANES
    for start in range(0, whole, LANES):
        some = as_double(load(values, start))
        sums += if_less(-1.0, magnitude(some), some, 0.0)
        counts += if_less(-1.0, magnitude(some), 1.0, 0.0)
    added, count = total(sums), total(counts)
    for value in values[whole:]:
        added, count = (added, count) if math.isnan(value) else (added + value, count + 1)
    summary[0, row], summary[1, row] = count, added / max(count, 1) if abs(added) < _VAST else math.nan


@inline
def _centre(values: Array, x: Floats, summary: Floats, row: int) -> None:
    """As many of the values as x takes. Gaps, and the rest of x, become zeros."""
    count, mean, squares, least = min(len(values), len(x)), summary[1, row], splat(0.0), splat(0.0)
    whole = count & -LANES
    for i in range(whole, len(x)):
        x[i] = values[i] if i < count else math.nan
    for start in range(0, len(x), LANES):
        centred = (as_double(load(values, start)) if start < whole else load(x, start)) - splat(mean)
        centred = if_less(magnitude(centred), math.inf, centred, 0.0)
        store(x, start, centred)
        squares += centred * centred
        negated = splat(0.0) - magnitude(centred)
        least = if_less(negated, least, negated, least)
    summary[2, row] += total(squares)
    summary[3, row] = max(summary[3, row], -smallest(least))


@kernel
def _fill_products(values: Array, pieces: Floats, x: Floats, summary: Floats, out: Floats) -> None:
    for row in range(len(values)):
        _find_mean(values[row], summary, row)
    for piece in range(len(pieces)):
        for row in range(len(values)):
            _centre(values[row][piece * _PIECE :], x, summary, row)
            _add_products(pieces[piece], x, out[row])


@inline
def _add_products(rows: Floats, x: Floats, out: Floats) -> None:
    """Four at once, as in `combine`."""
    for k in range(0, len(rows), 4):
        first = second = third = fourth = splat(0.0)
        for start in range(0, _PIECE, LANES):
            values = load(x, start)
            first += values * load(rows[k], start)
            second += values * load(rows[k + 1], start)
            third += values * load(rows[k + 2], start)
            fourth += values * load(rows[k + 3], start)
        out[k] += total(first)
        out[k + 1] += total(second)
        out[k + 2] += total(third)
        out[k + 3] += total(fourth)


@kernel
def _fill_residuals(
    values: Array, design: Floats, scratch: Floats, fit: Floats, summary: Floats, scores: Floats, lengths: Floats
) -> None:
    x, fitted = scratch[0], scratch[1]
    for row in range(len(values)):
        _find_mean(values[row], summary, row)
        _centre(values[row], x, summary, row)
        project(design, x, len(fit), fit, len(x))
        combine(design, fit, len(fit), fitted, len(x))
        add_multiple(x, -1.0, fitted, len(x))
        lengths[row] = math.sqrt(dot(x, x, len(x)))
        factor, out = 1 / lengths[row] if lengths[row] > 0 else 0.0, scores[row]
        for i in range(len(out)):
            out[i] = factor * x[i]
