"""The tails and guards of `composite_guards`, from tallies. Without covariates only two guards have anything to do."""

import math

import numpy as np

from cpcscreen.engine.kernels.array_types import Array, Floats, Ints
from cpcscreen.engine.kernels.by_groups.entries import Entries, add_by_group, span
from cpcscreen.engine.kernels.by_groups.scores import Scores
from cpcscreen.engine.kernels.composite_guards import are_unequal, welch_log_p
from cpcscreen.engine.kernels.numerics.jit import hot, kernel
from cpcscreen.engine.kernels.tails.permutation import log_factorials
from cpcscreen.engine.kernels.tails.shuffling import Shuffler, tallied_log_p
from cpcscreen.engine.kernels.tails.sphere import TAIL_STARTS, sphere_log_p, widened_log_p
from cpcscreen.engine.kernels.tails.two_valued import MOST_TABLES, sum_over_tables


def log_p_values(
    entries: Entries, scores: Scores, codes: Ints, pairs: tuple[Array, ...], rho: Floats, by_group: Floats
) -> Floats:
    """Of pairs of a feature and a response. `by_group` has their groups' sizes, mean scores and sums of squares."""
    (features, responses), (sizes, means, squares) = pairs, by_group
    n_columns, dimensions = sizes.shape[1] - 1, sizes.sum(axis=1) - 1
    out = sphere_log_p(rho**2, n_columns, dimensions)
    if not len(far := np.flatnonzero(out < TAIL_STARTS)):
        return out
    factorials, tallies = log_factorials(entries.n), np.stack([means[far], sizes[far]], axis=1)
    tables, tails = np.empty((2, 3, MOST_TABLES)), np.empty(len(far))
    _fill_tails(scores, features[far], tallies, np.abs(rho[far]), factorials, tables, Shuffler(), tails)
    out[far] = tails if n_columns == 1 else widened_log_p(tails, n_columns, dimensions[far])

    far = far[out[far] < TAIL_STARTS]
    if len(some := far[scores.has_both_sides[features[far]] & are_unequal(sizes[far])]):
        own = scores.tallies[features[some], 0]
        parts = sizes[some] * means[some] ** 2
        weights, left = parts / parts.sum(axis=1, keepdims=True), np.maximum(squares[some] - parts, 0)
        floor = welch_log_p(rho[some] ** 2, n_columns, dimensions[some], sizes[some], weights, left, own)
        out[some] = np.maximum(out[some], floor)

    far = far[out[far] < TAIL_STARTS]
    floored, counts = out[far], np.zeros(n_columns + 1)
    _floor_at_tables(entries, codes, features[far], responses[far], sizes[far], factorials, counts, floored)
    out[far] = floored
    return out


@kernel
def _fill_tails(
    scores: Scores, features: Ints, groups: Floats, rho: Floats, factorials: Floats, tables: Floats, work: Shuffler,
    out: Floats,
) -> None:  # fmt: skip
    """The response is taken in the feature's direction, so that each group's score is the feature's mean in it."""
    n_groups = groups.shape[2]
    for k in range(len(out)):
        tally, count = scores.tallies[features[k]], scores.n_distinct[features[k]]
        out[k] = sum_over_tables(groups[k], tally, count, rho[k], factorials, tables) if n_groups == 2 else math.nan
        if math.isnan(out[k]):
            out[k] = tallied_log_p(groups[k], n_groups, tally, count, rho[k], n_groups == 2, work)


@kernel
def _floor_at_tables(
    entries: Entries, codes: Ints, features: Ints, responses: Ints, sizes: Floats, factorials: Floats, counts: Floats,
    log_p: Floats,
) -> None:  # fmt: skip
    """As `ObservedTable`. The chance is largest if all listed values are tied, and mostly even that is too small."""
    for k in range(len(log_p)):
        add_by_group(entries.n_unlisted[features[k]], codes[responses[k]], counts)
        chance = _log_orders(counts, factorials) - _log_orders(sizes[k], factorials)
        chance += math.log(2) * (len(counts) == 2 and sizes[k, 0] == sizes[k, 1])
        for group in range(len(counts)):
            counts[group] = sizes[k, group] - counts[group]
        if chance + _log_orders(counts, factorials) > log_p[k]:
            chance += _log_orders_of_ties(entries, features[k], codes[responses[k]], factorials, counts)
            log_p[k] = max(log_p[k], chance)


@hot
def _log_orders(counts: Floats, factorials: Floats) -> float:
    """The log of the ways to deal samples into groups of these sizes."""
    result, n = 0.0, 0
    for count in counts:
        result, n = result - factorials[int(count)], n + int(count)
    return float(result + factorials[n])


@hot
def _log_orders_of_ties(entries: Entries, feature: int, codes: Ints, factorials: Floats, counts: Floats) -> float:
    values, classes, result, start = (
        entries.values[span(entries, feature)],
        entries.classes[span(entries, feature)],
        0.0,
        0,
    )
    for stop in range(1, len(values) + 1):
        if stop < len(values) and values[stop] == values[start]:
            continue
        if stop > start + 1:
            for group in range(len(counts)):
                counts[group] = 0.0
            for k in range(start, stop):
                counts[codes[classes[k]]] += 1
            result += _log_orders(counts, factorials)
        start = stop
    return result
