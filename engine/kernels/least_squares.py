"""Least squares of many features on one design. It needs no compiler, so a job can be planned with it."""

from typing import NamedTuple

import numpy as np

from cpcscreen.engine.kernels.array_types import Floats


def design_of(covariates: Floats) -> Floats:
    """Orthonormal rows that span the intercept and the covariates."""
    shifted = covariates - covariates[:, :1]
    scaled = shifted / np.maximum(np.abs(shifted).max(axis=1, keepdims=True), 1e-300)
    return orthonormal(np.vstack([np.ones(covariates.shape[1]), scaled]))


def orthonormal(rows: Floats) -> Floats:
    _, sizes, vectors = np.linalg.svd(rows, full_matrices=False)
    return np.asarray(vectors[sizes > 1e-9 * sizes[0]])


class Squares(NamedTuple):
    """For each feature: its coefficients on the terms' directions, and the sum of its squared residuals."""

    along: Floats
    residual: Floats

    @property
    def explained(self) -> Floats:
        return np.asarray((self.along**2).sum(axis=1))


class Terms:
    """Some terms (rows) beside a design.

    `directions` is what they add to it, made orthonormal, and `columns` is the two together. `mixing` turns
    coefficients on the directions into the terms' slopes. Where terms are dependent, as all groups' indicators are,
    those have the least length.
    """

    def __init__(self, design: Floats, terms: Floats) -> None:
        mixing, sizes, directions = np.linalg.svd(terms - terms @ design.T @ design, full_matrices=False)
        directions = directions[kept := sizes > 1e-9 * np.linalg.norm(terms)]
        # One pass leaves them less than orthogonal if little was left of the terms.
        self.directions: Floats = directions - directions @ design.T @ design
        self.columns, self.mixing = np.vstack([design, self.directions]), mixing[:, kept] / sizes[kept]
        self.rank, self.freedom = len(design), design.shape[1] - len(self.columns)

    def fit(self, values: Floats) -> Squares:
        """Not by BLAS, whose sums depend on the shapes, and so on the block."""
        centred = values - values.mean(axis=1, keepdims=True)
        coefficients = np.einsum("fi,ki->fk", centred, self.columns)
        residuals = centred - np.einsum("fk,ki->fi", coefficients, self.columns)
        return Squares(coefficients[:, self.rank :], np.einsum("fi,fi->f", residuals, residuals))

    def slopes(self, along: Floats) -> Floats:
        return np.asarray(np.einsum("fk,tk->ft", along, self.mixing))
