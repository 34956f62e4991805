"""From each feature's slopes on a response's terms to the columns `effect`, its interval, and `highest`.

With one term the effect is its slope. With several, which are groups, it is the highest less the lowest.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from cpcscreen.engine.kernels.array_types import Floats


class Estimates(NamedTuple):
    # Features x terms.
    slopes: Floats
    # Of each feature's effect: the standard error, its degrees of freedom, and the least that it can be.
    errors: Floats
    freedom: Floats
    least_errors: Floats
    # The size of the feature's values, against which slopes are judged equal.
    units: Floats


def effect_columns(estimates: Estimates, groups: Floats | None = None) -> dict[str, Floats]:
    """`groups` has the codes of the terms, if they are several."""
    slopes = estimates.slopes
    effect = slopes[:, 0] if groups is None else np.ptp(slopes, axis=1)
    errors = np.fmax(estimates.errors, estimates.least_errors)
    # A perfect fit leaves only rounding, which is no measure of the error.
    errors = np.where(errors > 1e-12 * estimates.units, errors, 0.0)
    columns = with_interval(effect, errors, estimates.freedom, max(slopes.shape[1] - 1, 1))
    if groups is None:
        return columns
    # Groups can tie on counts, and rounding must not choose among them.
    slack = np.maximum(1e-7 * effect, 1e-12 * estimates.units)
    is_highest = slopes >= (slopes.max(axis=1) - slack)[:, None]
    return columns | {"highest": np.where(np.isnan(effect), -1, groups[is_highest.argmax(axis=1)])}


def with_interval(effect: Floats, errors: Floats, freedom: Floats, n_terms: Floats | int = 1) -> dict[str, Floats]:
    """Of several groups, the data have picked the pair, so the interval holds for all pairs at once (Bonferroni)."""
    levels = np.broadcast_to(1 - 0.05 / (n_terms * (n_terms + 1)), effect.shape)
    # The quantile is slow, and most features share it.
    distinct, places = np.unique(np.maximum(freedom, 1).round(2) + 1j * levels, return_inverse=True)
    margin = special.stdtrit(distinct.real, distinct.imag)[places] * np.where(errors > 0, errors, np.nan)
    return {"effect": effect, "effect_low": effect - margin, "effect_high": effect + margin}
