"""Variances shrunk across features towards a prior that follows their means, and the moderated t or F test.

Smyth (2004), "Linear models and empirical Bayes methods for assessing differential expression". The log of a
variance on d degrees of freedom has a known mean and spread, and what spread is left over gives the prior's d0.

    shrunk = (d0 prior + d variance) / (d0 + d),    F = explained / (columns shrunk), on d0 + d
"""

import math

import numpy as np
from scipy import special

from cpcscreen.engine.kernels.array_types import Array, Floats
from cpcscreen.engine.kernels.numerics.splines import natural_spline
from cpcscreen.engine.kernels.tails.sphere import sphere_log_p


def shrunk_variances(variances: Floats, freedom: Floats, means: Floats) -> tuple[Floats, Floats]:
    """With their degrees of freedom. Every feature has a finite variance and some freedom."""
    if len(variances) < 2:
        return variances, freedom
    halves = freedom / 2
    # A variance of zero would own the fit.
    floor = 1e-5 * (np.median(variances) or variances.mean() or 1.0)
    logs = np.log(np.maximum(variances, floor)) - special.digamma(halves) + np.log(halves)
    trend, rank = _trend(logs, means)
    excess = np.sum((logs - trend) ** 2) / (len(logs) - rank) - special.polygamma(1, halves).mean()
    if not excess > 1e-10:
        return np.exp(trend), np.full(len(logs), freedom.sum())
    prior_half = _inverse_trigamma(excess)
    prior = np.exp(trend + special.digamma(prior_half) - math.log(prior_half))
    shrunk = (prior_half * prior + halves * variances) / (prior_half + halves)
    return shrunk, np.minimum(freedom + 2 * prior_half, freedom.sum())


def moderated_log_p(explained: Floats, columns: Array | int, shrunk: Floats, freedom: Floats) -> Floats:
    return sphere_log_p(explained / (explained + freedom * shrunk), columns, freedom + columns)


def _trend(logs: Floats, means: Floats) -> tuple[Floats, int]:
    """A natural spline in the means, with fewer pieces for few features, and its rank."""
    pieces = min(sum(len(logs) >= least for least in (3, 6, 30)), len(np.unique(means)) - 1)
    columns = natural_spline((means - means.min()) / np.ptp(means), pieces) if pieces else means[None][:0]
    design = np.vstack([np.ones(len(logs)), columns]).T
    coefficients, _, rank, _ = np.linalg.lstsq(design, logs)
    return design @ coefficients, int(rank)


def _inverse_trigamma(target: float) -> float:
    """Newton's method on the reciprocal, which is nearly a straight line."""
    point = 0.5 + 1 / target
    for _ in range(100):
        height = special.polygamma(1, point)
        point += (step := height * (1 - height / target) / special.polygamma(2, point))
        if abs(step) < 1e-10 * point:
            break
    return point
