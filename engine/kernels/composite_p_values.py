"""The composite method's p-values for independent rows. Each row of `b` is a feature's scores, of length 1 or 0."""

from collections.abc import Callable, Iterable
from functools import cache, lru_cache, partial

import numpy as np

from cpcscreen.engine.kernels.array_types import Bools, Floats
from cpcscreen.engine.kernels.numerics.rows import mixtures, products, squared_lengths, unit_rows, without
from cpcscreen.engine.kernels.responses.fitting import Features, Fitted, NoFitError
from cpcscreen.engine.kernels.tails.observed_table import ObservedTable
from cpcscreen.engine.kernels.tails.shuffling import shuffled_log_p
from cpcscreen.engine.kernels.tails.sphere import TAIL_STARTS, sphere_log_p, widened_log_p
from cpcscreen.engine.kernels.tails.two_valued import listed_log_p
from cpcscreen.engine.kernels.variance_ratio import VarianceRatio

# In standard errors.
_FOLLOWS = 2.5
_FEW_ROWS = 15


class Curves:
    """What some splines, each as columns x rows, would add to a model's design."""

    def __init__(self, fitted: Fitted, splines: Iterable[Floats]) -> None:
        added = [rows for spline in splines if len(rows := fitted.added_by(spline))]
        self.rows = np.vstack([fitted.design[:0], *added])
        self.edges = np.cumsum([0, *map(len, added)])

    def __getitem__(self, spline: int) -> Floats:
        return self.rows[self.edges[spline] : self.edges[spline + 1]]


class IndependentRows:
    """The test for one response. `curves_for` gives the curves that its model lacks, on the rows that are kept.

    It keeps up to `n_kept` of the models that have one more curve.
    """

    def __init__(self, fitted: Fitted, curves_for: Callable[[Fitted, Bools], Curves], n_kept: int) -> None:
        self._kept = kept = fitted.is_informative
        # Shuffling the scores among samples that cannot show an effect would misstate their spread.
        self._fitted = fitted = fitted if kept.all() else fitted.reduced(lambda rows: rows[:, kept])
        self._shuffling = _Shuffling(fitted)
        # Only small p-values need these.
        self._curves = cache(partial(curves_for, fitted, kept))
        self._table = cache(partial(ObservedTable, fitted.outcome))
        self._with_curve = lru_cache(n_kept)(partial(_with_curve, fitted))

    def log_p(self, features: Features, along: Floats, least_ratios: Floats) -> Floats:
        """`along` has their products with the response's directions. `least_ratios` bound their variance ratios."""
        fitted, b = self._fitted, features.scores
        if not self._kept.all():
            b = unit_rows(without(b[:, self._kept], fitted.design))
        log_p = self._shuffling.log_p(b, least_ratios, along if self._kept.all() else None)
        if not len(far := np.flatnonzero(log_p < TAIL_STARTS)):
            return log_p
        curves = self._curves()
        for k, follows in enumerate(self._follow(curves, b[far]).T if len(curves.rows) else ()):
            if len(some := far[follows]):
                again = self._with_curve(curves, k).log_p(unit_rows(without(b[some], curves[k])), least_ratios[some])
                log_p[some] = np.maximum(log_p[some], again)
        values, medians, rows = features.values, features.ordered[far, features.ordered.shape[1] // 2], far
        if not self._kept.all():
            values, rows = values[far].compress(self._kept, axis=1), np.arange(len(far))
        log_p[far] = np.maximum(log_p[far], self._table().log_chances(values, medians, rows))
        return log_p

    def _follow(self, curves: Curves, b: Floats) -> Bools:
        """Features x splines: whether it follows the curved part of the response more closely than the rest of it.

        A small study can hide a response's curve from its own check, and yet show it in a feature that shares it.
        """
        a, starts = self._shuffling.a, curves.edges[:-1]
        explained = squared_lengths(along := products(b, a))[:, None]
        # In the direction of each feature's association: the response's part on a spline, and its own beyond that.
        curve = products(unit_rows(along), products(curves.rows, a))
        beyond = products(b, curves.rows) - np.sqrt(explained) * curve
        squares = np.add.reduceat(curve**2, starts, axis=1)
        variance = squares * (1 - squares) * (1 - explained) / (self._shuffling.dimensions - len(a))
        bar = _FOLLOWS * np.sqrt(np.maximum(variance, 0)) + 1e-12
        return np.asarray(np.add.reduceat(curve * beyond, starts, axis=1) > bar)


def _with_curve(fitted: Fitted, curves: Curves, spline: int) -> "_Shuffling":
    added = curves[spline]
    return _Shuffling(fitted._replace(design=np.vstack([fitted.design, added]), scores=without(fitted.scores, added)))


class _Shuffling:
    def __init__(self, fitted: Fitted) -> None:
        self._rank, n = fitted.design.shape
        self.dimensions = n - self._rank
        try:
            self.a, self._weights = fitted.directions()
        except NoFitError:
            self.a = fitted.scores[:0]
        self._ratio = VarianceRatio(fitted) if 0 < len(self.a) < self.dimensions - 1 else None

    def log_p(self, b: Floats, least_ratios: Floats, along: Floats | None = None) -> Floats:
        if self._ratio is None:
            return np.zeros(len(b))
        a, columns, dimensions = self.a, len(self.a), self.dimensions
        squared = squared_lengths(along := products(b, a) if along is None else along)
        ratios = self._ratio.of(b, mixtures(along, self._weights), dimensions * squared)
        squared = np.minimum(squared / np.maximum(ratios, least_ratios), 1.0)
        log_p = sphere_log_p(squared, columns, dimensions)
        far = np.flatnonzero(log_p < TAIL_STARTS)
        if not len(far):
            return log_p
        along, rho = along[far], np.sqrt(squared[far])
        if columns > 1:
            found = widened_log_p(
                shuffled_log_p(mixtures(along, a), b, far, rho, dimensions, False), columns, dimensions
            )
        else:
            rho = np.copysign(rho, along[:, 0])
            found = listed_log_p(a[0], b, far, rho) if self._rank == 1 else np.full(len(far), np.nan)
            rest = np.isnan(found)
            found[rest] = shuffled_log_p(a, b, far[rest], rho[rest], dimensions, True)
        # Among so few rows, fitting the covariates mixes the scores more than any shuffle does.
        log_p[far] = np.maximum(found, log_p[far]) if self._rank > 1 and dimensions < _FEW_ROWS else found
        return log_p
