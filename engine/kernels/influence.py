"""The influence function of CC and CPC, from which come standard errors and the comparison of two features.

    xi_i = a_i b_i - a_i m_b(Z_i) - b_i m_a(Z_i),     se = sqrt(var(xi) / n)

a and b are the scores in units of their standard deviations. m_b is the regression of b on Z,
weighted towards the samples near the response's fit, and m_a is its mirror image. The weights go by
the residuals' ranks, so that CC's standard error ignores monotone transforms as CC does.
With several levels, xi is the mean over all pairs.
"""

import math

import numpy as np

from cpcscreen.engine.kernels.array_types import Bools, Floats
from cpcscreen.engine.kernels.codes import OK, SPARE_SAMPLES
from cpcscreen.engine.kernels.gap_patterns import Grouping, set_design
from cpcscreen.engine.kernels.model import Model, OwnCovariates, no_own_covariates
from cpcscreen.engine.kernels.numerics.algebra import (
    add_multiple,
    cholesky,
    cholesky_solve,
    combine,
    dot,
    fill,
    project,
)
from cpcscreen.engine.kernels.numerics.jit import hot, kernel
from cpcscreen.engine.kernels.numerics.lanes import LANES, load, padded, store
from cpcscreen.engine.kernels.numerics.order_statistics import sort_positions
from cpcscreen.engine.kernels.numerics.structs import Struct, as_doubles, zeros
from cpcscreen.engine.kernels.solver.design import Design, Workspace, gather
from cpcscreen.engine.kernels.solver.quantile import fit

# The Gaussian kernel's width, on ranks scaled to (0, 1), is this times n ** -0.2 * q ** 0.25.
# A wider one biases CC's standard error, and a narrower one leaves too few samples for q coefficients.
_BANDWIDTH = 0.22


class _Sides(Struct):
    """Some variables, one a row, each fitted at all the levels."""

    def __init__(self, count: int, n: int, q: int, levels: Floats, ties: int) -> None:
        self.levels, self.ties = np.array(levels, np.float64), ties
        self.x, self.summed, self.is_fitted = zeros(padded(n)), zeros(count, padded(n)), zeros(count, dtype=bool)
        self.scores, self.weights = zeros(2, count, len(levels), padded(n))
        self.factors = zeros(count, len(levels), q, q)
        super().__init__()


def standard_errors(values: Floats, model: Model, wanted: Bools, own: OwnCovariates | None = None) -> Floats:
    """Standard errors where `wanted` (responses x features), and NaN elsewhere."""
    return _influences(values, model, wanted, no_own_covariates(values) if own is None else own, np.empty((0, 0)))


def influence_values(values: Floats, model: Model) -> Floats:
    """xi (features x samples) for the model's one response. NaN where a sample or a fit is missing."""
    xi = np.full(values.shape, np.nan)
    _influences(values, model, np.ones((1, len(values)), bool), no_own_covariates(values), xi)
    return xi


def standard_error(xi: Floats) -> float:
    """With the same floor as in `standard_errors`."""
    return max(float(xi.std()) / math.sqrt(len(xi)), 1 / len(xi))


def _influences(values: Floats, model: Model, wanted: Bools, own: OwnCovariates, xi_out: Floats) -> Floats:
    grouping, errors = Grouping(values, model.covariates, own), np.full(wanted.shape, np.nan)
    n, q = values.shape[1], grouping.most_columns
    a, b = _Sides(len(model.responses), n, q, model.taus, model.ties), _Sides(1, n, q, model.iotas, model.ties)
    given = as_doubles(model.responses), np.array(wanted, order="C")
    _fill_errors(grouping, *given, Design(n, q), Workspace(n, q), a, b, zeros(2 * n + 1), errors, xi_out)
    return errors


