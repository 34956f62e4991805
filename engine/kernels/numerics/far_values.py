"""Pulling in the far values of a variable that enters a design, where one of them could own the fit."""

import numpy as np

from cpcscreen.engine.kernels.array_types import Floats

# In upper quartiles of the distance from the median: about 11 standard deviations of a normal response.
_FAR = 10


def within_fences(values: Floats, reach: float) -> Floats:
    """Finite values, clipped to `reach` interdecile ranges beyond their outer deciles."""
    low, high = np.quantile(values, [0.1, 0.9])
    if low == high:  # as for a gene that is zero in most samples
        low, high = np.quantile(np.unique(values), [0.1, 0.9])
    return np.asarray(np.clip(values, low - reach * (high - low), high + reach * (high - low)))


def standardised(values: Floats) -> Floats:
    standard = _pulled_in(values)
    standard = standard / np.abs(standard).max() if standard.any() else standard
    return np.asarray((standard - standard.mean()) / (standard.std(ddof=1) or 1.0))


def _pulled_in(values: Floats) -> Floats:
    """Less the median, and with far outliers moved to the last value that is not one: they would own the slope."""
    finite = np.isfinite(values)
    if not finite.any():
        return np.sign(values)
    centred = values - np.median(values[finite])
    distances = np.abs(centred[finite & (centred != 0)])
    near = centred[np.abs(centred) <= (_FAR * np.quantile(distances, 0.75, method="lower") if len(distances) else 0)]
    return np.asarray(np.clip(centred, near.min(), near.max()))
