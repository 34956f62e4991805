"""Samples that share a subject."""

import numpy as np

from cpcscreen.engine.kernels.array_types import Floats, Ints


class Subjects:
    def __init__(self, codes: Ints) -> None:
        _, self._places, self.sizes = np.unique(codes, return_inverse=True, return_counts=True)
        self._order, self._starts = np.argsort(codes, kind="stable"), np.cumsum(self.sizes) - self.sizes

    def __len__(self) -> int:
        return len(self.sizes)

    def firsts(self, rows: Floats) -> Floats:
        return rows[:, self._order[self._starts]]

    def sums(self, rows: Floats) -> Floats:
        return np.add.reduceat(np.ascontiguousarray(rows[:, self._order]), self._starts, axis=1)

    def means(self, rows: Floats) -> Floats:
        return np.asarray(self.sums(rows) / self.sizes)

    def deviations(self, rows: Floats) -> Floats:
        """Each sample less its subject's mean."""
        return np.asarray(rows - self.means(rows)[:, self._places])


def changes(rows: Floats, sides: Ints) -> Floats:
    """Each subject's mean on its second side less that on its first. `sides` is twice the subject, plus 0 or 1."""
    cells, is_known = Subjects(sides), ~np.isnan(rows)
    with np.errstate(invalid="ignore"):
        means = cells.sums(np.where(is_known, rows, 0.0)) / cells.sums(is_known * 1.0)
        return np.ascontiguousarray(means[:, 1::2] - means[:, ::2])
