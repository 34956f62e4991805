"""The p-values of the composite method. Each row of `b` is one feature's scores, with a length of 1 or 0."""

import math
from collections.abc import Sequence

import numpy as np

from cpcscreen.engine.kernels.array_types import Bools, Floats
from cpcscreen.engine.kernels.numerics.rows import products, squared_lengths, unit_rows, without
from cpcscreen.engine.kernels.responses.fitting import Fitted, NoFitError
from cpcscreen.engine.kernels.responses.subjects import Subjects
from cpcscreen.engine.kernels.tails.shuffling import shuffled_log_p
from cpcscreen.engine.kernels.tails.sign_flips import flipped_log_p
from cpcscreen.engine.kernels.tails.sphere import sphere_log_p, widened_log_p
from cpcscreen.engine.kernels.tails.two_valued import listed_log_p

# The t or F test is used where it gives more than this, and so decides nothing.
_TAIL_STARTS = math.log(0.07)
# In standard errors.
_FOLLOWS = 2.5
_FEW_ROWS = 15


def independent_rows_log_p(fitted: Fitted, b: Floats, splines: Sequence[Floats]) -> Floats:
    """`splines` are curves that the response's model does not have, each as columns x rows."""
    if not (kept := fitted.is_informative).all():
        # Shuffling the scores among samples that cannot show an effect would misstate their spread.
        fitted, splines = fitted.reduced(lambda rows: rows[:, kept]), [spline[:, kept] for spline in splines]
        b = unit_rows(without(b[:, kept], fitted.design))
    log_p = _shuffling_log_p(fitted, b)
    far = np.flatnonzero(log_p < _TAIL_STARTS)
    for spline in splines if len(far) else ():
        added = fitted.added_by(spline)
        if len(some := far[_follows_curve(fitted, added, b[far])]):
            wider = fitted._replace(design=np.vstack([fitted.design, added]), scores=without(fitted.scores, added))
            log_p[some] = np.maximum(log_p[some], _shuffling_log_p(wider, unit_rows(without(b[some], added))))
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


def _shuffling_log_p(fitted: Fitted, b: Floats) -> Floats:
    try:
        a, weights = fitted.directions()
    except NoFitError:
        return np.zeros(len(b))
    columns, dimensions = len(a), b.shape[1] - len(fitted.design)
    if dimensions <= columns + 1:
        return np.zeros(len(b))
    along = products(b, a)
    squared = np.minimum(squared_lengths(along) / _variance_ratio(fitted, products(along, weights.T), b), 1.0)
    log_p = sphere_log_p(squared, columns, dimensions)
    far = np.flatnonzero(log_p < _TAIL_STARTS)
    if not len(far):
        return log_p
    b, along, rho, found = b[far], along[far], np.sqrt(squared[far]), np.full(len(far), np.nan)
    if columns > 1:
        shuffled_log_p(products(along, a.T), b, rho, dimensions, False, found)
        found = widened_log_p(found, columns, dimensions)
    else:
        rho = np.copysign(rho, along[:, 0])
        if len(fitted.design) == 1:
            listed_log_p(a[0], b, rho, found)
        rest = np.isnan(found)
        shuffled_log_p(a, b[rest], rho[rest], dimensions, True, approximated := np.empty(rest.sum()))
        found[rest] = approximated
    # Among so few rows, fitting the covariates mixes the scores more than any shuffle does.
    log_p[far] = np.maximum(found, log_p[far]) if len(fitted.design) > 1 and dimensions < _FEW_ROWS else found
    return log_p


def _variance_ratio(fitted: Fitted, weights: Floats, b: Floats) -> Floats:
    """The variance of a.b under the response's model, over that under shuffling.

    It is over 1 where a feature varies most in the samples where the response does, and then counts in full.
    Under 1 it counts only beyond its standard error.
    """
    design, (rank, n) = fitted.design, fitted.design.shape
    variances = overall = (fitted.second - fitted.first**2).sum(axis=0, keepdims=True)
    if len(fitted.scores) > 1:
        # With the reference group's, so that it cannot matter which group that is.
        overall = overall + fitted.second.sum(axis=0) - fitted.first.sum(axis=0) ** 2
        variances = products(weights**2, fitted.second.T) - products(weights, fitted.first.T) ** 2
    # The response's fit takes from b its weighted fit on the design. `left` is what that leaves of shuffled scores.
    fitter = np.linalg.solve((overall * design) @ design.T + 1e-10 * np.eye(rank), overall * design)
    left = (1 + (design * (fitter @ fitter.T @ design - 2 * fitter)).sum(axis=0)) / (n - rank)
    squares = (b - products(products(b, fitter), design.T)) ** 2
    variances = variances / np.maximum((variances * left).sum(axis=1, keepdims=True), 1e-300)
    ratio = (squares * variances).sum(axis=1)
    error = np.sqrt(variances.var(axis=1) * np.maximum(squared_lengths(b**2) - 1 / n, 0))
    return np.asarray(np.where(ratio > 1, ratio, np.clip(ratio + error, 0.5, 1)))


def subject_sums_test(a: Floats, b: Floats, subjects: Subjects) -> tuple[Floats, Floats]:
    """|z| and log p, from Hotelling's test that the subjects' sums of a b have a mean of zero."""
    sums = np.stack([subjects.sums(b * column) for column in a], axis=2)
    # A subject whose samples tie has no say, as in the sign test.
    has_say = np.abs(sums).max(axis=2) > 1e-11
    counts = has_say.sum(axis=1)
    shapes, sizes, _ = np.linalg.svd(sums * has_say[:, :, None], full_matrices=False)
    shapes = shapes * (sizes > 1e-10)[:, None] * has_say[:, :, None]
    along, columns = shapes.sum(axis=1), np.count_nonzero(sizes > 1e-10, axis=1)
    squared, log_p = squared_lengths(along), np.zeros(len(b))
    can = np.flatnonzero(counts > columns)
    log_p[can] = sphere_log_p(squared[can] / counts[can], columns[can], counts[can])
    far = np.flatnonzero(log_p < _TAIL_STARTS)
    # The t test alone is far too bold where the sums take few values.
    one_sided = flipped_log_p((shapes[far] * along[far, None]).sum(axis=2) / np.sqrt(squared[far, None]))
    flipped = np.where(columns[far] > 1, widened_log_p(one_sided, columns[far], counts[far]), one_sided + math.log(2))
    log_p[far] = np.maximum(np.maximum(log_p[far], flipped), (1 - counts[far]) * math.log(2))
    return np.sqrt(squared), np.minimum(log_p, 0.0)
