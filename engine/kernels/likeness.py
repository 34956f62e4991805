"""How alike features are to the picks of a joint screen."""

import numpy as np

from cpcscreen.engine.kernels.array_types import Array, Floats
from cpcscreen.engine.kernels.deciles import Adjustment
from cpcscreen.engine.kernels.numerics.infinities import with_finite_extremes
from cpcscreen.engine.kernels.numerics.medians import with_medians
from cpcscreen.engine.kernels.numerics.rows import products, unit_rows
from cpcscreen.engine.kernels.numerics.structs import as_doubles


def likeness(values: Floats, picks: Floats, is_linear: bool) -> Array:
    """Features x picks: the size of the correlation of their scores, which unless they are linear go by rank."""
    return np.abs(products(_scores(values, is_linear), _scores(picks, is_linear))).astype(np.float32)


def _scores(values: Floats, is_linear: bool) -> Floats:
    values = as_doubles(with_finite_extremes(with_medians(values)))
    if not is_linear:
        values = Adjustment(values[:0]).decile_scores(values, np.sort(values, axis=1))[0]
    return unit_rows(values - values.mean(axis=1, keepdims=True))
