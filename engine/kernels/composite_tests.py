"""The composite method's test for each response, set up once for all features that have the same samples.

Threads share these objects, so they hold no scratch arrays.
"""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from cpcscreen.engine.kernels.array_types import Array, Bools, Floats, Ints
from cpcscreen.engine.kernels.codes import COLLINEAR, FAILED, OK
from cpcscreen.engine.kernels.composite_p_values import Curves, IndependentRows
from cpcscreen.engine.kernels.deciles import Basis
from cpcscreen.engine.kernels.model import COMPOSITE_STATISTICS, blank_statistics
from cpcscreen.engine.kernels.numerics.infinities import with_finite_extremes
from cpcscreen.engine.kernels.numerics.rows import products, squared_lengths, without
from cpcscreen.engine.kernels.responses.curves import as_tested, fit_response
from cpcscreen.engine.kernels.responses.fitting import Features, Fitted, orthonormal
from cpcscreen.engine.kernels.responses.kinds import Phenotype
from cpcscreen.engine.kernels.responses.subjects import Subjects
from cpcscreen.engine.kernels.subject_p_values import subject_sums_test, uneven_sizes_ratio

# What would take more memory is set up again for each strip of features: tests, and their models with a further curve.
_BYTES_FOR_TESTS, _BYTES_FOR_CURVES = 64 * 2**20, 16 * 2**20


class Tests:
    """By the response's position. `splines` are curves in which a feature could follow a response."""

    def __init__(self, responses: list[Phenotype], covariates: Floats, splines: list[Floats], samples: Ints) -> None:
        self.design = Basis(covariates[:, samples])
        self._responses, self._samples, self._kept = responses, samples, dict[int, Test]()
        self._curves = _CurveSource(splines, samples, self.design)
        self._room = _BYTES_FOR_TESTS

    def __getitem__(self, position: int) -> "Test":
        if position in self._kept:
            return self._kept[position]
        response = self._responses[position].on(self._samples)
        fitted, tested = fit_response(response, self.design)
        # A test holds four copies of the design, and some arrays for each column of the response.
        row_bytes = 8 * len(self._samples)
        size = row_bytes * (4 * len(tested.design) + 8 * len(tested.scores) + 10)
        n_curves = _BYTES_FOR_CURVES // (size * len(self._responses))
        test = Test(response, self.design, fitted, tested, partial(self._curves.lacked_by, response), n_curves)
        if (size := size + row_bytes * self._curves.n_own_rows(tested)) <= self._room:
            self._kept[position], self._room = test, self._room - size
        return test


class _CurveSource:
    """Most responses have the features' own design, and so lack the same curves."""

    def __init__(self, splines: list[Floats], samples: Ints, design: Basis) -> None:
        self._splines, self._samples, self._design = splines, samples, design
        self._shared: Curves | None = None

    def n_own_rows(self, fitted: Fitted) -> int:
        return 0 if fitted.design is self._design.rows else sum(map(len, self._splines))

    def lacked_by(self, response: Phenotype, fitted: Fitted, kept: Bools) -> Curves:
        splines = (as_tested(spline[:, self._samples], response)[:, kept] for spline in self._splines)
        if fitted.design is not self._design.rows:
            return Curves(fitted, splines)
        self._shared = self._shared or Curves(fitted, splines)
        return self._shared


class Test:
    """`fitted` is the response's model on the samples, and `tested` that on the rows that are tested."""

    def __init__(
        self, response: Phenotype, design: Basis, fitted: Fitted, tested: Fitted,
        curves_for: Callable[[Fitted, Bools], Curves], n_curves_kept: int,
    ) -> None:  # fmt: skip
        self._is_signed, self._own_curves = response.kind.is_signed, fitted.design[len(design) :]
        self._design, self._a = tested.design, tested.directions()[0]
        subjects = None if response.subjects is None else Subjects(response.subjects)
        self._averaged_over = subjects if response.is_of_subjects else None
        self._unit = (
            subjects if subjects and response.varies_in_subjects else IndependentRows(tested, curves_for, n_curves_kept)
        )
        rows = orthonormal(self._averaged_over.means(design.rows)) if self._averaged_over else design.rows
        self._effects = cache(partial(response.kind.function(response.kind.effect_function), tested, rows))

    def statistics(self, features: Features, effects: bool) -> Array:
        out: Array = blank_statistics(1, len(features.scores), COMPOSITE_STATISTICS)[0]
        features, (rank, n) = features.without(self._own_curves), self._design.shape
        # Subjects can balance a feature exactly, which is no association. Only a spline can leave nothing of it.
        ok, least_ratios = features.has_scores, np.zeros(len(out))
        out["n"], out["q"], out["status"] = features.scores.shape[1], rank, np.where(ok, OK, COLLINEAR)
        if subjects := self._averaged_over:
            values = subjects.means(with_finite_extremes(features.values))
            means = without(subjects.means(features.scores), self._design)
            least_ratios = uneven_sizes_ratio(self._a, features.scores, means, rank, subjects)
            features = Features(values, np.sort(values, axis=1), means)
        along = products(features.scores, self._a)
        # Rounding must not give a sign to a product that is zero.
        along[np.abs(along) < 1e-11] = 0.0
        rho = np.clip(along[:, 0] if self._is_signed else np.sqrt(squared_lengths(along)), -1, 1)
        if isinstance(self._unit, Subjects):
            z, log_p = subject_sums_test(self._a, features.scores, self._unit)
            z = z * np.sign(rho)
        else:
            z, log_p = rho * np.sqrt(n - rank), self._unit.log_p(features, along, least_ratios)
        found = {"rho": rho, "z": z, "log_p": log_p} | (self._effects()(features) if effects else {})
        out["status"][ok & ~np.isfinite(log_p)] = FAILED
        for name, column in found.items():
            out[name] = np.where(out["status"] == OK, column, out[name])
        return out
