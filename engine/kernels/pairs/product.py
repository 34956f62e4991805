"""One band of responses against one strip of features.

Without a window, a product in single precision sifts the pairs. It decides nothing: what it lets through is worked
out again in double precision and in a fixed order, so no result depends on the tiles.
"""

import math
from collections.abc import Iterator

import numpy as np

from cpcscreen.engine.kernels.array_types import Array, Floats, Ints
from cpcscreen.engine.kernels.numerics.jit import kernel
from cpcscreen.engine.kernels.numerics.lanes import BAND, band, if_less, less_bits, lowest_bit, magnitude, smallest
from cpcscreen.engine.kernels.numerics.rows import paired_products
from cpcscreen.engine.kernels.numerics.structs import empty
from cpcscreen.engine.kernels.pairs.effects import pair_effects
from cpcscreen.engine.kernels.pairs.p_values import Tails, least_rho
from cpcscreen.engine.kernels.pairs.records import PAIR, Intervals, PairModel, cauchy_terms, pair_records, summed_up
from cpcscreen.engine.kernels.pairs.sides import Side, decile_scores

_ROWS, _COLUMNS = 1024, 64 * BAND
_PAIRS_AT_ONCE = 2**18


class Product:
    """Its records name responses and features by their places among those that were given."""

    def __init__(self, values: Array, scored: Array, model: PairModel, windows: Intervals | None) -> None:
        self._responses, self._model = Side.of_deciles(values, scored), model
        self._tails = Tails(self._responses, model)
        self._windows = windows and windows.part(self._responses.places)

    def scored(self, values: Array, known: Array | None = None) -> Side:
        """`known` has the scores at the deciles, if those were found before."""
        if self._model.is_linear:
            return Side.linear(values, self._tails.design)
        return Side.of_deciles(values, decile_scores(values, self._model.covariates) if known is None else known)

    def tested(self, features: Side, intervals: Intervals | None) -> tuple[Array, Array]:
        """The kept pairs, and a summary for each response that has any pair."""
        kept, summaries = [np.empty(0, PAIR)], [np.empty(0, PAIR)]
        if self._windows and intervals:
            parts = self._in_windows(features, self._windows, intervals.part(features.places))
        else:
            parts = self._sifted(features)
        for records, summary in parts:
            kept.append(records[records["log_p"] <= math.log(self._model.keep_p)])
            summaries.append(summary)
        pairs = np.concatenate(kept)
        rows, columns, places = features.distinct_pairs(pairs["response"], pairs["feature"])
        pairs["effect"] = pair_effects(self._responses, rows, features, columns, self._model.covariates)[places]
        found = pairs, summed_up(np.concatenate(summaries))
        for records in found:
            records["response"] = self._responses.places[records["response"]]
            records["feature"] = features.places[records["feature"]]
        return found

    def log_p(self, features: Side, responses: Ints, others: Ints) -> Floats:
        """Of some pairs that are known to be testable, by their places."""
        rows, columns = np.searchsorted(self._responses.places, responses), np.searchsorted(features.places, others)
        return self._tails.log_p(features, rows, columns, self._rho(features, rows, columns))

    def _rho(self, features: Side, rows: Ints, columns: Ints) -> Floats:
        return np.clip(paired_products(self._responses.scores, rows, features.scores, columns), -1, 1)

    def _in_windows(self, features: Side, windows: Intervals, intervals: Intervals) -> Iterator[tuple[Array, Array]]:
        """Every pair needs its p-value, for the combination."""
        touched, step = np.flatnonzero(windows.count_meeting(intervals)), max(_PAIRS_AT_ONCE // (len(features) + 1), 1)
        for some in (touched[start : start + step] for start in range(0, len(touched), step)):
            places, columns = windows.part(some).meeting(intervals)
            rows, firsts, twins = features.distinct_pairs(some[places], columns)
            log_p = self._tails.log_p(features, rows, firsts, rho := self._rho(features, rows, firsts))
            summary = summed_up(records := pair_records(some[places], columns, rho[twins], log_p[twins]))
            summary["n_tested"] = np.bincount(places)
            summary["cauchy"] = np.bincount(places, cauchy_terms(log_p)[twins])
            yield records, summary

    def _sifted(self, features: Side) -> Iterator[tuple[Array, Array]]:
        level, dimensions, sides = self._model.level, self._model.dimensions, (self._responses, features)
        # No sum of n products of unit vectors can be further out than this.
        margin = (features.scores.shape[1] + 4) * 2.0**-24
        of_rows, of_columns = (least_rho(level, side.peakedness, dimensions) for side in sides)
        space, passed = empty(_ROWS * _COLUMNS, dtype=np.float32), np.empty(_ROWS * _COLUMNS, np.int32)
        for first_column in range(0, len(features), _COLUMNS):
            right = features.singles()[first_column : first_column + _COLUMNS]
            width = len(right) + -len(right) % BAND
            bars = np.full(width, np.inf, np.float32)
            bars[: len(right)] = of_columns[first_column : first_column + _COLUMNS] - margin
            for first_row in range(0, len(self._responses), _ROWS):
                left = self._responses.singles()[first_row : first_row + _ROWS]
                rough = space[: len(left) * width].reshape(len(left), width)
                rough[:, len(right) :] = 0
                np.matmul(left, right.T, out=rough[:, : len(right)])
                count = _sift(rough, len(right), of_rows[first_row : first_row + _ROWS], bars, margin, passed)
                rows, columns = np.divmod(passed[:count].astype(np.int64), width)
                rho = self._rho(features, rows := rows + first_row, columns := columns + first_column)
                log_p = np.full(count, np.nan)
                could = np.abs(rho) >= np.minimum(of_rows[rows], of_columns[columns]) * (1 - 1e-9)
                log_p[could] = self._tails.log_p(features, rows[could], columns[could], rho[could])
                records = pair_records(rows, columns, rho, np.where(log_p <= math.log(level), log_p, np.nan))
                summary = summed_up(records)
                summary["n_tested"] = len(right)
                yield records, summary


@kernel
def _sift(rough: Array, n_columns: int, of_rows: Floats, of_columns: Array, margin: float, out: Array) -> int:
    """List the pairs that could reach their row's or their column's bar, or be the strongest in their row."""
    count, width = 0, rough.shape[1]
    for row in range(len(rough)):
        values = rough[row]
        least = band(values, 0) * 0
        for place in range(width // BAND):
            negated = magnitude(band(values, place)) * -1
            least = if_less(negated, least, negated, least)
        bar = min(of_rows[row] - margin, -smallest(least) - 2 * margin)
        for place in range(width // BAND):
            bars = band(of_columns, place)
            bits = less_bits(if_less(bars, bar, bars, bar), magnitude(band(values, place)))
            while bits:
                column, bits = place * BAND + lowest_bit(bits), bits & bits - 1
                if column < n_columns:
                    out[count], count = row * width + column, count + 1
    return count
