"""The composite method's p-values for independent rows. Each row of `b` is a feature's scores, of length 1 or 0."""

from collections.abc import Sequence

import numpy as np

from cpcscreen.engine.kernels.array_types import Bools, Floats
from cpcscreen.engine.kernels.numerics.rows import products, squared_lengths, unit_rows, without
from cpcscreen.engine.kernels.responses.fitting import Fitted, NoFitError
from cpcscreen.engine.kernels.tails.observed_table import observed_table_log_chance
from cpcscreen.engine.kernels.tails.shuffling import shuffled_log_p
from cpcscreen.engine.kernels.tails.sphere import TAIL_STARTS, sphere_log_p, widened_log_p
from cpcscreen.engine.kernels.tails.two_valued import listed_log_p

# In standard errors.
_FOLLOWS = 2.5
_FEW_ROWS = 15
_LEAST_VARIANCE_RATIO = 0.5


def independent_rows_log_p(
    fitted: Fitted, b: Floats, values: Floats, splines: Sequence[Floats], least_ratios: Floats
) -> Floats:
    """`splines` are curves that the response's model does not have, each as columns x rows.

    `least_ratios` are lower bounds on each feature's `_variance_ratio`.
    """
    if not (kept := fitted.is_informative).all():
        # Shuffling the scores among samples that cannot show an effect would misstate their spread.
        fitted, splines = fitted.reduced(lambda rows: rows[:, kept]), [spline[:, kept] for spline in splines]
        b, values = unit_rows(without(b[:, kept], fitted.design)), values[:, kept]
    log_p = _shuffling_log_p(fitted, b, least_ratios)
    if not len(far := np.flatnonzero(log_p < TAIL_STARTS)):
        return log_p
    for spline in splines:
        added = fitted.added_by(spline)
        if len(some := far[_follows_curve(fitted, added, b[far])]):
            wider = fitted._replace(design=np.vstack([fitted.design, added]), scores=without(fitted.scores, added))
            again = _shuffling_log_p(wider, unit_rows(without(b[some], added)), least_ratios[some])
            log_p[some] = np.maximum(log_p[some], again)
    log_p[far] = np.maximum(log_p[far], observed_table_log_chance(values[far], fitted.outcome))
    return log_p


def _follows_curve(fitted: Fitted, spline: Floats, b: Floats) -> Bools:
    """Whether each feature follows the curved part of the response more closely than the rest of it.

    A small study can hide a response's curve from its own check, and yet show it in a feature that shares it.
    """
    a = fitted.directions()[0]
    along = products(b, a)
    # In the direction of each feature's association: the response's part on the spline, and the feature's beyond that.
    curve = products(unit_rows(along), products(spline, a))
    beyond = products(b, spline) - np.sqrt(squared_lengths(along))[:, None] * curve
    squares, dimensions = squared_lengths(curve), b.shape[1] - len(fitted.design) - len(a)
    variance = squares * (1 - squares) * (1 - squared_lengths(along)) / dimensions
    return np.asarray((curve * beyond).sum(axis=1) > _FOLLOWS * np.sqrt(np.maximum(variance, 0)) + 1e-12)


def _shuffling_log_p(fitted: Fitted, b: Floats, least_ratios: Floats) -> Floats:
    try:
        a, weights = fitted.directions()
    except NoFitError:
        return np.zeros(len(b))
    columns, dimensions = len(a), b.shape[1] - len(fitted.design)
    if dimensions <= columns + 1:
        return np.zeros(len(b))
    along = products(b, a)
    squared = squared_lengths(along)
    ratios = _variance_ratio(fitted, products(along, weights.T), b, dimensions * squared)
    squared = np.minimum(squared / np.maximum(ratios, least_ratios), 1.0)
    log_p = sphere_log_p(squared, columns, dimensions)
    far = np.flatnonzero(log_p < TAIL_STARTS)
    if not len(far):
        return log_p
    b, along, rho, found = b[far], along[far], np.sqrt(squared[far]), np.full(len(far), np.nan)
    if columns > 1:
        found = widened_log_p(shuffled_log_p(products(along, a.T), b, rho, dimensions, False), columns, dimensions)
    else:
        rho = np.copysign(rho, along[:, 0])
        if len(fitted.design) == 1:
            found = listed_log_p(a[0], b, rho)
        rest = np.isnan(found)
        found[rest] = shuffled_log_p(a, b[rest], rho[rest], dimensions, True)
    # Among so few rows, fitting the covariates mixes the scores more than any shuffle does.
    log_p[far] = np.maximum(found, log_p[far]) if len(fitted.design) > 1 and dimensions < _FEW_ROWS else found
    return log_p


def _variance_ratio(fitted: Fitted, weights: Floats, b: Floats, z_squared: Floats) -> Floats:
    """The variance of a.b under the response's model, over that under shuffling: sum(v b^2) / mean(v).

    v is the model's variance of a at each sample. The ratio is over 1 where a feature varies most in the samples
    where the response does, and then counts in full. Under 1 it counts only beyond its standard error, and the
    farther the tail, the more standard errors: a few samples may be all that it rests on.
    """
    design, (rank, n) = fitted.design, fitted.design.shape
    means, squares = fitted.means, fitted.mean_squares
    variances = overall = (squares - means**2).sum(axis=0, keepdims=True)
    if len(fitted.scores) > 1:
        # With the reference group's, so that it cannot matter which group that is.
        overall = overall + squares.sum(axis=0) - means.sum(axis=0) ** 2
        variances = products(weights**2, squares.T) - products(weights, means.T) ** 2
    # The response's fit takes from b its weighted fit on the design. `left` is what that leaves of shuffled scores.
    fitter = np.linalg.solve((overall * design) @ design.T + 1e-10 * np.eye(rank), overall * design)
    left = (1 + (design * (fitter @ fitter.T @ design - 2 * fitter)).sum(axis=0)) / (n - rank)
    residuals = b - products(products(b, fitter), design.T)
    variances = variances / np.maximum((variances * left).sum(axis=1, keepdims=True), 1e-300)
    ratio = (residuals**2 * variances).sum(axis=1)
    error = np.sqrt(variances.var(axis=1) * np.maximum(squared_lengths(b**2) - 1 / n, 0))
    # Without covariates, shuffling is exact.
    doubted = np.clip(ratio + error * np.maximum(z_squared / 4, 1), _LEAST_VARIANCE_RATIO if rank > 1 else 1, 1)
    return np.asarray(np.where(ratio > 1, ratio, doubted))
