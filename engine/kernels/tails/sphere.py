"""The tail of a correlation between directions that fall anywhere on a sphere: the t and F tests."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from cpcscreen.engine.kernels.array_types import Bools, Floats

# These tests stand where they give more than this, and so decide nothing.
TAIL_STARTS = math.log(0.07)
_MILD = 0.1

_Tail = Callable[[Any, Any, Floats], Any]


def _beta_tail(first: Any, second: Any, share: Floats) -> Any:
    """As `special.betaincc`, which takes five times as long."""
    return special.fdtrc(2 * first, 2 * second, share / (1 - share) * second / first)


def sphere_log_p(squared: Floats, columns: Any, dimensions: Any, tail: _Tail = _beta_tail) -> Floats:
    """log P(R^2 >= squared), for the multiple correlation with some columns, in a space of some dimensions."""
    rest = np.maximum(1 - squared, 1e-16)
    return _log_beta_tail(1 - rest, np.log(rest), columns, dimensions, tail)


def needs_exact_tail(log_p: Floats, peakedness: Floats, n: int) -> Bools:
    """Where tests are too many to give each of the 7% its tail. `peakedness` is sum(a^4) sum(b^4), for unit scores.

    If no few samples carry both scores, these tests are within a quarter of the truth down to 0.001.
    """
    return np.asarray(log_p < np.where(n * peakedness <= _MILD, math.log(0.001), TAIL_STARTS))


def widened_log_p(one_sided: Floats, columns: Any, dimensions: Any) -> Floats:
    """The log p of a test in several columns, from a better one-sided log p along the direction that was seen.

    Wallace's approximation to the t distribution gives the correlation that would have that tail on the sphere.
    """
    log_rest = -(np.minimum(special.ndtri_exp(one_sided), 0) ** 2) / (dimensions - 1.5)
    return _log_beta_tail(-np.expm1(log_rest), log_rest, columns, dimensions, _beta_tail)


def _log_beta_tail(share: Floats, log_rest: Floats, columns: Any, dimensions: Any, tail: _Tail) -> Floats:
    first, second = columns / 2, (dimensions - columns) / 2
    with np.errstate(divide="ignore", invalid="ignore"):
        exact = np.log(tail(first, second, share))
        # The leading term of the same function, for where it underflows.
        far = second * log_rest - np.log(second) - special.betaln(second, first) + (first - 1) * np.log(share)
    return np.asarray(np.where(exact > -700, exact, far))