@kernel
def _fill_errors(
    grouping: Grouping, responses: Floats, wanted: Bools, design: Design, work: Workspace, a: _Sides, b: _Sides,
    curve: Floats, errors: Floats, xi_out: Floats,
) -> None:  # fmt: skip
    samples, xi = grouping.samples, a.x
    for group in range(len(grouping.starts) - 1):
        set_design(grouping, group, design, work)
        n, members = design.n, grouping.features[grouping.starts[group] : grouping.starts[group + 1]]
        if n < design.q + SPARE_SAMPLES:
            continue
        _fill_kernel_curve(n, design.q, curve)
        for row in range(len(responses)):
            a.is_fitted[row] = False
            for member in members:
                a.is_fitted[row] |= wanted[row, member]
            if a.is_fitted[row]:
                gather(responses[row], samples, n, a.x)
                a.is_fitted[row] = _fit_side(design, curve, work, a, row)
        for member in members:
            gather(grouping.values[member], samples, n, b.x)
            if not _fit_side(design, curve, work, b, 0):
                continue
            for row in range(len(responses)):
                if wanted[row, member] and a.is_fitted[row]:
                    # At perfect agreement the variance is zero, but one sample more could still move rho by 1 / n.
                    errors[row, member] = max(_influence(design, a, row, b, work, xi), 1 / n)
                    for i in range(n if len(xi_out) else 0):
                        xi_out[member, samples[i]] = xi[i]


@hot
def _fill_kernel_curve(n: int, q: int, curve: Floats) -> None:
    """The weight at each distance in half ranks."""
    width = 2 * n * _BANDWIDTH * n**-0.2 * q**0.25
    for distance in range(2 * n + 1):
        curve[distance] = math.exp(-0.5 * (distance / width) ** 2)


@hot
def _fit_side(design: Design, curve: Floats, work: Workspace, side: _Sides, row: int) -> bool:
    length = padded(design.n)
    fill(side.summed[row], 0.0, length)
    for k in range(len(side.levels)):
        level, scores, weights, factor = side.levels[k], side.scores[row, k], side.weights[row, k], side.factors[row, k]
        if fit(design, side.x, level, side.ties, work)[0] != OK:
            return False
        fill(scores, 0.0, length)
        add_multiple(scores, 1 / math.sqrt(level * (1 - level)), work.scores, length)
        add_multiple(side.summed[row], 1.0, scores, length)
        _weigh_by_rank(design, side.x, curve, work, weights)
        for j in range(design.q):
            _multiply(weights, design.columns[j], work.moves, length)
            project(design.columns, work.moves, j + 1, factor[j], length)
        cholesky(factor, design.q, 1e-6 * factor[0, 0])
    return True


@hot
def _weigh_by_rank(design: Design, x: Floats, curve: Floats, work: Workspace, weights: Floats) -> None:
    n = design.n
    # Without covariates, x orders the samples even where its residuals overflow or round together.
    keys, slack = (x, 0.0) if design.q == 1 else (work.residuals, 1e-9)
    order = work.positions[sort_positions(keys, n, work.positions, work.keys, work.moves)]
    centre = 0
    for i in range(n):
        centre += (work.residuals[i] < 0) + (work.residuals[i] <= 0)
    fill(weights, 0.0, padded(n))
    first = 0
    while first < n:
        last, key = first + 1, keys[order[first]]
        while last < n and (keys[order[last]] == key or keys[order[last]] - key < slack * abs(key)):
            last += 1
        for place in range(first, last):
            weights[order[place]] = curve[abs(first + last - centre)]
        first = last


@hot
def _multiply(left: Floats, right: Floats, out: Floats, length: int) -> None:
    for start in range(0, length, LANES):
        store(out, start, load(left, start) * load(right, start))


@hot
def _influence(design: Design, a: _Sides, row: int, b: _Sides, work: Workspace, xi: Floats) -> float:
    """Fill xi, and return the standard error."""
    n, length = design.n, padded(design.n)
    _multiply(a.summed[row], b.summed[0], xi, length)
    _remove_effect_of_fit(design, a, row, b.summed[0], work, xi)
    _remove_effect_of_fit(design, b, 0, a.summed[row], work, xi)
    pairs = len(a.levels) * len(b.levels)
    mean = dot(xi, design.columns[0], length) / math.sqrt(n)
    for i in range(n):
        xi[i] = (xi[i] - mean) / pairs
    return math.sqrt(dot(xi, xi, length)) / n


@hot
def _remove_effect_of_fit(design: Design, side: _Sides, row: int, other: Floats, work: Workspace, xi: Floats) -> None:
    q, length = design.q, padded(design.n)
    for k in range(len(side.levels)):
        _multiply(side.weights[row, k], other, work.moves, length)
        project(design.columns, work.moves, q, work.step, length)
        cholesky_solve(side.factors[row, k], work.step, q)
        combine(design.columns, work.step, q, work.moves, length)
        _multiply(side.scores[row, k], work.moves, work.moves, length)
        add_multiple(xi, -1.0, work.moves, length)
