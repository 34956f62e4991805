"""The composite method's test for each response, set up once for all features that have the same samples.

Threads share these objects, so they hold no scratch arrays.
"""

from functools import cache, partial
from typing import NamedTuple

import numpy as np

from cpcscreen.engine.kernels.array_types import Array, Bools, Floats, Ints
from cpcscreen.engine.kernels.codes import COLLINEAR, CONSTANT, FAILED, OK, TOO_FEW
from cpcscreen.engine.kernels.composite_guards import Curves, Setting, guarded_test
from cpcscreen.engine.kernels.composite_p_values import Evidence
from cpcscreen.engine.kernels.deciles import Adjustment
from cpcscreen.engine.kernels.least_squares import orthonormal
from cpcscreen.engine.kernels.model import COMPOSITE_STATISTICS, blank_statistics
from cpcscreen.engine.kernels.numerics.infinities import with_finite_extremes
from cpcscreen.engine.kernels.numerics.rows import products, squared_lengths, without
from cpcscreen.engine.kernels.numerics.splines import QUARTILES, natural_spline
from cpcscreen.engine.kernels.numerics.structs import as_doubles
from cpcscreen.engine.kernels.responses.curves import as_tested, fit_response
from cpcscreen.engine.kernels.responses.fitting import Estimation, Features, Fitted, NoFitError
from cpcscreen.engine.kernels.responses.interaction import ranked_if_tied
from cpcscreen.engine.kernels.responses.kinds import (
    BYTES_FOR_TESTS,
    INTERACTIONS,
    NUMBER,
    CompositeModel,
    Phenotype,
    bytes_of_a_test,
)
from cpcscreen.engine.kernels.responses.subjects import Subjects
from cpcscreen.engine.kernels.subject_p_values import subject_sums_test, uneven_sizes_ratio
from cpcscreen.engine.kernels.tails.switched_off import switched_off_samples

# Models with a further curve that would take more memory are set up again for each strip of features.
_BYTES_FOR_CURVES = 16 * 2**20
_NEARLY_ALL = 0.95


class Responses(NamedTuple):
    """What is known of a model's responses on all samples."""

    phenotypes: list[Phenotype]
    covariates: Floats
    # The curves in which a feature could follow a response.
    splines: list[Floats]
    switched_off: dict[int, Bools]
    is_of_counts: bool
    is_final: bool

    @classmethod
    def of(cls, model: CompositeModel) -> "Responses":
        rows = [row for row, one in enumerate(model.responses) if one.kind is NUMBER and one.subjects is None]
        numbers = np.array([model.responses[row].outcome[0] for row in rows]).reshape(-1, model.covariates.shape[1])
        off = {rows[place]: is_off for place, is_off in switched_off_samples(numbers, model.covariates).items()}
        splines = [natural_spline(row, pieces) for row in model.measurements for pieces in (QUARTILES, 2 * QUARTILES)]
        return cls(model.responses, model.covariates, splines, off, model.is_of_counts, model.is_final)


class Tests:
    """Of the responses on some samples. No test refers back to this, so it is freed as soon as it is dropped."""

    def __init__(self, responses: Responses, samples: Ints) -> None:
        self._responses, self._samples, self._kept = responses, samples, dict[int, Test]()
        self._adjustment, self._room = Adjustment(responses.covariates[:, samples]), BYTES_FOR_TESTS
        self.design = self._adjustment.design
        self._curves = _CurveSource(responses.splines, samples, self.design)

    def statistics(self, values: Floats, effects: bool) -> Array:
        """Responses x features, for values on these samples."""
        ordered = np.sort(values := as_doubles(values), axis=1)
        scores, status = self._adjustment.decile_scores(values, ordered)
        return self.of_scored([values, ordered, scores], status, effects)

    def of_scored(self, parts: list[Floats], status: Ints, effects: bool) -> Array:
        """`parts` are what `Features` are made of."""
        values, out = parts[0], blank_statistics(len(self._responses.phenotypes), len(status), COMPOSITE_STATISTICS)
        out["n"], out["status"] = len(self._samples), status
        if (ok := status == OK).any():
            features = Features(*(parts if ok.all() else [part[ok] for part in parts]))
            for row, found in enumerate(out):
                try:
                    found[ok] = self.test(row).statistics(features, effects)
                except NoFitError as error:
                    # The response was checked on all samples, so these are too few for it to vary.
                    found["status"][ok] = TOO_FEW if error.status in (CONSTANT, COLLINEAR) else error.status
            with np.errstate(invalid="ignore", over="ignore"):
                out["mean"] = np.where(out["status"] == OK, values.mean(axis=1), np.nan)
        return out

    def test(self, row: int) -> "Test":
        if row in self._kept:
            return self._kept[row]
        response = self._responses.phenotypes[row].on(self._samples)
        fitted, tested = fit_response(response, self._adjustment)
        row_bytes, everyone = 8 * len(self._samples), np.ones(tested.design.shape[1], bool)
        size = bytes_of_a_test(len(self._samples), len(tested.design), len(tested.scores))
        n_curves = _BYTES_FOR_CURVES // (size * len(self._responses.phenotypes))
        curves_for, is_off = partial(self._curves.lacked_by, response), self._responses.switched_off.get(row)
        setting = Setting(tested, *tested.directions(), everyone, curves_for, n_curves, response.has_groups)
        if is_off is not None:
            retest = partial(_statistics_on, self._samples[~is_off[self._samples]], self._responses, row)
            setting = setting._replace(switched_off=(is_off[self._samples], retest))
        test = Test(response, self._adjustment.design, fitted, setting, self._responses)
        if (size := size + row_bytes * self._curves.n_own_rows(tested)) <= self._room or not self._kept:
            self._kept[row], self._room = test, self._room - size
        return test


