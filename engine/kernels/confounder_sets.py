"""Each feature's confounder set: the other features most correlated with it (after Ma, Li and Tsai 2017).

The set grows until no remaining feature has a significant partial correlation with the feature.
One large correlation settles that, so the near neighbours are tried first.
"""

import math
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from cpcscreen.engine.kernels.array_types import Array, Bools, Floats, Ints
from cpcscreen.engine.kernels.numerics.jit import inline, kernel
from cpcscreen.engine.kernels.numerics.lanes import BAND, band, less_bits, lowest_bit, magnitude

_TWINS = 1 - 1e-9
_EXPLAINED = 1e-9
_SPARE_NEIGHBOURS = 16
_TILE = 256
_VALUES_AT_ONCE = 2**21


class Vectors(Protocol):
    """All features' `correlation_vectors`."""

    def rows(self, features: Array) -> Array: ...
    def pieces(self, size: int) -> Iterator[tuple[int, Array]]: ...


def correlation_vectors(values: Floats, kind: str) -> Array:
    """Centred rows whose inner products give the correlation. A constant feature's is zero.

    Ranks are kept as whole numbers, so that their products are exact in any order of summation.
    """
    n = values.shape[1]
    if kind == "spearman":
        from scipy.stats import rankdata

        return np.asarray(2 * rankdata(values, axis=1) - (n + 1), np.float32 if n**3 < 3 * 2**24 else np.float64)
    if kind == "cc":
        median = np.sort(values, axis=1)[:, [math.ceil(n / 2) - 1]]
        sides = (values > median) * 1.0 - (values < median)
        return np.asarray(
            sides - (sides == 0) * sides.sum(axis=1, keepdims=True) / (sides == 0).sum(axis=1, keepdims=True)
        )
    shifted = values - values[:, :1]
    shifted /= np.maximum(np.abs(shifted).max(axis=1, keepdims=True), 1e-300)
    return np.asarray(shifted - shifted.mean(axis=1, keepdims=True))


