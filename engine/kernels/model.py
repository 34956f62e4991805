"""What a kernel is given, and what it gives back."""

import math
from typing import Any, NamedTuple

import numpy as np

from cpcscreen.engine.kernels.array_types import Array, Floats, Ints

# One record for each response and feature. `log_p` is the natural logarithm of the p-value.
STATISTICS = np.dtype(
    [("rho", "f8"), ("z", "f8"), ("log_p", "f8"), ("se", "f8"), ("n", "i4"), ("q", "i2"), ("status", "u1")],
    align=True,
)


def _record_with(record: np.dtype[Any], *fields: Any) -> np.dtype[Any]:
    usual = [(name, record[name]) for name in record.names or ()]
    return np.dtype([*usual, *((field, "f8") if isinstance(field, str) else field for field in fields)], align=True)


# `highest` is the code of a group, or -1.
COMPOSITE_STATISTICS = _record_with(STATISTICS, ("highest", "i2"), "effect", "effect_low", "effect_high", "mean")


class Model(NamedTuple):
    """The fixed side of a screen, on n samples. No levels means least squares on that side."""

    responses: Floats  # responses x n
    covariates: Floats  # columns x n, without the intercept
    taus: Floats
    iotas: Floats
    ties: int


class OwnCovariates(NamedTuple):
    """Further covariates for each feature: feature j is also given `pool[rows[j]]`, where rows[j] >= 0."""

    pool: Floats
    rows: Ints


def no_own_covariates(values: Floats) -> OwnCovariates:
    return OwnCovariates(np.empty((0, values.shape[1])), np.empty((len(values), 0), np.int64))


def blank_statistics(n_responses: int, n_features: int, record: np.dtype[Any] = STATISTICS) -> Array:
    statistics = np.zeros((n_responses, n_features), record)
    make_blank(statistics, slice(None))
    return statistics


def with_fields(statistics: Array, *fields: Any) -> Array:
    """A copy that has a method's own fields too, blank. A bare name is that of a float, and "i2" a group's code."""
    out = np.zeros(statistics.shape, _record_with(statistics.dtype, *fields))
    make_blank(out, slice(None))
    out[list(statistics.dtype.names or ())] = statistics
    return out


def make_blank(statistics: Array, features: Any) -> None:
    for name in statistics.dtype.names or ():
        is_group = statistics.dtype[name] == "i2" and name != "q"
        if is_group or statistics.dtype[name].kind == "f":
            statistics[name][..., features] = -1 if is_group else np.nan


def too_few_beyond_level(n: Any, q: Any, model: Model) -> Any:
    """Whether a fit has so few samples on its short side that it merely wraps the data."""
    levels = np.concatenate([model.taus, model.iotas, [0.5]])
    return n * np.minimum(levels, 1 - levels).min() <= q / 2


def quantile_position(n: int, level: float) -> int:
    """Where the ceil(n * level)-th smallest value stands. 100 * 0.07 is just over 7 in floating point."""
    return max(math.ceil(n * level * (1 - 1e-13)) - 1, 0)
