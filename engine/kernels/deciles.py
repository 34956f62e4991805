"""A variable's scores, summed over the deciles, and the design that they are orthogonal to."""

import math

import numpy as np

from cpcscreen.engine.kernels.array_types import Floats, Ints
from cpcscreen.engine.kernels.codes import DECILES, OK, SPARE_SAMPLES, SPLIT, TOO_FEW
from cpcscreen.engine.kernels.gap_patterns import design_on
from cpcscreen.engine.kernels.numerics.algebra import add_multiple
from cpcscreen.engine.kernels.numerics.jit import kernel
from cpcscreen.engine.kernels.numerics.lanes import LANES
from cpcscreen.engine.kernels.solver.design import Design, Workspace
from cpcscreen.engine.kernels.solver.quantile import fit

_LEVELS = np.array(DECILES)


class Basis:
    """The intercept and some columns (given as rows), made orthonormal in that order. Redundant ones are dropped."""

    def __init__(self, columns: Floats) -> None:
        self.columns = np.ascontiguousarray(columns)
        self._design, self._work = design_on(self.columns)
        self.rows: Floats = self._design.columns[: self._design.q, : columns.shape[1]].copy()

    def __len__(self) -> int:
        return len(self.rows)

    def extended(self, columns: Floats) -> "Basis":
        return Basis(np.vstack([self.columns, columns])) if len(columns) else self

    def decile_scores(self, values: Floats) -> tuple[Floats, Ints]:
        """The scores and the status of each row of `values`, which has no NaN."""
        count, n = values.shape
        scores, status = np.zeros((count, n + LANES)), np.full(count, TOO_FEW)
        if n >= len(self) + SPARE_SAMPLES:
            scores[:, :n] = values
            _replace_by_scores(scores, np.zeros(n + LANES), _LEVELS, SPLIT, self._design, self._work, status)
        return scores[:, :n], status


@kernel
def _replace_by_scores(rows: Floats, x: Floats, levels: Floats, ties: int, design: Design, work: Workspace, status: Ints) -> None:
    length = len(work.scores)
    for row in range(len(rows)):
        for i in range(design.n):
            x[i], rows[row, i] = rows[row, i], 0.0
        for level in levels:
            status[row] = fit(design, x, level, ties, work)[0]
            if status[row] != OK:
                break
            add_multiple(rows[row], 1 / math.sqrt(level * (1 - level)), work.scores, length)
