"""Responses that a few genes of a real matrix cause. The other genes only follow those."""

import numpy as np
import pandas as pd

from benchmarks.studies import load

N_FEATURES, N_CAUSAL = 1500, 4
# For one standard deviation of a gene: in those of the noise, in log odds, and in log hazard.
STRENGTHS = {"A number": 0.45, "Two groups": 1.1, "A time": 0.6}


def causal_study(data, kind, has_outliers, seed, scale=1.0):
    """Samples x features, and the sheet. The first features are the causal ones, unless `scale` is 0."""
    rng, matrix = np.random.default_rng(seed), load(data)[0].dropna(axis=1).to_numpy()
    values = matrix[:, rng.choice(matrix.shape[1], N_FEATURES, replace=False)]
    values, n = (values - values.mean(axis=0)) / values.std(axis=0), len(values)
    cause = values[:, :N_CAUSAL] @ rng.choice([-1, 1], N_CAUSAL) * STRENGTHS[kind] * scale

    def with_outliers(clean):
        return clean + has_outliers * (rng.random(clean.shape) < 0.02) * rng.normal(0, 8, clean.shape) * clean.std()

    if kind == "A number":
        sheet = {"y": with_outliers(cause + rng.normal(size=n))}
    elif kind == "Two groups":
        sheet = {"y": (cause + rng.logistic(size=n) > 0) * 1}
    else:
        lives, limits = rng.exponential(np.exp(-cause)), rng.exponential(2, n)
        sheet = {"y": np.minimum(lives, limits), "event": (lives <= limits) * 1}
    return with_outliers(values), pd.DataFrame(sheet)
