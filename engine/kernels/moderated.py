"""The moderated method's least squares for one block. `shrinkage` has the test, which needs all features."""

from itertools import pairwise

import numpy as np

from cpcscreen.engine.kernels.array_types import Array, Floats
from cpcscreen.engine.kernels.codes import COLLINEAR, CONSTANT, INFINITE, OK, TOO_FEW
from cpcscreen.engine.kernels.effects import Estimates, effect_columns
from cpcscreen.engine.kernels.fold_changes import fold_changes
from cpcscreen.engine.kernels.gap_patterns import group_by_gaps
from cpcscreen.engine.kernels.least_squares import Squares, Terms
from cpcscreen.engine.kernels.model import COMPOSITE_STATISTICS, blank_statistics, no_own_covariates, with_fields
from cpcscreen.engine.kernels.numerics.structs import as_doubles
from cpcscreen.engine.kernels.responses.kinds import CompositeModel
from cpcscreen.engine.kernels.responses.linear import LinearModel

# For the pooling. `unit_error` is the standard error of the effect for a variance of 1.
_FIELDS = ("variance", "freedom", "explained", "n_terms", "unit_error", "least_error")


def fit(values: Floats, model: CompositeModel) -> Array:
    """Statistics (responses x features) that still lack their test."""
    out = with_fields(blank_statistics(len(model.responses), len(values), COMPOSITE_STATISTICS), *_FIELDS)
    out["status"], patterns = TOO_FEW, group_by_gaps(values, no_own_covariates(values))
    for start, stop in pairwise(patterns.starts.tolist()):
        members = patterns.features[start:stop]
        samples = np.flatnonzero(~np.isnan(values[members[0]]))
        x = as_doubles(values[members].take(samples, axis=1))
        out["n"][:, members] = len(samples)
        for row, response in enumerate(model.responses if len(samples) else ()):
            linear = LinearModel(response.on(samples), model.covariates[:, samples])
            has_highest = not response.kind.is_signed
            out[row, members] = _fit_complete(x, linear, has_highest, model.is_of_counts, out[row, members])
    return out


def _fit_complete(values: Floats, model: LinearModel, has_highest: bool, is_of_counts: bool, out: Array) -> Array:
    terms, is_finite = model.terms, np.abs(values).max(axis=1) < 1e150
    if terms.freedom < 1:
        return out
    x = model.rows_of(np.where(is_finite[:, None], values, 0.0))
    squares, spread = terms.fit(x), np.ptp(x, axis=1)
    left = squares.explained + squares.residual
    faults = [~is_finite, spread <= 1e-14 * np.abs(x[:, 0]), left <= 1e-20 * x.shape[1] * spread**2]
    out["status"], out["q"] = np.select(faults, [INFINITE, CONSTANT, COLLINEAR], OK), terms.rank
    found = out[ok := out["status"] == OK]
    x, squares = x[ok], Squares(squares.along[ok], squares.residual[ok])
    found["variance"], found["freedom"], found["mean"] = squares.residual / terms.freedom, terms.freedom, x.mean(axis=1)
    if not len(terms.directions):
        # The response does not vary among these samples, but their variances still inform the prior.
        found["status"] = TOO_FEW
    elif ok.any():
        found["explained"], found["n_terms"] = squares.explained, len(terms.directions)
        signs = 1 if has_highest else np.sign(terms.slopes(squares.along)[:, 0])
        found["rho"] = signs * np.sqrt(squares.explained / left[ok])
        estimates = _for_counts(x, terms, found["variance"]) if is_of_counts else _estimates(squares, terms, spread[ok])
        for name, column in effect_columns(estimates, model.groups if has_highest else None).items():
            found[name] = column
        found["unit_error"], found["least_error"] = estimates.errors, estimates.least_errors
    out[ok] = found
    return out


def _estimates(squares: Squares, terms: Terms, units: Floats) -> Estimates:
    slopes, mixing = terms.slopes(squares.along), terms.mixing
    contrasts = mixing[slopes.argmax(axis=1)] - (mixing[slopes.argmin(axis=1)] if len(mixing) > 1 else 0)
    return Estimates(slopes, np.linalg.norm(contrasts, axis=1), np.ones(len(slopes)), np.zeros(len(slopes)), units)


def _for_counts(values: Floats, terms: Terms, variances: Floats) -> Estimates:
    """The fold change's own error is in step with the feature's variance, so the shrunk one can take its place."""
    estimates = fold_changes(values, terms, None)
    return estimates._replace(errors=estimates.errors / np.sqrt(np.maximum(variances, 1e-6)))
