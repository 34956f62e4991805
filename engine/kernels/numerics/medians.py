"""The medians of rows that have gaps."""

import numpy as np

from cpcscreen.engine.kernels.array_types import Floats


def row_medians(values: Floats) -> Floats:
    """Ignores NaN, and gives NaN for an empty row."""
    ordered, counts = np.sort(values, axis=1), (~np.isnan(values)).sum(axis=1, keepdims=True)
    low = np.take_along_axis(ordered, np.maximum(counts - 1, 0) // 2, axis=1)[:, 0]
    high = np.take_along_axis(ordered, counts // 2, axis=1)[:, 0]
    with np.errstate(invalid="ignore"):
        return np.where(np.isinf(low) & np.isinf(high), low, low / 2 + high / 2)


def with_medians(values: Floats) -> Floats:
    missing = np.isnan(values)
    incomplete = missing.any(axis=1)
    if not incomplete.any():
        return values
    medians = np.zeros(len(values))
    medians[incomplete] = row_medians(values[incomplete])
    return np.where(missing, medians[:, None], values)
