"""Ordering features, and adjusting their p-values."""

import math
from collections.abc import Callable, Iterable
from itertools import chain

import numpy as np

from cpcscreen.engine.kernels.codes import OK
from cpcscreen.storage.arrays import Array, Bools, Floats, Ints
from cpcscreen.storage.stores.result_store import Ranking

# Statistics closer than this are equal but for rounding.
EQUAL = 1e-10
_MOST_EXACT_TESTS = 2_000_000


def order_with_ties(strength: Floats) -> tuple[Ints, Ints]:
    """Positions from strongest to weakest, and their ranks. Equals share a rank and keep their order."""
    order = np.argsort(-strength)
    descending = strength[order]
    starts = np.ones(len(order), bool)
    starts[1:] = descending[:-1] - descending[1:] > EQUAL * np.maximum(descending[1:], 1)
    del descending
    ranks = np.maximum.accumulate(np.where(starts, np.arange(1, len(order) + 1), 0))
    if not starts.all():
        order += ranks * len(order)
        order.sort()
        order %= len(order)
    return order, ranks


def order_by(*strengths: Floats) -> tuple[Ints, Ints]:
    """As `order_with_ties`. Each further strength decides among those that are equal in all before it."""
    order, ranks = order_with_ties(strengths[0])
    for strength in strengths[1:]:
        key = np.zeros(len(order), np.int64)
        key[order] = ranks * (len(order) + 1)
        order, ranks = order_with_ties(strength)
        key[order] += ranks
        order = np.argsort(key, kind="stable")
        ranks = np.searchsorted(key[order], key[order]) + 1
    return order, ranks


def in_order(statistics: Array, order_of: Callable[[Array, Bools], tuple[Ints, Ints]], own: list[str]) -> Ranking:
    """One response's columns, with the method's `own`. Unranked features trail."""
    order, ranks = order_of(statistics, is_ok := statistics["status"] == OK)
    rows = np.concatenate([order, np.flatnonzero(~is_ok)], dtype=np.int32)
    rank = np.zeros(len(rows), np.int32)
    rank[: len(ranks)] = ranks
    del order, ranks  # this is where a large job's memory peaks
    ranking = {"row": rows, "rank": rank, "neg_log10_p": statistics["log_p"][rows] / -math.log(10) + 0.0}
    return ranking | {name: statistics[name][rows] for name in ("rho", "z", "se", "n", "status", *own)}


def p_values(neg_log10_p: Floats) -> Floats:
    return np.asarray(np.exp(-math.log(10) * neg_log10_p))


def dependence_penalty(n_tests: int, correction: str | None) -> float:
    """The sum of 1 / k up to the number of tests, for Benjamini and Yekutieli."""
    if correction != "by":
        return 1.0
    return float(np.sum(1 / np.arange(1, n_tests + 1)) if n_tests < 10**7 else math.log(n_tests + 0.5) + np.euler_gamma)


def q_values(neg_log10_p: Floats, correction: str | None) -> Floats:
    """Benjamini-Hochberg or -Yekutieli adjusted p-values. NaN is no test, and does not count as one."""
    n_tests = int(np.count_nonzero(~np.isnan(neg_log10_p)))
    order = np.argsort(-neg_log10_p)[:n_tests]
    scaled = p_values(neg_log10_p[order]) * (n_tests * dependence_penalty(n_tests, correction))
    scaled /= np.arange(1, n_tests + 1)
    adjusted = np.full(len(neg_log10_p), np.nan)
    adjusted[order] = np.minimum(np.minimum.accumulate(scaled[::-1])[::-1], 1.0)
    return adjusted


class JointQValues:
    """Benjamini and Hochberg's over several responses' tests together, which are seen one response at a time."""

    def __init__(self, responses: Iterable[Floats], most_tests: int) -> None:
        # So that many tests make a short table, their p-values are then rounded up, by 0.004% at most.
        self._grid = 2**16 if most_tests > _MOST_EXACT_TESTS else None
        levels, counts, waiting = np.empty(0), np.empty(0), list[Floats]()
        for neg_log10_p in chain(responses, [None]):
            waiting += [] if neg_log10_p is None else [self._rounded(neg_log10_p[~np.isnan(neg_log10_p)])]
            if neg_log10_p is None or sum(map(len, waiting)) > _MOST_EXACT_TESTS:
                levels, places = np.unique(np.concatenate([levels, *waiting]), return_inverse=True)
                weights = np.append(counts, np.ones(len(places) - len(counts)))
                counts, waiting = np.bincount(places, weights).astype(np.float64), []
        self._levels, self._n_tests = levels, int(counts.sum())
        scaled = p_values(levels) * self._n_tests / np.cumsum(counts[::-1])[::-1]
        # The last is for NaN, which sorts behind all numbers.
        self._q_values = np.append(np.minimum.accumulate(scaled), np.nan)

    def of(self, neg_log10_p: Floats, correction: str | None) -> Floats:
        found = self._q_values[np.searchsorted(self._levels, self._rounded(neg_log10_p))]
        return np.asarray(np.minimum(found * dependence_penalty(self._n_tests, correction), 1.0))

    def _rounded(self, neg_log10_p: Floats) -> Floats:
        return neg_log10_p if self._grid is None else np.floor(neg_log10_p * self._grid) / self._grid
