"""The composite method: a feature's scores at the deciles, against the scores of a model of the response.

    b   = sum over the deciles iota of score(x, Z, iota) / sqrt(iota (1 - iota)), less its fit on W
    a   = the response's scores on W, which is Z and any splines that the response needs
    rho = a.b / (|a| |b|),    z = rho sqrt(n - w)

Where a has several columns, rho is the multiple correlation. docs/statistics.md has the rest.
"""

from itertools import pairwise

import numpy as np

from cpcscreen.engine.kernels.array_types import Array, Floats
from cpcscreen.engine.kernels.codes import COLLINEAR, CONSTANT, FAILED, OK, TOO_FEW
from cpcscreen.engine.kernels.composite_p_values import independent_rows_log_p
from cpcscreen.engine.kernels.deciles import Basis
from cpcscreen.engine.kernels.gap_patterns import group_by_gaps
from cpcscreen.engine.kernels.model import COMPOSITE_STATISTICS, blank_statistics, no_own_covariates
from cpcscreen.engine.kernels.numerics.infinities import with_finite_extremes
from cpcscreen.engine.kernels.numerics.rows import products, squared_lengths, unit_rows, without
from cpcscreen.engine.kernels.numerics.splines import QUARTILES, natural_spline
from cpcscreen.engine.kernels.responses.curves import as_tested, fit_response
from cpcscreen.engine.kernels.responses.fitting import Features, NoFitError, orthonormal
from cpcscreen.engine.kernels.responses.kinds import NUMBER, CompositeModel, Phenotype
from cpcscreen.engine.kernels.responses.subjects import Subjects
from cpcscreen.engine.kernels.subject_p_values import subject_sums_test, uneven_sizes_ratio
from cpcscreen.engine.kernels.tails.switched_off import is_mostly_tied, switched_off_groups


def correlate(values: Floats, model: CompositeModel, effects: bool = True) -> Array:
    """Statistics (responses x features) for `values` (features x samples, NaN where missing)."""
    out = _statistics(values, model, effects)
    numbers = [row for row, one in enumerate(model.responses) if one.kind is NUMBER and one.subjects is None]
    if numbers and len(model.covariates):
        outcomes = np.vstack([model.responses[row].outcome for row in numbers])
        for is_off, places in switched_off_groups(outcomes, model.covariates):
            # A feature that is off in the same samples as the response takes its p-value from the others.
            rows, features = [numbers[place] for place in places], np.flatnonzero(is_mostly_tied(values[:, is_off]))
            some = model._replace(responses=[model.responses[row] for row in rows])
            found, cells = (
                _statistics(np.where(is_off, np.nan, values[features]), some, False),
                np.ix_(np.array(rows), features),
            )
            both_ok = (found["status"] == OK) & (out["status"][cells] == OK)
            out["log_p"][cells] = np.where(both_ok, found["log_p"], out["log_p"][cells])
    return out


def _statistics(values: Floats, model: CompositeModel, effects: bool) -> Array:
    out = blank_statistics(len(model.responses), len(values), COMPOSITE_STATISTICS)
    patterns = group_by_gaps(values, no_own_covariates(values))
    splines = [natural_spline(row, pieces) for row in model.measurements for pieces in (QUARTILES, 2 * QUARTILES)]
    for start, stop in pairwise(patterns.starts.tolist()):
        members = patterns.features[start:stop]
        samples = np.flatnonzero(~np.isnan(values[members[0]]))
        out["n"][:, members], out["status"][:, members] = len(samples), TOO_FEW
        if not len(samples):
            continue
        x = values[members] if len(samples) == values.shape[1] else values[np.ix_(members, samples)]
        design = Basis(model.covariates[:, samples])
        scores, status = design.decile_scores(x)
        out["status"][:, members] = status
        if (ok := status == OK).any():
            features = Features(x if ok.all() else x[ok], scores[ok], design.rows)
            for row, response in enumerate(model.responses):
                out[row, members[ok]] = _test(
                    features, response.on(samples), design, [spline[:, samples] for spline in splines], effects
                )
    return out


def _test(features: Features, response: Phenotype, design: Basis, splines: list[Floats], effects: bool) -> Array:
    """One response against some features that have the same samples."""
    out: Array = blank_statistics(1, len(features.scores), COMPOSITE_STATISTICS)[0]
    out["n"] = features.scores.shape[1]
    try:
        fitted, tested = fit_response(response, design)
    except NoFitError as error:
        # The response was checked on all samples, so this feature's are too few for it to vary.
        out["status"] = TOO_FEW if error.status in (CONSTANT, COLLINEAR) else error.status
        return out
    at_samples = without(features.scores, fitted.design[len(design) :])
    features, (rank, n) = features._replace(scores=at_samples), tested.design.shape
    # Subjects can balance a feature exactly, which is no association. Only a spline can leave nothing of it.
    ok = squared_lengths(at_samples) > 1e-16 * n
    out["q"], out["status"] = rank, np.where(ok, OK, COLLINEAR)
    a, least_ratios = tested.directions()[0], np.zeros(len(out))
    if response.subjects is not None and response.is_of_subjects:
        subjects = Subjects(response.subjects)
        features = _of_subjects(features, tested.design, subjects)
        least_ratios = uneven_sizes_ratio(a, at_samples, features.scores, rank, subjects)
    b = unit_rows(features.scores)
    along = products(b, a)
    # Rounding must not give a sign to a product that is zero.
    along[np.abs(along) < 1e-11] = 0.0
    rho = np.clip(along[:, 0] if response.kind.is_signed else np.sqrt(squared_lengths(along)), -1, 1)
    if response.subjects is not None and response.varies_in_subjects:
        z, log_p = subject_sums_test(a, b, Subjects(response.subjects))
        z = z * np.sign(rho)
    else:
        splines = [as_tested(spline, response) for spline in splines]
        z, log_p = rho * np.sqrt(n - rank), independent_rows_log_p(tested, b, features.values, splines, least_ratios)
    found = {"rho": rho, "z": z, "log_p": log_p}
    if effects:
        found |= response.kind.function(response.kind.effect_function)(tested, features)
    out["status"][ok & ~np.isfinite(log_p)] = FAILED
    for name, column in found.items():
        out[name] = np.where(out["status"] == OK, column, out[name])
    return out


def _of_subjects(features: Features, design: Floats, subjects: Subjects) -> Features:
    """The subjects' means. `design` is the response's, on the subjects."""
    values = subjects.means(with_finite_extremes(features.values))
    scores = without(subjects.means(features.scores), design)
    return Features(values, scores, orthonormal(subjects.means(features.design)))
