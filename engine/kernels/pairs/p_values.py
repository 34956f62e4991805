"""The p-values of pairs: the composite method's tail over all orders of the response's samples, for many at once.

A pair is found by the size of its rho. So that this can lose none, no p-value is under a `floor` that follows from
rho alone. It allows for what few carriers can gain over the t test, and so it seldom has any say.
"""

import math
from functools import partial

import numpy as np
from scipy import special

from cpcscreen.engine.kernels import composite
from cpcscreen.engine.kernels.array_types import Array, Bools, Floats, Ints
from cpcscreen.engine.kernels.least_squares import design_of
from cpcscreen.engine.kernels.numerics.rows import (
    mixtures,
    paired_products,
    products,
    squared_lengths,
    unit_rows,
    without,
)
from cpcscreen.engine.kernels.numerics.structs import as_doubles
from cpcscreen.engine.kernels.pairs.records import PairModel
from cpcscreen.engine.kernels.pairs.sides import Side, groups_of, in_batches
from cpcscreen.engine.kernels.responses.kinds import NUMBER, CompositeModel, straight
from cpcscreen.engine.kernels.tails.observed_table import ObservedTable
from cpcscreen.engine.kernels.tails.shuffling import shuffled_log_p
from cpcscreen.engine.kernels.tails.sphere import TAIL_STARTS, needs_exact_tail, sphere_log_p
from cpcscreen.engine.kernels.tails.switched_off import retest_without, switched_off_samples
from cpcscreen.engine.kernels.tails.two_valued import listed_log_p

# The floor is the t test of rho (_SLACK + _GAIN z^2 peakedness). Edgeworth's series has 1/12 at most for the gain.
_SLACK, _GAIN = 1.02, 0.15
# A response with fewer distinct values than this share of its samples is tied.
_UNTIED = 0.9


def floor(rho: Floats, peakedness: Floats, dimensions: int) -> Floats:
    return sphere_log_p((rho * (_SLACK + _GAIN * dimensions * rho**2 * peakedness)) ** 2, 1, dimensions)


def least_rho(level: float, peakedness: Floats, dimensions: int) -> Floats:
    """Where the floor is at that level."""
    t = -special.stdtrit(dimensions - 1, level / 2)
    target, cubic = 1 / math.sqrt(1 + (dimensions - 1) / t**2) if t else 0.0, _GAIN * dimensions * peakedness
    scale = np.sqrt(_SLACK / (3 * cubic))
    return np.asarray(2 * scale * np.sinh(np.arcsinh(1.5 * target / (_SLACK * scale)) / 3))


class Tails:
    """For one band of responses. Threads share it, so it holds no scratch arrays."""

    def __init__(self, responses: Side, model: PairModel) -> None:
        self._responses, self._model, self.design = responses, model, design_of(model.covariates)
        values = responses.values
        n_tied = np.count_nonzero(np.diff(np.sort(values, axis=1), axis=1) == 0, axis=1)
        self._is_tied = n_tied > (1 - _UNTIED) * (~np.isnan(values)).sum(axis=1)
        # Least squares pins no slope, so a switch does not mislead linear scores.
        suspects = np.flatnonzero(self._is_tied & ~np.isnan(values).any(axis=1) & (not model.is_linear))
        found = switched_off_samples(as_doubles(values[suspects]), model.covariates)
        self._switched_off = {int(suspects[place]): is_off for place, is_off in found.items()}

    def floors(self, features: Side, rows: Ints, columns: Ints, rho: Floats) -> Floats:
        peakedness = np.maximum(self._responses.peakedness[rows], features.peakedness[columns])
        return floor(rho, peakedness, self._model.dimensions)

    def log_p(self, features: Side, rows: Ints, columns: Ints, rho: Floats) -> Floats:
        out = sphere_log_p(rho**2, 1, self._model.dimensions)
        far = np.flatnonzero(out < TAIL_STARTS)
        for group in groups_of(self._responses.gap_patterns()[rows[far]]):
            is_known = ~np.isnan(self._responses.values[rows[far[group[0]]]])
            design = self.design if is_known.all() else design_of(self._model.covariates[:, is_known])
            for some in in_batches(far[group], len(is_known)):
                out[some] = self._shuffled(features, rows[some], columns[some], is_known, design)
        tied = far[self._is_tied[rows[far]]]
        for some in (tied[group] for group in groups_of(rows[tied])):
            out[some] = self._guarded(rows[some[0]], as_doubles(features.values[columns[some]]), out[some])
        out[far] = np.maximum(out[far], self.floors(features, rows[far], columns[far], rho[far]))
        return out

    def _shuffled(self, features: Side, rows: Ints, columns: Ints, is_known: Bools, design: Floats) -> Floats:
        (distinct, places), pairs = np.unique(rows, return_inverse=True), np.arange(len(rows))
        a, b = self._responses.scores[distinct], features.scores[columns]
        if not is_known.all():
            # Where both lack the same samples, rho varies more than it would among all of them.
            a, b = a.compress(is_known, axis=1), unit_rows(without(b.compress(is_known, axis=1), design))
        # A feature may vary most in the samples where the response does.
        variances = np.maximum(mixtures(products(a**2, design), design), 0)
        ratios = paired_products(variances, places, squares := b**2, pairs) / variances.mean(axis=1)[places]
        rho, dimensions = paired_products(a, places, b, pairs) / np.sqrt(np.maximum(ratios, 1)), len(a.T) - len(design)
        out = sphere_log_p(rho**2, 1, dimensions)
        peakedness = squared_lengths(a**2)[places] * squared_lengths(squares)
        out[far := np.flatnonzero(needs_exact_tail(out, peakedness, len(a.T)))] = np.nan
        for some in (far[group] for group in groups_of(places[far])) if len(design) == 1 else ():
            out[some] = listed_log_p(a[places[some[0]]], b, some, rho[some])
        rest = np.flatnonzero(np.isnan(out))
        out[rest] = shuffled_log_p(a[places[rest]], b, rest, rho[rest], dimensions, True)
        return out

    def _guarded(self, row: int, values: Floats, log_p: Floats) -> Floats:
        """Two of the composite method's guards, which only a response with many ties needs."""
        response = self._responses.values[row]
        is_known = ~np.isnan(response)
        # A feature's gaps are one more of its values here.
        known = np.where(np.isnan(values), np.finfo(float).min, values).compress(is_known, axis=1)
        chances = ObservedTable(response[None, is_known]).log_chances(
            known, np.zeros(len(known)), np.arange(len(known))
        )
        log_p = np.maximum(log_p, np.minimum(chances, 0))
        if (is_off := self._switched_off.get(int(row))) is not None:
            others = CompositeModel([straight(NUMBER, response[~is_off])], self._model.covariates[:, ~is_off])
            retest_without(is_off, values, log_p, partial(_retest, values[:, ~is_off], others))
        return log_p


def _retest(values: Floats, model: CompositeModel, some: Ints) -> Array:
    return np.asarray(composite.correlate(values[some], model, False)[0])
