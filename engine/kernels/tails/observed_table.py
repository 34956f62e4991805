"""The chance, over all orders of the samples, of just the table that was seen. No p-value can honestly be smaller.

Covariates give tied values scores that differ a little, and an approximation would count those as evidence.
"""

import math

import numpy as np

from cpcscreen.engine.kernels.array_types import Bools, Floats


def observed_table_log_chance(values: Floats, outcome: Floats) -> Floats:
    """For each row of `values`, against the distinct columns of `outcome`."""
    by_outcome = np.lexsort(outcome)
    is_same_outcome = (outcome[:, by_outcome[1:]] == outcome[:, by_outcome[:-1]]).all(axis=0)
    codes, values = np.append(0, np.cumsum(~is_same_outcome)), values[:, by_outcome]
    ordered = np.sort(values, axis=1)
    is_tied = ordered[:, 1:] == ordered[:, :-1]
    log_chances = np.full(len(values), _log_orders(is_same_outcome[None])[0] - math.lgamma(len(codes) + 1))
    if len(tied := np.flatnonzero(is_tied.any(axis=1))):
        cells = codes[np.argsort(values[tied], axis=1, kind="stable")]
        log_chances[tied] += _log_orders(is_tied[tied]) - _log_orders(is_tied[tied] & (cells[:, 1:] == cells[:, :-1]))
    # With two groups of one size, the mirror image is as far out.
    log_chances += math.log(2) * bool(codes[-1] == 1 and 2 * codes.sum() == len(codes))
    return log_chances


def _log_orders(repeats: Bools) -> Floats:
    """The log of the product of the factorials of each row's runs. `repeats` marks entries like the one before."""
    places = np.arange(1, repeats.shape[1] + 1)
    starts = np.maximum.accumulate(np.where(repeats, 0, places), axis=1)
    return np.asarray(np.log(places - starts + 1.0, order="C").sum(axis=1))
