"""Products of matrices whose rows are features.

BLAS would be quicker, but its sums depend on the shapes, so a result would depend on its block.
"""

import math

import numpy as np

from cpcscreen.engine.kernels.array_types import Bools, Floats, Ints
from cpcscreen.engine.kernels.numerics.algebra import dot
from cpcscreen.engine.kernels.numerics.jit import hot, kernel
from cpcscreen.engine.kernels.numerics.lanes import LANES, padded
from cpcscreen.engine.kernels.numerics.structs import as_doubles, zeros


def products(left: Floats, right: Floats) -> Floats:
    """left @ right.T"""
    _products(as_doubles(left), as_doubles(right), out := np.empty((len(left), len(right))))
    return out


def paired_products(left: Floats, rows: Ints, right: Floats, columns: Ints) -> Floats:
    """(left @ right.T)[rows, columns]"""
    _paired(as_doubles(left), rows, as_doubles(right), columns, out := np.empty(len(rows)))
    return out


def mixtures(weights: Floats, rows: Floats) -> Floats:
    """weights @ rows"""
    _mix(as_doubles(weights), as_doubles(rows), out := np.zeros((len(weights), rows.shape[1])))
    return out


def squared_lengths(rows: Floats) -> Floats:
    _square(as_doubles(rows), out := np.empty(len(rows)))
    return out


def unit_rows(rows: Floats) -> Floats:
    """Each row with a length of 1, or as zeros if it is only what rounding left of numbers near 1."""
    normalise(units := np.array(rows, np.float64, order="C"))
    return units


def normalise(rows: Floats) -> Bools:
    """As `unit_rows`, in place. Return which rows are not zeros."""
    _normalise(rows, has_length := np.empty(len(rows), bool))
    return has_length


def without(rows: Floats, design: Floats) -> Floats:
    """Each row less its least-squares fit on a design, whose rows are orthonormal."""
    return rows - mixtures(products(rows, design), design) if len(design) else rows


def padded_rows(rows: Floats) -> Floats:
    out = zeros(len(rows), padded(rows.shape[1]))
    out[:, : rows.shape[1]] = rows
    return out


@hot
def _inner(left: Floats, right: Floats) -> float:
    whole = len(left) & -LANES
    result = dot(left, right, whole)
    for i in range(whole, len(left)):
        result += left[i] * right[i]
    return result


@kernel
def _products(left: Floats, right: Floats, out: Floats) -> None:
    for row in range(len(left)):
        for column in range(len(right)):
            out[row, column] = _inner(left[row], right[column])


@kernel
def _paired(left: Floats, rows: Ints, right: Floats, columns: Ints, out: Floats) -> None:
    for k in range(len(rows)):
        out[k] = _inner(left[rows[k]], right[columns[k]])


@kernel
def _square(rows: Floats, out: Floats) -> None:
    for row in range(len(rows)):
        out[row] = _inner(rows[row], rows[row])


@kernel
def _normalise(rows: Floats, has_length: Bools) -> None:
    for row in range(len(rows)):
        length = math.sqrt(_inner(rows[row], rows[row]))
        has_length[row] = length > 1e-8
        factor = 1 / length if length > 1e-8 else 0.0
        for i in range(rows.shape[1]):
            rows[row, i] *= factor


@kernel
def _mix(weights: Floats, rows: Floats, out: Floats) -> None:
    for row in range(len(weights)):
        for k in range(len(rows)):
            weight = weights[row, k]
            for i in range(rows.shape[1]):
                out[row, i] += weight * rows[k, i]