def tests_on_all(model: CompositeModel) -> Tests:
    return model.remembered(_set_up_on_all)


def _set_up_on_all(model: CompositeModel) -> Tests:
    return Tests(model.remembered(Responses.of), np.arange(model.covariates.shape[1]))


def _statistics_on(samples: Ints, responses: Responses, row: int, values: Floats) -> Array:
    one = responses._replace(phenotypes=[responses.phenotypes[row]], switched_off={})
    return np.asarray(Tests(one, samples).statistics(values, False)[0])


class _CurveSource:
    """Most responses have the features' own design, and so lack the same curves."""

    def __init__(self, splines: list[Floats], samples: Ints, design: Floats) -> None:
        self._splines, self._samples, self._design = splines, samples, design
        self._shared: Curves | None = None

    def n_own_rows(self, fitted: Fitted) -> int:
        return 0 if fitted.design is self._design else sum(map(len, self._splines))

    def lacked_by(self, response: Phenotype, fitted: Fitted, kept: Bools) -> Curves:
        splines = (as_tested(spline[:, self._samples], response)[:, kept] for spline in self._splines)
        if fitted.design is not self._design:
            return Curves(fitted, splines)
        self._shared = self._shared or Curves(fitted, splines)
        return self._shared


class Test:
    """`design` is the features'. `fitted` is the response's model on the samples, which may not be the rows tested."""

    def __init__(self, response: Phenotype, design: Floats, fitted: Fitted, setting: Setting, among: Responses) -> None:
        self.is_signed, self._own_curves = response.kind.is_signed, fitted.design[len(design) :]
        self.design, self.a = setting.fitted.design, setting.a
        is_interaction = response.kind in INTERACTIONS.values()
        self._ranked_if_tied = partial(ranked_if_tied, response.outcome, design) if is_interaction else None
        subjects = None if response.subjects is None else Subjects(response.subjects)
        self.averaged_over = subjects if response.is_of_subjects else None
        self._unit = subjects if subjects and response.varies_in_subjects else guarded_test(setting)
        rows = orthonormal(self.averaged_over.means(design)) if self.averaged_over else design
        shared = response.subjects if response.varies_in_subjects else None
        estimation = Estimation(rows, shared, among.is_of_counts, among.is_final)
        self._effects = cache(
            partial(response.kind.function(response.kind.effect_function), setting.fitted, estimation)
        )
        self.per_unit = cache(lambda: response.kind.function("per_unit")(setting.fitted, estimation))
        # Whether the t or F test of rho is near enough to say which features reach the tail.
        self.begins_as_t_test = subjects is None and setting.fitted.is_informative.mean() > _NEARLY_ALL

    def statistics(self, features: Features, effects: bool) -> Array:
        out = self._statistics(features, effects)
        if self._ranked_if_tied:
            rows, ranked = self._ranked_if_tied(features)
            if len(rows):
                out["log_p"][rows] = np.maximum(
                    out["log_p"][rows], np.nan_to_num(self._statistics(ranked, False)["log_p"])
                )
        return out

    def _statistics(self, features: Features, effects: bool) -> Array:
        out: Array = blank_statistics(1, len(features.scores), COMPOSITE_STATISTICS)[0]
        features, (rank, n) = features.without(self._own_curves), self.design.shape
        # Subjects can balance a feature exactly, which is no association. Only a spline can leave nothing of it.
        ok, least_ratios = features.has_scores, np.zeros(len(out))
        out["n"], out["q"], out["status"] = features.scores.shape[1], rank, np.where(ok, OK, COLLINEAR)
        if subjects := self.averaged_over:
            values = subjects.means(with_finite_extremes(features.values))
            means = without(subjects.means(features.scores), self.design)
            least_ratios = uneven_sizes_ratio(self.a, features.scores, means, rank, subjects)
            features = Features(values, np.sort(values, axis=1), means)
        along = products(features.scores, self.a)
        # Rounding must not give a sign to a product that is zero.
        along[np.abs(along) < 1e-11] = 0.0
        rho = np.clip(along[:, 0] if self.is_signed else np.sqrt(squared_lengths(along)), -1, 1)
        if isinstance(self._unit, Subjects):
            z, log_p = subject_sums_test(self.a, features.scores, self._unit)
            z = z * np.sign(rho)
        else:
            z, log_p = rho * np.sqrt(n - rank), self._unit(Evidence(features, features.scores, along, least_ratios))
        found = {"rho": rho, "z": z, "log_p": log_p} | (self._effects()(features) if effects else {})
        out["status"][ok & ~np.isfinite(log_p)] = FAILED
        for name, column in found.items():
            out[name] = np.where(out["status"] == OK, column, out[name])
        return out
