"""A variable's scores, summed over the deciles, and the design that they are orthogonal to."""

import math

import numpy as np

from cpcscreen.engine.kernels.array_types import Floats, Ints
from cpcscreen.engine.kernels.codes import DECILES, OK, SPARE_SAMPLES, SPLIT, TOO_FEW
from cpcscreen.engine.kernels.gap_patterns import design_for
from cpcscreen.engine.kernels.model import no_own_covariates
from cpcscreen.engine.kernels.numerics.algebra import add_multiple
from cpcscreen.engine.kernels.numerics.jit import kernel
from cpcscreen.engine.kernels.numerics.lanes import LANES
from cpcscreen.engine.kernels.solver.design import Design, Workspace, new_design, new_workspace
from cpcscreen.engine.kernels.solver.quantile import fit

_LEVELS = np.array(DECILES)


class Basis:
    """The intercept and some columns (given as rows), made orthonormal in that order. Redundant ones are dropped."""

    def __init__(self, columns: Floats) -> None:
        self.columns = np.ascontiguousarray(columns)
        most, n = len(columns) + 1, columns.shape[1]
        self._work = new_workspace(n, most)
        own = no_own_covariates(np.empty((1, n)))
        self._design = design_for(0, np.arange(n), True, self.columns, own, new_design(n, most), self._work)
        self.rows: Floats = self._design.columns[: self._design.q, :n].copy()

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
            _replace_by_scores(scores, _LEVELS, SPLIT, self._design, self._work, status)
        return scores[:, :n], status


@kernel
def _replace_by_scores(rows: Floats, levels: Floats, ties: int, design: Design, work: Workspace, status: Ints) -> None:
    x, length = np.zeros(rows.shape[1]), len(work.scores)
    for row in range(len(rows)):
        for i in range(design.n):
            x[i], rows[row, i] = rows[row, i], 0.0
        for level in levels:
            status[row] = fit(design, x, level, ties, work)[0]
            if status[row] != OK:
                break
            add_multiple(rows[row], 1 / math.sqrt(level * (1 - level)), work.scores, length)
