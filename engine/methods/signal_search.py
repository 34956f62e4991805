"""The search of composite-joint, which sees only statistics. docs/statistics.md has it in words.

Forward, it picks the best feature while that passes. Backward, it tries each pick again given the others. Those steps
screen a shortlist, and a pass over all features then confirms that nothing else would be picked.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from cpcscreen.engine.kernels.codes import OK
from cpcscreen.engine.kernels.model import with_fields
from cpcscreen.storage.arrays import Array, Floats, Ints

# What a pass over all features adds to the shortlist, and what each pick adds of the features that are most like it.
SHORTLIST, _MOST_NEIGHBOURS = 1500, 500
_SWEEPS = 3
# Neighbours are correlated so much. They must hold so much of all the weight, and a signal so much of theirs.
_ALIKE, _OF_ALL, _OF_THEIRS = 0.5, 0.9, 0.95


class Screens(Protocol):
    """`among` has the positions of some features in rising order, or is None for all."""

    def given(self, picks: list[int], among: Ints | None) -> Array:
        """The statistics, with no status OK for the picks."""

    def likeness(self, picks: list[int], among: Ints | None) -> Floats:
        """Features x picks."""

    def finished(self, pick: int, others: list[int]) -> Array:
        """Its statistics alone, with its full effect."""


class Found(NamedTuple):
    # With the fields `step`, `signal` and `weight`.
    statistics: Array
    # Whether there was no room for a feature that passed.
    is_cut_short: bool


class Search:
    def __init__(self, screens: Screens, level: float, most_picks: int) -> None:
        self._screens, self._most_picks = screens, most_picks
        self._whole = screens.given([], None)
        self._log_level = math.log(level / max(int(np.count_nonzero(self._whole["status"] == OK)), 1))
        self._shortlist, self._known = np.empty(0, np.int64), dict[frozenset[int], Array]()

    def run(self) -> Found:
        picks, tried = list[int](), set[frozenset[int]]()
        while self._can_add(self._whole, picks) and frozenset(picks) not in tried:
            tried.add(before := frozenset(picks))
            self._widen(_first(self._whole["log_p"], SHORTLIST), picks)
            picks = self._forward(picks)
            if len(self._shortlist) < np.count_nonzero(self._whole["status"] == OK) + len(before):
                alike = self._screens.likeness(picks, None).T
                self._widen(
                    np.concatenate([_first(np.where(one >= _ALIKE, -one, np.nan), _MOST_NEIGHBOURS) for one in alike])
                )
            if frozenset(picks := self._backward(picks)) != before:
                self._whole = self._screens.given(picks, None)
        is_cut_short = len(picks) == self._most_picks and self._best(self._whole, len(picks) + 1) is not None
        return Found(self._with_signals(picks), is_cut_short)

    def _widen(self, features: Ints, picks: list[int] | None = None) -> None:
        """With `picks`, the last pass over all features was given those."""
        if len(shortlist := np.union1d(self._shortlist, features)) > len(self._shortlist):
            self._shortlist, self._known = shortlist, {}
        if picks is not None:
            self._known[frozenset(picks)] = self._whole[self._shortlist]

    def _given(self, picks: list[int]) -> Array:
        if (key := frozenset(picks)) not in self._known:
            self._known[key] = self._screens.given(picks, self._shortlist)
        return self._known[key]

    def _best(self, statistics: Array, step: int) -> int | None:
        """Its place among these, if it passes as that step's pick. Among equal p-values |z| decides."""
        passing = np.flatnonzero(statistics["log_p"] <= self._log_level + math.log(step))
        order = np.lexsort([-np.abs(statistics["z"][passing]).round(9), statistics["log_p"][passing].round(9)])
        return int(passing[order[0]]) if len(passing) else None

    def _can_add(self, statistics: Array, picks: list[int]) -> bool:
        return len(picks) < self._most_picks and self._best(statistics, len(picks) + 1) is not None

    def _forward(self, picks: list[int]) -> list[int]:
        while len(picks) < self._most_picks and (best := self._best(self._given(picks), len(picks) + 1)) is not None:
            picks = [*picks, int(self._shortlist[best])]
        return picks

    def _backward(self, picks: list[int]) -> list[int]:
        for _ in range(_SWEEPS):
            for pick in (before := picks):
                best = self._best(self._given(_without(picks, pick)), len(picks))
                place = picks.index(pick)
                picks = [*picks[:place], *([] if best is None else [int(self._shortlist[best])]), *picks[place + 1 :]]
            if picks == before:
                break
        return picks

    def _with_signals(self, picks: list[int]) -> Array:
        out = with_fields(self._whole, ("step", "i4"), ("signal", "i4"), "weight")
        if not picks:
            return out
        names = list(self._whole.dtype.names or ())
        for step, pick in enumerate(picks, 1):
            (record,) = self._screens.finished(pick, _without(picks, pick))
            for name in names:
                out[name][pick] = record[name]
            out["step"][pick] = step
        weights = np.array([self._weights(_without(picks, pick)) for pick in picks])
        # A feature stands in for one pick only, so that no two signals can owe their claim to the same one.
        neighbours = np.where(self._screens.likeness(picks, self._shortlist).T >= _ALIKE, weights, 0.0)
        neighbours[np.arange(len(picks))[:, None] != neighbours.argmax(axis=0)] = 0.0
        n_signals = 0
        for k in np.argsort(out["log_p"][picks], kind="stable"):
            if len(members := _signal(neighbours[k], int(np.searchsorted(self._shortlist, picks[k])))):
                n_signals += 1
                out["signal"][self._shortlist[members]], out["weight"][self._shortlist[members]] = (
                    n_signals,
                    weights[k, members],
                )
        return out

    def _weights(self, others: list[int]) -> Floats:
        """Of the shortlist. The other features are unlike the pick, so their p-values given it serve for the sum."""
        from scipy.special import logsumexp, ndtri_exp

        log_p = self._whole["log_p"].copy()
        log_p[self._shortlist] = self._given(others)["log_p"]
        logs = np.where(np.isnan(log_p), -np.inf, ndtri_exp(log_p - math.log(2)) ** 2 / 2)
        return np.asarray(np.exp(logs[self._shortlist] - logsumexp(logs)))


def _signal(weights: Floats, lead: int) -> Ints:
    """The fewest neighbours that hold most of their weight, or none if the weight lies elsewhere."""
    if not (weights.sum() >= _OF_ALL and weights[lead] > 0):
        return np.empty(0, np.int64)
    ordered = np.sort(weights)[::-1]
    least = ordered[np.searchsorted(np.cumsum(ordered), _OF_THEIRS * weights.sum())]
    # Features that cannot be told apart are all in or all out.
    return np.union1d(np.flatnonzero(weights >= least * (1 - 1e-6)), [lead])


def _first(keys: Floats, count: int) -> Ints:
    """The positions of the least keys. NaN is none."""
    return np.argsort(keys, kind="stable")[: min(count, int(np.count_nonzero(~np.isnan(keys))))]


def _without(picks: list[int], pick: int) -> list[int]:
    return [other for other in picks if other != pick]
