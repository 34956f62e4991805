"""A bounded look at a matrix: some runs of features from all over it, the same however it is stored."""

from collections.abc import Callable

import numpy as np

from cpcscreen.storage.arrays import Array, Floats
from cpcscreen.storage.dataset import Matrix

_RUNS = 16


def some_features(matrix: Matrix, count: int, of_strip: Callable[[Array], Floats]) -> Floats:
    """About `count` of them. Only what `of_strip` makes of each strip is held."""
    n_features, length = matrix.shape[0], max(count // _RUNS, 1)
    if _RUNS * length < n_features:
        starts = np.linspace(0, n_features - length, _RUNS).astype(np.int64)
        matrix = matrix.part((starts[:, None] + np.arange(length)).ravel())
    return np.concatenate([of_strip(strip) for strip in matrix.strips()])
