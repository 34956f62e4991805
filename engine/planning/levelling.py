"""A few abundant features can move a whole group's totals. Its typical feature then shows by how much."""

import math
from collections.abc import Sequence

import numpy as np

from cpcscreen.engine.kernels.responses.subjects import Subjects
from cpcscreen.storage.arrays import Floats, Ints

# A comparison needs so many features, each with reads in so many samples of each group.
_LEAST_FEATURES, _SEEN_IN = 20, 10


def levelled(counts: Floats, sizes: Floats, columns: Sequence[Floats]) -> Floats:
    """The sizes, rescaled for the groups of one column, or of an interaction's response and modifier.

    An interaction's cells are not taken one by one. If one of them passed the threshold and its like did not, every
    feature would get an interaction.
    """
    counts, factors = np.nan_to_num(counts), [np.unique(column, return_inverse=True)[1] for column in columns]
    for codes in factors:
        sizes = sizes * np.exp2(_shifts(_log_means(counts, sizes, codes), codes))
    if len(factors) == 2:
        is_second, codes = factors
        cells = _log_means(counts, sizes, 2 * codes + is_second)
        sizes = sizes * np.exp2(is_second * _shifts(cells[:, 1::2] - cells[:, ::2], codes))
    return np.asarray(sizes / np.median(sizes))


def _log_means(counts: Floats, sizes: Floats, codes: Ints) -> Floats:
    """Features x groups, and NaN where a feature is seldom seen."""
    members = Subjects(codes)
    is_seen = members.sums((counts > 0).astype(np.float64)) >= _SEEN_IN
    return np.asarray(np.log2(np.where(is_seen, members.sums(counts) / members.sums(sizes[None]), np.nan)))


def _shifts(logs: Floats, codes: Ints) -> Floats:
    """For each sample, how far its group's median feature lies from the largest group's, if that is beyond doubt."""
    shifts = np.zeros(logs.shape[1])
    for group, differences in enumerate(logs.T - logs[:, np.bincount(codes).argmax()]):
        if len(known := differences[~np.isnan(differences)]) >= _LEAST_FEATURES:
            low, middle, high = np.quantile(known, [0.25, 0.5, 0.75])
            # About three standard errors of the median.
            shifts[group] = middle if abs(middle) > 3 * (high - low) / math.sqrt(len(known)) else 0
    return shifts[codes]
