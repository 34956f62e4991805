"""Data with no true signal, and how often the default test rejects on it.

Many responses are drawn beside many features, so that a million tests need only some thousands of fits.
"""

import numpy as np

from benchmarks.common import model
from cpcscreen.engine.kernels.correlation import correlate

ALPHAS = np.array([0.05, 0.001, 0.0001])


def covariates_for(n, q, rng):
    """A two-level factor, then uniform columns."""
    columns = rng.random((q - 1, n))
    columns[:1] = rng.permutation(n) % 2
    return columns


def draw(kind, count, covariates, rng):
    """`count` variables that are independent of each other given the covariates."""
    shape = (count, covariates.shape[1])
    if kind == "normal":
        return rng.normal(size=shape)
    if kind == "Cauchy":
        return rng.standard_cauchy(shape)
    if kind == "counts":
        means = rng.lognormal(1.5, 1, (count, 1)) * rng.gamma(2, 0.5, shape)
        return rng.poisson(means) * (rng.random(shape) > rng.uniform(0.2, 0.9, (count, 1))) * 1.0
    if kind == "tied":
        return rng.normal(size=shape).round()
    if kind == "two-valued":
        return (rng.random(shape) < rng.uniform(0.2, 0.8, (count, 1))) * 1.0
    if kind == "spread":
        return 2 * covariates.sum(axis=0) + (1 + covariates[0] + 2 * covariates[1]) * rng.normal(size=shape)
    if kind == "off":
        return covariates[0] * rng.lognormal(2, 1, shape)
    if kind == "leaky":
        return np.where(covariates[0] == 1, rng.poisson(rng.gamma(1, 8, shape)), rng.poisson(0.1, shape)) * 1.0
    raise ValueError(kind)


def count_rejections(p_values):
    """The number of tests, then the rejections at each of ALPHAS."""
    tested = p_values[~np.isnan(p_values)]
    return np.array([len(tested), *((tested <= alpha).sum() for alpha in ALPHAS)])


def as_multiples(counts):
    return counts[..., 1:] / counts[..., :1] / ALPHAS


def rejection_rates(n, q, feature_kind, response_kinds, levels, designs, n_responses, n_features):
    """For each kind of response, the rejection rates as multiples of ALPHAS."""
    counts = np.zeros((len(response_kinds), 1 + len(ALPHAS)), int)
    for design in range(designs):
        rng = np.random.default_rng([n, q, design])
        covariates = covariates_for(n, q, rng)
        responses = np.vstack([draw(kind, n_responses, covariates, rng) for kind in response_kinds])
        found = correlate(draw(feature_kind, n_features, covariates, rng), model(responses, covariates, levels))
        assert not (found["status"] == 6).any(), "a fit failed"
        counts += [count_rejections(part) for part in np.split(np.exp(found["log_p"]), len(response_kinds))]
    return as_multiples(counts)
