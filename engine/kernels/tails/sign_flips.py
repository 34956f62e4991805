"""The tail of a sum of independent terms, each of which is as likely to have the other sign."""

import math

import numpy as np
from scipy import special

from cpcscreen.engine.kernels.array_types import Floats


def flipped_log_p(terms: Floats) -> Floats:
    """For each row, log P(a sum as high as its own), by the saddlepoint. Each row's squares add up to 1."""
    sizes, target = np.abs(terms), terms.sum(axis=1)
    log_at_largest = -math.log(2) * np.count_nonzero(terms, axis=1)
    tilt = target.copy()
    # The slope is concave in the tilt, so Newton's steps rise to the root.
    is_inside = target < sizes.sum(axis=1) * (1 - 1e-9)
    moving = np.flatnonzero(is_inside)
    for _ in range(60):
        pull = np.tanh(tilt[moving, None] * sizes[moving])
        curvature = (sizes[moving] ** 2 * (1 - pull**2)).sum(axis=1)
        step = (target[moving] - (sizes[moving] * pull).sum(axis=1)) / curvature
        tilt[moving] += step
        if not len(moving := moving[step > 1e-7 * tilt[moving]]):
            break
    tilted = tilt[:, None] * sizes
    exponent = tilt * target - (np.logaddexp(tilted, -tilted) - math.log(2)).sum(axis=1)
    root = np.sqrt(2 * exponent)
    with np.errstate(divide="ignore"):
        ratio = tilt * np.sqrt((sizes**2 * (1 - np.tanh(tilted) ** 2)).sum(axis=1)) / root
        approximation = special.log_ndtr(-root - np.log(ratio) / root)
    # Near the largest value it breaks down, and Chernoff's bound takes over.
    bounded = np.maximum(np.minimum(approximation, -exponent), log_at_largest)
    return np.asarray(np.where(is_inside, bounded, log_at_largest))
