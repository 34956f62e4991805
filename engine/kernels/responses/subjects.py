"""Samples that share a subject."""

import numpy as np

from cpcscreen.engine.kernels.array_types import Floats, Ints


class Subjects:
    def __init__(self, codes: Ints) -> None:
        self._order = np.argsort(codes, kind="stable")
        _, self._starts, self._sizes = np.unique(codes[self._order], return_index=True, return_counts=True)

    def __len__(self) -> int:
        return len(self._sizes)

    def sums(self, rows: Floats) -> Floats:
        return np.add.reduceat(np.ascontiguousarray(rows[:, self._order]), self._starts, axis=1)

    def means(self, rows: Floats) -> Floats:
        return np.asarray(self.sums(rows) / self._sizes)
