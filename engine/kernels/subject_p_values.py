"""The composite method's p-values where samples share subjects. Each row of `b` is one feature's scores."""

import math

import numpy as np

from cpcscreen.engine.kernels.array_types import Floats
from cpcscreen.engine.kernels.numerics.rows import products, squared_lengths
from cpcscreen.engine.kernels.responses.subjects import Subjects
from cpcscreen.engine.kernels.tails.sign_flips import flipped_log_p
from cpcscreen.engine.kernels.tails.sphere import TAIL_STARTS, sphere_log_p, widened_log_p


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
    far = np.flatnonzero(log_p < TAIL_STARTS)
    # The t test alone is far too bold where the sums take few values.
    one_sided = flipped_log_p((shapes[far] * along[far, None]).sum(axis=2) / np.sqrt(squared[far, None]))
    flipped = np.where(columns[far] > 1, widened_log_p(one_sided, columns[far], counts[far]), one_sided + math.log(2))
    shuffled, largest_share = _under_shuffling(a, b[far], subjects)
    modelled = sphere_log_p(np.minimum(shuffled, squared[far]) / counts[far], columns[far], counts[far])
    # Where all rests on one subject's level, the most that can be said is that it is the extreme of them.
    extreme = np.where(largest_share > 0.5, math.log(2 / len(subjects)), -np.inf)
    log_p[far] = np.max([flipped, modelled, extreme], axis=0)
    return np.sqrt(squared), np.minimum(np.maximum(log_p, (1 - counts) * math.log(2)), 0.0)


def _under_shuffling(a: Floats, b: Floats, subjects: Subjects) -> tuple[Floats, Floats]:
    """z^2 with the variance that shuffling within subjects, and chance in their means, would give a.b,
    and the largest share of the response's weight that lies on one subject's mean.

    The sums' own spread misses what did not happen: a gene that is by chance absent from a rare group has a small
    negative sum in every subject. For complete pairs the two variances are the same.
    """
    within, totals = subjects.deviations(a), subjects.sums(a)
    spreads = subjects.sums(subjects.deviations(b) ** 2) / np.maximum(subjects.sizes - 1, 1)
    means = subjects.means(b)
    of_means = _variances_of_means(b, means.var(axis=1, ddof=1), subjects)
    variances = np.stack(
        [
            products(spreads, subjects.sums(within * one)) + products(of_means, totals * total)
            for one, total in zip(within, totals, strict=True)
        ],
        axis=1,
    )
    along = products(b, a)
    solved: Floats = np.linalg.solve(variances + 1e-18 * np.eye(len(a)), along[:, :, None])[:, :, 0].astype(np.float64)
    weights = products(solved, totals.T) ** 2
    whole = weights.sum(axis=1) + squared_lengths(products(solved, within.T))
    return (along * solved).sum(axis=1), weights.max(axis=1, initial=0) / np.maximum(whole, 1e-300)


def uneven_sizes_ratio(a: Floats, b: Floats, means: Floats, rank: int, subjects: Subjects) -> Floats:
    """The variance of a.b on the subjects' `means`, over that under shuffling them: a small subject's is noisier.

    `a` has a column for each subject and `b` for each sample. `means` are less their fit on a design of that rank.
    """
    seen = np.maximum(squared_lengths(means) / (len(subjects) - rank), 1e-300)
    along = products(means, a)
    direction = products(along, a.T) ** 2 / np.maximum(squared_lengths(along), 1e-300)[:, None]
    return np.asarray((direction * _variances_of_means(b, seen, subjects)).sum(axis=1) / seen)


def _variances_of_means(b: Floats, overall: Floats, subjects: Subjects) -> Floats:
    """Features x subjects: the variance between subjects, plus that within them over the size.

    `overall` is the variance that the means show, which is the two together.
    """
    n = b.shape[1]
    within = squared_lengths(subjects.deviations(b)) / max(n - len(subjects), 1)
    # Where few subjects have a second sample, that estimate is wild.
    within = np.minimum(within, squared_lengths(b) / (n - 1))
    between = np.maximum(overall - within * np.mean(1 / subjects.sizes), 0)
    return np.asarray(between[:, None] + within[:, None] / subjects.sizes)
