"""The two sides of the product: some variables with their scores."""

from collections.abc import Iterator
from functools import cache, partial
from itertools import pairwise

import numpy as np

from cpcscreen.engine.kernels.array_types import Array, Bools, Floats, Ints
from cpcscreen.engine.kernels.codes import COLLINEAR, OK, SPARE_SAMPLES, TOO_FEW
from cpcscreen.engine.kernels.deciles import scores_on_own_samples
from cpcscreen.engine.kernels.gap_patterns import group_by_gaps
from cpcscreen.engine.kernels.linear_scores import residuals
from cpcscreen.engine.kernels.model import no_own_covariates
from cpcscreen.engine.kernels.numerics.rows import normalise, squared_lengths
from cpcscreen.engine.kernels.numerics.structs import as_doubles


def by_gaps(values: Array) -> Iterator[tuple[Ints, Ints]]:
    """Each group of rows that have the same samples, and those samples."""
    if len(values):
        patterns = group_by_gaps(values, no_own_covariates(values))
        for start, stop in pairwise(patterns.starts.tolist()):
            yield patterns.features[start:stop], np.flatnonzero(~np.isnan(values[patterns.features[start]]))


def decile_scores(values: Array, covariates: Floats) -> Array:
    """A record for each row. One with gaps is fitted on its own samples, and scores 0 elsewhere."""
    out = np.zeros(len(values), [("scores", "f8", (values.shape[1],)), ("status", "i8")])
    scores, status = scores_on_own_samples(values, covariates)
    status[np.count_nonzero(values == values, axis=1) <= len(covariates) + SPARE_SAMPLES] = TOO_FEW
    out["status"], out["scores"] = np.where(normalise(scores) | (status != OK), status, COLLINEAR), scores
    return out


class Side:
    """Only the variables that can be tested. `places` are theirs among those that were given."""

    def __init__(self, values: Array, scores: Floats, is_ok: Bools, lengths: Floats | None = None) -> None:
        kept = slice(None) if is_ok.all() else is_ok
        self.places, self.values, self.scores = np.flatnonzero(is_ok), values[kept], as_doubles(scores[kept])
        # Of linear scores, before they were made 1.
        self.lengths = None if lengths is None else lengths[kept]
        # The sum of the scores' fourth powers: 1 / k where k samples carry them all.
        self.peakedness = squared_lengths(self.scores**2)
        self.singles = cache(partial(np.asarray, self.scores, np.float32))
        self.gap_patterns = cache(partial(_gap_patterns, self.values))

    def __len__(self) -> int:
        return len(self.places)

    def distinct_pairs(self, rows: Ints, columns: Ints) -> tuple[Ints, Ints, Ints]:
        """Their rows and columns, and the place of each given pair among them.

        Columns of this side that have the same values count as one. Of real variants, nearly half repeat a neighbour.
        """
        twins, firsts = np.zeros(len(self), np.int64), dict[bytes, int]()
        used = np.flatnonzero(np.bincount(columns))
        twins[used] = [firsts.setdefault(self.values[column].tobytes(), column) for column in used.tolist()]
        keys, places = np.unique(rows * len(self) + twins[columns], return_inverse=True)
        return keys // len(self), keys % len(self), places

    @classmethod
    def of_deciles(cls, values: Array, scored: Array) -> "Side":
        return cls(values, scored["scores"], scored["status"] == OK)

    @classmethod
    def linear(cls, values: Array, design: Floats) -> "Side":
        found = residuals(values, design)
        status = found.summary.status(found.lengths**2, len(design) + SPARE_SAMPLES)
        return cls(values, found.scores, status == OK, found.lengths)


def _gap_patterns(values: Array) -> Ints:
    labels = np.zeros(len(values), np.int64)
    for label, (rows, _) in enumerate(by_gaps(values)):
        labels[rows] = label
    return labels


def groups_of(labels: Ints) -> list[Ints]:
    """The positions that have each label."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(labels) else []


def in_batches(positions: Ints, n_samples: int) -> Iterator[Ints]:
    """So few pairs that their rows stay in the processor's cache."""
    size = max(2**16 // n_samples, 1)
    return (positions[start : start + size] for start in range(0, len(positions), size))
