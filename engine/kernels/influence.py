"""The influence function of CC and CPC, from which come standard errors and the comparison of two features.

    xi_i = a_i b_i - a_i m_b(Z_i) - b_i m_a(Z_i),     se = sqrt(var(xi) / n)

a and b are the scores in units of their standard deviations. m_b is the regression of b on Z,
weighted towards the samples near the response's fit, and m_a is its mirror image. The weights go by
the residuals' ranks, so that CC's standard error ignores monotone transforms as CC does.
With several levels, xi is the mean over all pairs.
"""

import math
from typing import NamedTuple

import numpy as np

from cpcscreen.engine.kernels.array_types import Bools, Floats
from cpcscreen.engine.kernels.codes import OK, SPARE_SAMPLES
from cpcscreen.engine.kernels.gap_patterns import GapPatterns, design_for, gather, group_by_gaps, observed_samples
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
from cpcscreen.engine.kernels.solver.design import Design, Workspace, new_design, new_workspace
from cpcscreen.engine.kernels.solver.quantile import fit

# The Gaussian kernel's width, on ranks scaled to (0, 1), is this times n ** -0.2 * q ** 0.25.
# A wider one biases CC's standard error, and a narrower one leaves too few samples for q coefficients.
_BANDWIDTH = 0.22


class _Side(NamedTuple):
    """One variable, fitted at each of its levels."""

    summed: Floats
    scores: Floats
    weights: Floats
    factors: Floats


def standard_errors(values: Floats, model: Model, wanted: Bools, own: OwnCovariates | None = None) -> Floats:
    """Standard errors where `wanted` (responses x features), and NaN elsewhere."""
    own = no_own_covariates(values) if own is None else own
    errors = np.full(wanted.shape, np.nan)
    patterns = group_by_gaps(values, own)
    _influences(values, patterns, model, own, np.ascontiguousarray(wanted), errors, np.empty((0, 0)))
    return errors


def influence_values(values: Floats, model: Model) -> Floats:
    """xi (features x samples) for the model's one response. NaN where a sample or a fit is missing."""
    own, xi = no_own_covariates(values), np.full(values.shape, np.nan)
    wanted = np.ones((1, len(values)), bool)
    _influences(values, group_by_gaps(values, own), model, own, wanted, np.empty(wanted.shape), xi)
    return xi


def standard_error(xi: Floats) -> float:
    """With the same floor as in `standard_errors`."""
    return max(float(xi.std()) / math.sqrt(len(xi)), 1 / len(xi))


@kernel
def _influences(
    values: Floats,
    patterns: GapPatterns,
    model: Model,
    own: OwnCovariates,
    wanted: Bools,
    errors: Floats,
    xi_out: Floats,
) -> None:
    n_all, most_columns = values.shape[1], 1 + len(model.covariates) + own.rows.shape[1]
    room, work = new_design(n_all, most_columns), new_workspace(n_all, most_columns)
    responses = [_new_side(len(model.taus), n_all, most_columns) for _ in range(len(model.responses))]
    feature = _new_side(len(model.iotas), n_all, most_columns)
    x, xi = np.zeros(padded(n_all)), np.zeros(padded(n_all))
    is_fitted = np.zeros(len(responses), np.bool_)
    for group in range(len(patterns.starts) - 1):
        members = patterns.features[patterns.starts[group] : patterns.starts[group + 1]]
        samples = observed_samples(values[members[0]])
        design = design_for(members[0], samples, patterns.has_new_samples[group], model.covariates, own, room, work)
        n = design.n
        if n < design.q + SPARE_SAMPLES:
            continue
        curve = _kernel_curve(n, design.q)
        for row in range(len(responses)):
            is_fitted[row] = False
            for member in members:
                is_fitted[row] |= wanted[row, member]
            if is_fitted[row]:
                gather(model.responses[row], samples, x)
                is_fitted[row] = _fit_side(design, x, model.taus, model.ties, curve, work, responses[row])
        for member in members:
            gather(values[member], samples, x)
            if not _fit_side(design, x, model.iotas, model.ties, curve, work, feature):
                continue
            for row in range(len(responses)):
                if wanted[row, member] and is_fitted[row]:
                    # At perfect agreement the variance is zero, but one sample more could still move rho by 1 / n.
                    errors[row, member] = max(_influence(design, responses[row], feature, work, xi), 1 / n)
                    for i in range(n if len(xi_out) else 0):
                        xi_out[member, samples[i]] = xi[i]


@kernel
def _new_side(n_levels: int, n: int, q: int) -> _Side:
    shape = (n_levels, padded(n))
    return _Side(np.zeros(padded(n)), np.zeros(shape), np.zeros(shape), np.zeros((n_levels, q, q)))


@kernel
def _kernel_curve(n: int, q: int) -> Floats:
    """The weight at each distance in half ranks."""
    curve, width = np.empty(2 * n + 1), 2 * n * _BANDWIDTH * n**-0.2 * q**0.25
    for distance in range(len(curve)):
        curve[distance] = math.exp(-0.5 * (distance / width) ** 2)
    return curve


@hot
def _fit_side(
    design: Design,
    x: Floats,
    levels: Floats,
    ties: int,
    curve: Floats,
    work: Workspace,
    side: _Side,
) -> bool:
    length = padded(design.n)
    fill(side.summed, 0.0, length)
    for k in range(len(levels)):
        if fit(design, x, levels[k], ties, work)[0] != OK:
            return False
        fill(side.scores[k], 0.0, length)
        add_multiple(side.scores[k], 1 / math.sqrt(levels[k] * (1 - levels[k])), work.scores, length)
        add_multiple(side.summed, 1.0, side.scores[k], length)
        _weigh_by_rank(design, x, curve, work, side.weights[k])
        for j in range(design.q):
            _multiply(side.weights[k], design.columns[j], work.moves, length)
            project(design.columns, work.moves, j + 1, side.factors[k, j], length)
        cholesky(side.factors[k], design.q, 1e-6 * side.factors[k, 0, 0])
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
def _influence(design: Design, a: _Side, b: _Side, work: Workspace, xi: Floats) -> float:
    """Fill xi, and return the standard error."""
    n, length = design.n, padded(design.n)
    _multiply(a.summed, b.summed, xi, length)
    _remove_effect_of_fit(design, a, b.summed, work, xi)
    _remove_effect_of_fit(design, b, a.summed, work, xi)
    pairs = len(a.scores) * len(b.scores)
    mean = dot(xi, design.columns[0], length) / math.sqrt(n)
    for i in range(n):
        xi[i] = (xi[i] - mean) / pairs
    return math.sqrt(dot(xi, xi, length)) / n


@hot
def _remove_effect_of_fit(design: Design, side: _Side, other: Floats, work: Workspace, xi: Floats) -> None:
    q, length = design.q, padded(design.n)
    for k in range(len(side.scores)):
        _multiply(side.weights[k], other, work.moves, length)
        project(design.columns, work.moves, q, work.step, length)
        cholesky_solve(side.factors[k], work.step, q)
        combine(design.columns, work.step, q, work.moves, length)
        _multiply(side.scores[k], work.moves, work.moves, length)
        add_multiple(xi, -1.0, work.moves, length)
