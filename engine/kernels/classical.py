"""The methods to compare with that use no quantile scores."""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy import special

from cpcscreen.engine.kernels.array_types import Array, Floats, Ints
from cpcscreen.engine.kernels.codes import CONSTANT, INFINITE, OK, SPARE_SAMPLES, TOO_FEW
from cpcscreen.engine.kernels.correlation import correlate
from cpcscreen.engine.kernels.gap_patterns import group_by_gaps
from cpcscreen.engine.kernels.model import Model, blank_statistics, no_own_covariates
from cpcscreen.engine.kernels.numerics.jit import inline, kernel
from cpcscreen.engine.kernels.numerics.structs import as_doubles
from cpcscreen.engine.kernels.tails.sphere import sphere_log_p

Statistic = Callable[[Floats, Floats], tuple[Floats, Floats | None]]


def pearson(values: Floats, model: Model) -> Array:
    """The correlation of least-squares residuals, with the t test."""
    found = correlate(values, model)
    found["rho"] = np.clip(found["rho"], -1, 1)
    ok = found["status"] == OK
    # The slower function keeps the released p-values to the last bit.
    found["log_p"][ok] = sphere_log_p(found["rho"][ok] ** 2, 1, found["n"][ok] - found["q"][ok], special.betaincc)
    return found


def on_complete_samples(needs_moments: bool) -> Callable[[Statistic], Callable[[Floats, Model], Array]]:
    """Takes care of gaps and statuses. A z, if there is one, gets the normal p-value."""

    def decorate(statistic: Statistic) -> Callable[[Floats, Model], Array]:
        def screen(values: Floats, model: Model) -> Array:
            out = blank_statistics(len(model.responses), len(values))
            patterns = group_by_gaps(values, no_own_covariates(values))
            for start, stop in pairwise(patterns.starts):
                members = patterns.features[start:stop]
                present = ~np.isnan(values[members[0]])
                x = as_doubles(values[members][:, present])
                status = _statuses(x, needs_moments)
                for row, y in zip(out, model.responses[:, present], strict=True):
                    row["n"][members] = len(y)
                    row["status"][members] = np.where((status == OK) & (y == y[:1]).all(), TOO_FEW, status)
                    if (ok := row["status"][members] == OK).any():
                        rho, z = statistic(x[ok], np.ascontiguousarray(y))
                        row["rho"][members[ok]], row["z"][members[ok]] = rho, np.nan if z is None else z
            out["log_p"] = math.log(2) + special.log_ndtr(-np.abs(out["z"]))
            return out

        return screen

    return decorate


def _statuses(x: Floats, needs_moments: bool) -> Array:
    if x.shape[1] < 1 + SPARE_SAMPLES:
        return np.full(len(x), TOO_FEW)
    return np.select([(x == x[:, :1]).all(axis=1), np.isinf(x).any(axis=1) & needs_moments], [CONSTANT, INFINITE], OK)


def _standardised(x: Floats) -> Floats:
    # Scaling first keeps the squares of very large or small values in range.
    x = x / np.abs(x).max(axis=-1, keepdims=True)
    return np.asarray((x - x.mean(axis=-1, keepdims=True)) / x.std(axis=-1, keepdims=True))


@on_complete_samples(needs_moments=True)
def sirs(x: Floats, y: Floats) -> tuple[Floats, None]:
    """The mean over k of [mean of x_i 1(y_i < y_k)]^2, with x standardised."""
    order = np.argsort(y, kind="stable")
    n_below = np.searchsorted(y[order], y[order])
    sums = np.cumsum(_standardised(x)[:, order], axis=1)[:, n_below[n_below > 0] - 1]
    return (np.ascontiguousarray(sums) ** 2).sum(axis=1) / len(y) ** 3, None


