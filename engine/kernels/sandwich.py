"""The standard error of an effect from its residuals themselves, so that it needs no model of their spread.

The effect's error is the sum of weight times pull over the samples. Those of a subject are added up before squaring.
The degrees of freedom are Satterthwaite's: as many as the samples or subjects that carry the weight.
"""

import math

import numpy as np

from cpcscreen.engine.kernels.array_types import Floats, Ints
from cpcscreen.engine.kernels.least_squares import Terms
from cpcscreen.engine.kernels.numerics.algebra import add_multiple, copy, dot, extremes, fill
from cpcscreen.engine.kernels.numerics.jit import hot
from cpcscreen.engine.kernels.numerics.lanes import LANES, load, padded, store
from cpcscreen.engine.kernels.numerics.rows import padded_rows
from cpcscreen.engine.kernels.numerics.structs import Struct, zeros

LEAST_LEFT = 0.01


class Sandwich(Struct):
    """`subjects` has codes, or is None where the samples are independent."""

    def __init__(self, terms: Terms, subjects: Ints | None) -> None:
        size, n = terms.columns.shape
        self.mixing = padded_rows(np.hstack([np.zeros((len(terms.mixing), terms.rank)), terms.mixing]))
        self.subjects = np.zeros(0, np.int64) if subjects is None else np.unique(subjects, return_inverse=True)[1]
        count = n if subjects is None else int(self.subjects.max()) + 1
        self.share = max(count - (size if subjects is None else 1), 1) / count
        # The fit takes some of each residual away.
        left = (
            np.maximum(1 - (terms.columns**2).sum(axis=0), LEAST_LEFT) if subjects is None else np.full(n, self.share)
        )
        (self.inflation,) = padded_rows(left[None] ** -0.5)
        self.contrast, (self.weights, self.pulls) = zeros(padded(size)), zeros(2, padded(n))
        self.terms, self.sums = zeros(2, padded(n)), zeros(2, padded(count))
        self.slopes, self.precisions = np.zeros(len(terms.mixing)), 1 / ((terms.mixing**2).sum(axis=1) + 1e-300)
        super().__init__()


@hot
def choose_contrast(sandwich: Sandwich, coefficients: Floats) -> None:
    """Set the mixture of the coefficients that is the effect."""
    mixing, short = sandwich.mixing, len(sandwich.contrast)
    for term in range(len(mixing)):
        sandwich.slopes[term] = dot(mixing[term], coefficients, short)
    highest, lowest = highest_and_lowest(sandwich.slopes, sandwich.precisions)
    copy(mixing[highest], sandwich.contrast, short)
    if len(mixing) > 1:
        add_multiple(sandwich.contrast, -1.0, mixing[lowest], short)


@hot
def highest_and_lowest(slopes: Floats, sizes: Floats) -> tuple[int, int]:
    """Groups can tie, as at zero. Then it is the largest of them, so that neither rounding nor their names choose."""
    least, most = extremes(slopes, len(slopes))
    slack = max(1e-7 * (most - least), 1e-12)
    highest = _largest_between(slopes, sizes, most - slack, most, -1)
    return highest, _largest_between(slopes, sizes, least, least + slack, highest)


@hot
def _largest_between(slopes: Floats, sizes: Floats, low: float, high: float, taken: int) -> int:
    best, size = 0, 0.0
    for term in range(len(slopes)):
        if term != taken and low <= slopes[term] <= high and sizes[term] > size * (1 + 1e-10):
            best, size = term, sizes[term]
    return best


@hot
def error_and_freedom(sandwich: Sandwich) -> tuple[float, float]:
    """From `weights` and `pulls`. The weights' padding is zero, and the pulls' is finite."""
    errors, shares = sandwich.terms[0], sandwich.terms[1]
    for start in range(0, len(errors), LANES):
        weights = load(sandwich.weights, start)
        store(errors, start, weights * load(sandwich.pulls, start) * load(sandwich.inflation, start))
        store(shares, start, weights * weights)
    whole = dot(sandwich.weights, sandwich.weights, len(errors))
    if len(sandwich.subjects):
        for row in range(2):
            fill(sandwich.sums[row], 0.0, sandwich.sums.shape[1])
            for i in range(len(sandwich.subjects)):
                sandwich.sums[row, sandwich.subjects[i]] += sandwich.terms[row, i]
        errors, shares = sandwich.sums[0], sandwich.sums[1]
    freedom = sandwich.share * whole * whole / dot(shares, shares, len(shares))
    return math.sqrt(dot(errors, errors, len(errors))), freedom
