"""Huber's regression of each feature on a design: the source of the column `effect`."""

import math

import numpy as np

from cpcscreen.engine.kernels.array_types import Floats
from cpcscreen.engine.kernels.numerics.algebra import cholesky, cholesky_solve, combine, dot
from cpcscreen.engine.kernels.numerics.jit import hot, kernel
from cpcscreen.engine.kernels.numerics.lanes import LANES, clip, load, magnitude, splat, store
from cpcscreen.engine.kernels.numerics.order_statistics import select
from cpcscreen.engine.kernels.numerics.rows import products, without

# Residuals count in full up to this many times their median size, which is two standard deviations of normal noise.
_REACH = 3.0
# So many always do: a gene that is on in a quarter of the samples has no outliers, however small it is in the rest.
_WITHIN_REACH = 0.9
_FARTHEST = 1e100


def huber_slopes(values: Floats, design: Floats, terms: Floats) -> Floats:
    """Features x terms: the slopes on some terms (rows), adjusted for an orthonormal design.

    Where the terms and the design are dependent, as indicators of all groups are, the slopes have the least length.
    """
    mixing, sizes, directions = np.linalg.svd(without(terms, design), full_matrices=False)
    kept = sizes > 1e-9 * np.linalg.norm(terms)
    basis = np.zeros((len(design) + kept.sum(), LANES * math.ceil(values.shape[1] / LANES)))
    basis[:, : values.shape[1]] = np.vstack([design, directions[kept]])
    coefficients = np.empty((len(values), len(basis)))
    _fit_all(np.ascontiguousarray(values), basis, np.zeros((4, basis.shape[1])), np.zeros((len(basis),) * 2), np.zeros(len(basis)), coefficients)
    return products(coefficients[:, len(design) :], mixing[:, kept] / sizes[kept])


@kernel
def _fit_all(values: Floats, basis: Floats, scratch: Floats, square: Floats, step: Floats, out: Floats) -> None:
    n, size = values.shape[1], len(basis)
    target = scratch[3]
    for row in range(len(values)):
        unit = _standardise(values[row], target, scratch[0], scratch[1])
        for j in range(size):
            out[row, j] = 0.0
        if unit > 0:
            # The first fit is rough, and serves to measure the noise without the effect in it.
            _reweigh(target, basis, 1.0, 1e-3 * math.sqrt(n), out[row], scratch, square, step)
            reach = max(_reach(scratch[0], target, n, scratch[1], scratch[2]), 1e-6)
            _reweigh(target, basis, reach, 1e-8 * reach * math.sqrt(n), out[row], scratch, square, step)
        for j in range(size):
            out[row, j] *= unit


@hot
def _standardise(x: Floats, target: Floats, sizes: Floats, scratch: Floats) -> float:
    """Write x less its median to `target`, in the unit that is returned. Infinities become the finite extremes."""
    n, low, high = len(x), math.inf, -math.inf
    for i in range(n):
        if math.isfinite(x[i]):
            low, high = min(low, x[i]), max(high, x[i])
    if not low < high:
        return math.nan
    for i in range(n):
        target[i] = min(max(x[i], low), high)
    centre = select(target, n, (n - 1) // 2, scratch)[0] / 2 + select(target, n, n // 2, scratch)[0] / 2
    for i in range(n):
        target[i] -= centre
        sizes[i] = abs(target[i])
    # FPKM tables hold values such as 3e-40, which are zero for the purpose of a scale.
    negligible = 1e-18 * select(sizes, n, n - 3, scratch)[0]
    for i in range(n):
        target[i] = target[i] if sizes[i] > negligible else 0.0
    unit = _reach(target, target, n, sizes, scratch)
    for i in range(n):
        target[i] = min(max(target[i] / unit, -_FARTHEST), _FARTHEST)
    return unit


@hot
def _reach(residuals: Floats, target: Floats, n: int, sizes: Floats, scratch: Floats) -> float:
    """Samples tied at the median have no say, or mostly zeros would mean no scale. One sample alone gives none."""
    count = 0
    for i in range(n):
        sizes[count] = abs(residuals[i])
        count += target[i] != 0
    if count < 2:
        return math.nan
    median = select(sizes, count, (count - 1) // 2, scratch)[0]
    return max(_REACH * median, select(sizes, count, int(_WITHIN_REACH * (count - 1)), scratch)[0])


@hot
def _reweigh(
    target: Floats, basis: Floats, reach: float, tolerance: float,
    coefficients: Floats, scratch: Floats, square: Floats, step: Floats,
) -> None:  # fmt: skip
    """Iteratively reweighted least squares. It treats all samples alike, so their order cannot matter."""
    size, length = basis.shape
    residuals, weights, weighted = scratch[0], scratch[1], scratch[2]
    moved = math.inf
    for _ in range(200):
        combine(basis, coefficients, size, residuals, length)
        for start in range(0, length, LANES):
            residual = load(target, start) - load(residuals, start)
            store(residuals, start, residual)
            store(weights, start, splat(reach) / clip(magnitude(residual), splat(reach), splat(math.inf)))
        if moved < tolerance:
            return
        for j in range(size):
            for start in range(0, length, LANES):
                store(weighted, start, load(weights, start) * load(basis[j], start))
            step[j] = dot(weighted, residuals, length)
            for k in range(j + 1):
                square[j, k] = dot(weighted, basis[k], length)
        cholesky(square, size, 1e-15)
        cholesky_solve(square, step, size)
        moved = 0.0
        for j in range(size):
            coefficients[j] += step[j]
            moved += step[j] ** 2
        moved = math.sqrt(moved)
