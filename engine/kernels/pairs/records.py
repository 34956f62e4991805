"""What the tasks of a job of pairs are given, and what they give back. It needs no compiler."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cpcscreen.engine.kernels.array_types import Array, Floats, Ints

# A kept pair has `n_tested` 0. Any other record sums up a response in one tile: it has its best pair there, the
# number of its pairs, and their terms of the Cauchy combination. `log_p` is NaN until the best pair needs one.
PAIR = np.dtype(
    [(name, "i8") for name in ("response", "feature", "n_tested")]
    + [(name, "f8") for name in ("rho", "log_p", "effect", "cauchy")]
)


@dataclass(frozen=True)
class PairModel:
    covariates: Floats  # columns x n, independent, and without the intercept
    is_linear: bool
    keep_p: float
    # Without a window, every pair with a p-value up to this is found. It is at least `keep_p`.
    level: float

    @property
    def dimensions(self) -> int:
        return len(self.covariates.T) - len(self.covariates) - 1


def pair_records(rows: Ints, columns: Ints, rho: Floats, log_p: Floats) -> Array:
    records = np.zeros(len(rows), PAIR)
    records["response"], records["feature"], records["rho"], records["log_p"] = rows, columns, rho, log_p
    return records


def summed_up(records: Array) -> Array:
    """One for each response. Its best pair has the least p-value, or else the largest |rho|, and else comes first."""
    order = np.argsort(records["response"], kind="stable")
    is_first, is_best = np.diff(records["response"][order], prepend=-1) > 0, np.ones(len(order), bool)
    firsts, places = np.flatnonzero(is_first), np.cumsum(is_first) - 1
    for key in (np.fmin(records["log_p"], 1), -np.abs(records["rho"]), records["feature"]) if len(order) else ():
        key = np.where(is_best, key[order], np.inf)
        is_best = key == np.minimum.reduceat(key, firsts)[places]
    best = records.take(order[is_best])
    for name in ("n_tested", "cauchy"):
        best[name] = np.bincount(places, records[name][order])
    return best


def cauchy_terms(log_p: Floats) -> Floats:
    """Liu and Xie (2020). Uncapped, one p-value near 1 would cancel one near 0."""
    return np.asarray(1 / np.tan(np.pi * np.clip(np.exp(log_p), 1e-290, 0.99)))


def combined_p(summaries: Array) -> Floats:
    return np.asarray(np.arctan2(1, summaries["cauchy"] / summaries["n_tested"]) / np.pi)


class Intervals(NamedTuple):
    """On one line, along which the chromosomes lie far apart. Both ends are included."""

    starts: Ints
    ends: Ints

    def part(self, some: slice | Array) -> "Intervals":
        return Intervals(self.starts[some], self.ends[some])

    def count_meeting(self, others: "Intervals") -> Ints:
        """For each of these, how many of the others it meets."""
        begun = np.searchsorted(np.sort(others.starts), self.ends, side="right")
        return np.asarray(begun - np.searchsorted(np.sort(others.ends), self.starts))

    def meeting(self, others: "Intervals") -> tuple[Ints, Ints]:
        """Each pair of one of these and one of the others that meet."""
        order, longest = np.argsort(others.starts, kind="stable"), (others.ends - others.starts).max(initial=0)
        firsts = np.searchsorted(others.starts[order], self.starts - longest)
        counts = np.searchsorted(others.starts[order], self.ends, side="right") - firsts
        rows = np.repeat(np.arange(len(counts)), counts)
        columns = order[np.arange(len(rows)) + np.repeat(firsts - np.cumsum(counts) + counts, counts)]
        meets = others.ends[columns] >= self.starts[rows]
        return rows[meets], columns[meets]
