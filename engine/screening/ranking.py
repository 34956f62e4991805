"""Ordering features, and adjusting their p-values."""

import math

import numpy as np

from cpcscreen.engine.kernels.codes import OK
from cpcscreen.engine.planning.methods import Method
from cpcscreen.storage.arrays import Array, Floats, Ints
from cpcscreen.storage.stores.result_store import Ranking

# Statistics closer than this are equal but for rounding.
EQUAL = 1e-10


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


def _order_by_p(log_p: Floats, z: Floats) -> tuple[Ints, Ints]:
    """As `order_with_ties`. Among equal p-values, as at the smallest possible one, |z| decides."""
    key = np.zeros(len(z), np.int64)
    for strength in (-log_p, np.abs(z)):
        order, ranks = order_with_ties(strength)
        key[order] = key[order] * (len(z) + 1) + ranks
    order = np.argsort(key, kind="stable")
    return order, np.searchsorted(key[order], key[order]) + 1


def rank_features(statistics: Array, method: Method, picks: Ints | None = None) -> Ranking:
    """One response's columns, best first. The `picks` of a joint method lead, and unranked features trail."""
    is_ok = statistics["status"] == OK
    competing = is_ok.copy()
    picks = np.empty(0, np.int64) if picks is None else picks
    competing[picks] = False
    if method.models_response:
        order, ranks = _order_by_p(statistics["log_p"][competing], statistics["z"][competing])
    else:
        order, ranks = order_with_ties(np.abs(statistics["z" if method.has_test else "rho"][competing]))
    rows = np.concatenate([picks, np.flatnonzero(competing)[order], np.flatnonzero(~is_ok)], dtype=np.int32)
    rank = np.zeros(len(rows), np.int32)
    rank[: len(picks)] = np.arange(1, len(picks) + 1)
    rank[len(picks) : len(picks) + len(ranks)] = len(picks) + ranks
    del order, ranks  # this is where a large job's memory peaks
    neg_log10_p = statistics["log_p"][rows] / -math.log(10) + 0.0
    ranking = {name: statistics[name][rows] for name in statistics.dtype.names or () if name not in ("log_p", "q")}
    return {
        "row": rows,
        "rank": rank,
        "neg_log10_p": neg_log10_p,
        **ranking,
    }


def p_values(neg_log10_p: Floats) -> Floats:
    return np.asarray(np.exp(-math.log(10) * neg_log10_p))


def dependence_penalty(n_tests: int, correction: str | None) -> float:
    return float(np.sum(1 / np.arange(1, n_tests + 1))) if correction == "by" else 1.0


def q_values(neg_log10_p: Floats, correction: str | None) -> Floats:
    """Benjamini-Hochberg or -Yekutieli adjusted p-values. NaN is no test, and does not count as one."""
    n_tests = int(np.count_nonzero(~np.isnan(neg_log10_p)))
    order = np.argsort(-neg_log10_p)[:n_tests]
    scaled = p_values(neg_log10_p[order]) * (n_tests * dependence_penalty(n_tests, correction))
    scaled /= np.arange(1, n_tests + 1)
    adjusted = np.full(len(neg_log10_p), np.nan)
    adjusted[order] = np.minimum(np.minimum.accumulate(scaled[::-1])[::-1], 1.0)
    return adjusted
