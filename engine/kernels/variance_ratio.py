"""The variance of a.b under the response's model, over that under shuffling: sum(v b^2) / mean(v).

v is the model's variance of a at each sample. The ratio is over 1 where a feature varies most in the samples
where the response does, and then counts in full. Under 1 it counts only beyond its standard error, and the
farther the tail, the more standard errors: a few samples may be all that it rests on.
"""

import numpy as np

from cpcscreen.engine.kernels.array_types import Floats
from cpcscreen.engine.kernels.numerics.algebra import combine, project
from cpcscreen.engine.kernels.numerics.jit import hot, kernel
from cpcscreen.engine.kernels.numerics.lanes import LANES, load, splat, store, total
from cpcscreen.engine.kernels.numerics.rows import padded_rows
from cpcscreen.engine.kernels.numerics.structs import Struct, zeros
from cpcscreen.engine.kernels.responses.fitting import Fitted

_LEAST = 0.5


class VarianceRatio(Struct):
    def __init__(self, fitted: Fitted) -> None:
        design, means, squares = fitted.design, fitted.means, fitted.mean_squares
        self.rank, self.n = rank, n = design.shape
        overall = (squares - means**2).sum(axis=0)
        if len(means) > 1:
            # With the reference group's, so that it cannot matter which group that is.
            overall = overall + squares.sum(axis=0) - means.sum(axis=0) ** 2
        self.is_even = int(rank == len(means) == 1 and np.ptp(overall) == np.ptp(design) == 0)
        # The response's fit takes from b its weighted fit on the design. `left` is what that leaves of shuffled scores.
        fitter = np.linalg.solve((overall * design) @ design.T + 1e-10 * np.eye(rank), overall * design)
        left = (1 + (design * (fitter @ fitter.T @ design - 2 * fitter)).sum(axis=0)) / (n - rank)
        self.design, self.fitter, self.means, self.squares = map(padded_rows, (design, fitter, means, squares))
        self.overall, self.left, self.is_sample = padded_rows(np.array([overall, left, np.ones(n)]))
        super().__init__()

    def of(self, b: Floats, weights: Floats, z_squared: Floats) -> Floats:
        """`weights` has each feature's direction among the response's columns."""
        if self.is_even:
            return np.ones(len(b))
        ratio, spread, fourth_powers = sums = np.empty((3, len(b)))
        _fill_sums(self, b, weights, weights**2, zeros(3, len(self.left)), np.empty(self.rank), sums)
        error = np.sqrt(spread * np.maximum(fourth_powers - 1 / self.n, 0))
        # Without covariates, shuffling is exact.
        doubted = np.clip(ratio + error * np.maximum(z_squared / 4, 1), _LEAST if self.rank > 1 else 1, 1)
        return np.asarray(np.where(ratio > 1, ratio, doubted))


@kernel
def _fill_sums(
    model: VarianceRatio, b: Floats, weights: Floats, squared_weights: Floats, scratch: Floats, fit: Floats, out: Floats
) -> None:
    """For each feature: the ratio, the variance of v / mean(v), and the sum of b^4."""
    x, fitted, length, n_columns = scratch[0], scratch[1], len(model.left), len(model.means)
    variances = model.overall if n_columns == 1 else scratch[2]
    scale, spread = _scale_and_spread(model, variances)
    for row in range(len(b)):
        if n_columns > 1:
            combine(model.squares, squared_weights[row], n_columns, variances, length)
            combine(model.means, weights[row], n_columns, fitted, length)
            for start in range(0, length, LANES):
                store(variances, start, load(variances, start) - load(fitted, start) * load(fitted, start))
            scale, spread = _scale_and_spread(model, variances)
        for i in range(model.n):
            x[i] = b[row, i]
        project(model.fitter, x, model.rank, fit, length)
        combine(model.design, fit, model.rank, fitted, length)
        weighted = fourth_powers = splat(0.0)
        for start in range(0, length, LANES):
            score = load(x, start)
            residual = score - load(fitted, start)
            weighted += residual * residual * load(variances, start)
            fourth_powers += (score * score) * (score * score)
        out[0, row], out[1, row], out[2, row] = total(weighted) / scale, spread, total(fourth_powers)


@hot
def _scale_and_spread(model: VarianceRatio, variances: Floats) -> tuple[float, float]:
    unweighted = weighted = squares = splat(0.0)
    for start in range(0, len(variances), LANES):
        unweighted += load(variances, start)
        weighted += load(variances, start) * load(model.left, start)
    mean, scale = total(unweighted) / model.n, max(total(weighted), 1e-300)
    for start in range(0, len(variances), LANES):
        deviation = (load(variances, start) - mean * load(model.is_sample, start)) * (1 / scale)
        squares += deviation * deviation
    return scale, total(squares) / model.n