def confounder_sets(own: Array, everyone: Vectors, most: int, kind: str) -> Ints:
    """For each row of `own`, up to `most` features, nearest first, and then -1."""
    near = _nearest(own, everyone, most + (0 if kind == "cc" else _SPARE_NEIGHBOURS), by_cc=kind == "cc")
    if kind != "cc":
        step = max(_VALUES_AT_ONCE // (near.shape[1] * own.shape[1]), 1)
        for start in range(0, len(own), step):
            rows = slice(start, start + step)
            sizes = _set_sizes(_unit(own[rows]), near[rows], everyone, most)
            near[rows][np.arange(near.shape[1]) >= sizes[:, None]] = -1
    return np.ascontiguousarray(near[:, :most])


def _inverse_lengths(vectors: Array) -> Floats:
    lengths = np.sqrt(np.einsum("...i,...i", vectors, vectors, dtype=np.float64))
    return np.asarray(np.divide(1, lengths, out=np.zeros_like(lengths), where=lengths > 0))


def _unit(vectors: Array) -> Floats:
    return np.asarray(vectors * _inverse_lengths(vectors)[..., None])


def _nearest(own: Array, everyone: Vectors, count: int, by_cc: bool) -> Ints:
    near, strengths = np.full((len(own), count), -1), np.full((len(own), count), -1.0)
    own_scales = _inverse_lengths(own)
    for first, others in everyone.pieces(_TILE):
        scales = _inverse_lengths(others)
        # CC is not divided by the scores' own lengths.
        weights = np.full(len(others), 1 / math.sqrt(own.shape[1])) if by_cc else scales
        others, rough = np.pad(others, [(0, -len(others) % BAND), (0, 0)]), np.zeros(_TILE, own.dtype)
        rough[: len(weights)] = 1.000001 * weights
        for start in range(0, len(own), 4 * _TILE):
            rows = slice(start, start + 4 * _TILE)
            found = own[rows] @ others.T
            _keep_strongest(found, own_scales[rows], scales, weights, rough, first, near[rows], strengths[rows])
    return near


@kernel
def _keep_strongest(
    products: Array, own_scales: Floats, scales: Floats, weights: Floats, rough_weights: Array, first: int,
    near: Ints, strengths: Floats,
) -> None:  # fmt: skip
    """Few products beat the weakest that is kept. `rough_weights`, which are a little too large, find those."""
    for j in range(len(products)):
        row, scale = products[j], own_scales[j]
        for index in range(len(row) // BAND if scale else 0):
            sizes = magnitude(band(row, index)) * band(rough_weights, index)
            bits = less_bits(strengths[j, -1] * 1e-11 / scale, sizes)
            while bits:
                k, bits = BAND * index + lowest_bit(bits), bits & bits - 1
                if k < len(scales) and scales[k] > 0 and abs(row[k]) * scales[k] * scale < _TWINS:
                    # Rounded, so that equal correlations go by their order in the matrix.
                    _insert(first + k, np.rint(abs(row[k]) * weights[k] * scale * 1e11), near[j], strengths[j])


@inline
def _insert(feature: int, strength: float, near: Ints, strengths: Floats) -> None:
    place = len(near) - 1
    if strength > strengths[place]:
        while place > 0 and strengths[place - 1] < strength:
            near[place], strengths[place] = near[place - 1], strengths[place - 1]
            place -= 1
        near[place], strengths[place] = feature, strength


def _set_sizes(own: Floats, near: Ints, everyone: Vectors, most: int) -> Ints:
    nearest = _neighbours(near[:, : most + 1], everyone)
    directions = _orthonormal(nearest[:, :most])
    goes_on = _any_significant(own, directions, nearest)
    if len(unsettled := np.flatnonzero(~goes_on.all(axis=1))):
        spare = _neighbours(near[unsettled, most + 1 :], everyone)
        goes_on[unsettled] |= _any_significant(own[unsettled], directions[unsettled], spare)
    if len(unsettled := np.flatnonzero(~goes_on.all(axis=1) & (near[:, -1] >= 0))):
        for _, others in everyone.pieces(max(_VALUES_AT_ONCE // (len(unsettled) * most), 64)):
            goes_on[unsettled] |= _any_significant(own[unsettled], directions[unsettled], _unit(others)[None])
            if not len(unsettled := unsettled[~goes_on[unsettled].all(axis=1)]):
                break
    return np.where(goes_on.all(axis=1), most, goes_on.argmin(axis=1))


def _neighbours(near: Ints, everyone: Vectors) -> Floats:
    """With a length of 1, or 0 where there is none."""
    vectors = everyone.rows(np.maximum(near, 0).ravel()).reshape(*near.shape, -1)
    return np.asarray(vectors * (_inverse_lengths(vectors) * (near >= 0))[..., None])


def _orthonormal(vectors: Floats) -> Floats:
    """Gram-Schmidt along the middle axis. A redundant vector becomes zero."""
    directions = np.zeros_like(vectors)
    for m in range(vectors.shape[1]):
        left = vectors[:, m, :, None]
        for _ in range(2):
            left = left - directions.transpose(0, 2, 1) @ (directions @ left)
        directions[:, m] = _unit(left[..., 0]) * (np.square(left).sum(axis=1) > _EXPLAINED)
    return directions


def _any_significant(own: Floats, directions: Floats, others: Floats) -> Bools:
    """Features x m: whether any other has a significant partial correlation given the first m directions."""
    n, most = own.shape[1], directions.shape[1]
    own_parts, parts = directions @ own[..., None], directions @ others.transpose(0, 2, 1)
    covariance = (own[:, None] @ others.transpose(0, 2, 1))[:, 0]
    counts = np.abs(covariance) < _TWINS
    own_left, left = np.ones((len(own), 1)), np.ones_like(covariance) * others.any(axis=2)
    found = np.zeros((len(own), most), bool)
    for m in range(most):
        least = math.tanh(1.96 / math.sqrt(n - m - 3))
        usable = counts & (left > _EXPLAINED) & (own_left > _EXPLAINED)
        found[:, m] = (usable & (covariance**2 >= least**2 * own_left * left)).any(axis=1)
        covariance = covariance - own_parts[:, m] * parts[:, m]
        own_left, left = own_left - own_parts[:, m] ** 2, left - parts[:, m] ** 2
    return found
