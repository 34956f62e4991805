"""Standing in for infinite values where arithmetic needs finite ones."""

import numpy as np

from cpcscreen.engine.kernels.array_types import Floats


def with_finite_extremes(values: Floats) -> Floats:
    """Infinities become their row's largest or smallest finite value. A row that has none becomes zeros."""
    finite = np.isfinite(values)
    if finite.all():
        return values
    low = np.min(values, axis=1, keepdims=True, where=finite, initial=np.inf)
    high = np.max(values, axis=1, keepdims=True, where=finite, initial=-np.inf)
    return np.where(low <= high, np.clip(values, low, high), 0.0)
