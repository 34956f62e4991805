"""Products of matrices whose rows are features.

BLAS would be quicker, but its sums depend on the shapes, so a result would depend on its block.
"""

import numpy as np

from cpcscreen.engine.kernels.array_types import Floats
from cpcscreen.engine.kernels.numerics.algebra import dot
from cpcscreen.engine.kernels.numerics.jit import kernel
from cpcscreen.engine.kernels.numerics.lanes import LANES


def products(left: Floats, right: Floats) -> Floats:
    """left @ right.T"""
    out = np.empty((len(left), len(right)))
    _products(np.ascontiguousarray(left), np.ascontiguousarray(right), out)
    return out


def squared_lengths(rows: Floats) -> Floats:
    return np.asarray(np.square(rows, order="C").sum(axis=1))


def unit_rows(rows: Floats) -> Floats:
    """Each row with a length of 1, or as zeros if it is only what rounding left of numbers near 1."""
    lengths = np.sqrt(squared_lengths(rows))
    return np.asarray(rows / np.where(lengths > 1e-8, lengths, np.inf)[:, None])


def without(rows: Floats, basis: Floats) -> Floats:
    """Each row less its least-squares fit on some orthonormal rows."""
    return rows - products(products(rows, basis), basis.T) if len(basis) else rows


@kernel
def _products(left: Floats, right: Floats, out: Floats) -> None:
    n = left.shape[1]
    whole = n - n % LANES
    for row in range(len(left)):
        for column in range(len(right)):
            result = dot(left[row], right[column], whole) if whole else 0.0
            for i in range(whole, n):
                result += left[row, i] * right[column, i]
            out[row, column] = result