@on_complete_samples(needs_moments=False)
def kendall(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Tau-b, and its z with the variance corrected for ties."""
    n = float(len(y))
    _, y_ranks, sizes = np.unique(y, return_inverse=True, return_counts=True)
    _count_concordance(x, np.argsort(x, axis=1), y_ranks, np.empty(len(y) + 1), counts := np.zeros((len(x), 4)))
    excess, x_pairs, x_triples, x_term = counts.T
    t = sizes.astype(float)
    y_pairs, y_triples, y_term = (np.sum(t * (t - 1) * factor) for factor in (1, t - 2, 2 * t + 5))
    pairs = n * (n - 1)
    variance = (pairs * (2 * n + 5) - x_term - y_term) / 18
    variance += x_pairs * y_pairs / (2 * pairs) + x_triples * y_triples / (9 * pairs * (n - 2))
    return 2 * excess / np.sqrt((pairs - x_pairs) * (pairs - y_pairs)), excess / np.sqrt(variance)


@on_complete_samples(needs_moments=True)
def distance_correlation(x: Floats, y: Floats) -> tuple[Floats, None]:
    """The V-statistic, in O(n log n)."""
    n, x, y = len(y), _standardised(x), _standardised(y)
    order = np.argsort(x, axis=1, kind="stable")
    x_sums, y_sums = _distance_sums(x, order), _distance_sums(y[None], np.argsort(y)[None])

    def covariance(products: Floats | float, first: Floats, second: Floats) -> Floats:
        crossed = (first * second).sum(axis=1)
        return np.asarray(products / n**2 - 2 * crossed / n**3 + first.sum(axis=1) * second.sum(axis=1) / n**4)

    _sum_distance_products(x, order, y, np.argsort(np.argsort(y)), np.empty((4, n + 1)), sums := np.zeros(len(x)))
    between = covariance(sums, x_sums, y_sums)
    # For standardised values the squared distances add up to 2 n^2.
    within = covariance(2 * n**2, x_sums, x_sums) * covariance(2 * n**2, y_sums, y_sums)
    return np.sqrt(np.clip(between / np.sqrt(within), 0, 1)), None


def _distance_sums(x: Floats, order: Ints) -> Floats:
    """The sum over j of |x_i - x_j|."""
    ordered, sums = np.take_along_axis(x, order, axis=1), np.empty_like(x)
    running = np.cumsum(ordered, axis=1)
    np.put_along_axis(
        sums,
        order,
        (2 * np.arange(1, x.shape[1] + 1) - x.shape[1]) * ordered + running[:, -1:] - 2 * running,
        axis=1,
    )
    return sums


@inline
def _add(tree: Floats, rank: int, value: float) -> None:
    """A Fenwick tree gives the sum over lower ranks in O(log n)."""
    node = rank + 1
    while node < len(tree):
        tree[node] += value
        node += node & -node


@inline
def _sum_below(tree: Floats, rank: int) -> float:
    result = 0.0
    while rank > 0:
        result += tree[rank]
        rank -= rank & -rank
    return result


@kernel
def _count_concordance(x: Floats, order: Ints, y_ranks: Ints, tree: Floats, out: Floats) -> None:
    """For each feature: concordant less discordant pairs, and three sums over its groups of t ties."""
    n = x.shape[1]
    for j in range(len(x)):
        tree[:], first = 0.0, 0
        while first < n:
            last = first + 1
            while last < n and x[j, order[j, last]] == x[j, order[j, first]]:
                last += 1
            for i in order[j, first:last]:
                out[j, 0] += _sum_below(tree, y_ranks[i]) - (first - _sum_below(tree, y_ranks[i] + 1))
            for i in order[j, first:last]:
                _add(tree, y_ranks[i], 1.0)
            t = float(last - first)
            out[j, 1] += t * (t - 1)
            out[j, 2] += t * (t - 1) * (t - 2)
            out[j, 3] += t * (t - 1) * (2 * t + 5)
            first = last


@kernel
def _sum_distance_products(x: Floats, order: Ints, y: Floats, y_ranks: Ints, trees: Floats, out: Floats) -> None:
    """The sum over i and j of |x_i - x_j| |y_i - y_j|. Walking up x, only the sign of y_i - y_j is open."""
    # Entry 0 of a tree is free, and holds its total.
    for j in range(len(x)):
        trees[:] = 0.0
        for i in order[j]:
            terms = (1.0, x[j, i], y[i], x[j, i] * y[i])
            factors = (x[j, i] * y[i], -y[i], -x[j, i], 1.0)
            for k in range(4):
                out[j] += 2 * factors[k] * (2 * _sum_below(trees[k], y_ranks[i]) - trees[k, 0])
                _add(trees[k], y_ranks[i], terms[k])
                trees[k, 0] += terms[k]
