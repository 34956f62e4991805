"""The correlation of two score vectors, and its score test. This is CC and CPC.

    a = sum over tau  of score(y, Z, tau)  / sqrt(tau (1 - tau))
    b = sum over iota of score(x, Z, iota) / sqrt(iota (1 - iota))
    rho = a.b / n, divided by the number of pairs of levels
    z   = a.b / sqrt(|a|^2 |b|^2 / (n - q))

With least-squares residuals for b it is quantile correlation, and for both it is Pearson's.
Xia and Li, "Copula-based Partial Correlation Screening: a Joint and Robust Approach".
"""

import math
from functools import partial

import numpy as np

from cpcscreen.engine.kernels.array_types import Array, Bools, Floats, Ints
from cpcscreen.engine.kernels.codes import (
    COLLINEAR,
    CONSTANT,
    FAILED,
    INFINITE,
    OK,
    SPARE_SAMPLES,
    SPLIT,
    TOO_FEW,
)
from cpcscreen.engine.kernels.gap_patterns import Grouping, set_design
from cpcscreen.engine.kernels.model import (
    Model,
    OwnCovariates,
    blank_statistics,
    no_own_covariates,
    too_few_beyond_level,
)
from cpcscreen.engine.kernels.numerics.algebra import dot, fill, scale
from cpcscreen.engine.kernels.numerics.jit import hot, kernel
from cpcscreen.engine.kernels.numerics.lanes import LANES, load, padded, splat, store, total
from cpcscreen.engine.kernels.numerics.structs import Struct, as_doubles, zeros
from cpcscreen.engine.kernels.solver.batch_fits import search_ahead, unique_fit
from cpcscreen.engine.kernels.solver.batch_search import BatchSearch, search_all, take_design
from cpcscreen.engine.kernels.solver.design import REDUNDANT, Design, Workspace, gather, take_out
from cpcscreen.engine.kernels.solver.quantile import fit
from cpcscreen.engine.kernels.tails.permutation import exact_log_p, log_factorials, tally
from cpcscreen.engine.kernels.tails.saddlepoint import (
    MOST_ATOMS,
    RESIDUAL_BINS,
    SCORE_BINS,
    log_normal_tail,
    reduce_to_atoms,
    saddlepoint_log_p,
)
from cpcscreen.engine.kernels.tails.switched_off import retest_without, switched_off_samples

# The normal tail is used under this |z|, where p is over 0.057 and so decides nothing.
_TAIL_STARTS = 1.9
# Features scored before the responses are walked, so that each response is fetched once for all.
_TILE = 8
_NOT_YET = -1


class _Scored(Struct):
    """One side's score vectors, one a row, with what the tests need to know of each."""

    def __init__(self, count: int, n: int, levels: Floats, ties: int, first_fit: int) -> None:
        # In a search for both sides, this side's fits start at `first_fit`.
        self.levels, self.ties, self.first_fit = np.array(levels, np.float64), ties, first_fit
        (self.x, self.scores), self.squares = zeros(2, count, padded(n)), zeros(count)
        self.status, self.on_fit, self.n_atoms, self.has_tally = zeros(4, count, dtype=np.int64)
        self.atoms, self.tallies = zeros(count, 2, MOST_ATOMS), zeros(count, 2, 3)
        self.moments, self.factorials = zeros(RESIDUAL_BINS, 4), log_factorials(n)
        super().__init__()


def correlate(values: Floats, model: Model, own: OwnCovariates | None = None) -> Array:
    """Statistics (responses x features) for `values` (features x samples, NaN where missing)."""
    out = _statistics(values, model, own)
    if model.ties == SPLIT and len(model.taus):
        for row, is_off in switched_off_samples(model.responses, model.covariates).items():
            one, log_p = model._replace(responses=model.responses[[row]]), out["log_p"][row]
            retest_without(is_off, values, log_p, partial(_without, is_off, values, one, own, log_p))
    return out


def _statistics(values: Floats, model: Model, own: OwnCovariates | None) -> Array:
    out = blank_statistics(len(model.responses), len(values))
    grouping, n = Grouping(values, model.covariates, own or no_own_covariates(values)), values.shape[1]
    a = _Scored(len(model.responses), n, model.taus, model.ties, 0)
    b = _Scored(_TILE, n, model.iotas, model.ties, len(model.responses) * len(model.taus))
    q, n_fits = grouping.most_columns, b.first_fit + _TILE * len(model.iotas)
    # Only a joint screen has enough fits to pay for compiling a second search.
    search = BatchSearch(n_fits, n, q) if own and q > 1 else None
    _correlate(grouping, as_doubles(model.responses), Design(n, q), Workspace(n, q), search, a, b, out)
    return out


def _without(
    is_off: Bools, values: Floats, model: Model, own: OwnCovariates | None, log_p: Floats, features: Ints
) -> Array:
    their_own = own and OwnCovariates(own.pool, own.rows[features])
    (found,) = _statistics(np.ascontiguousarray(np.where(is_off, np.nan, values[features])), model, their_own)
    # With too few samples left for an extreme level, that p-value is not to be trusted alone.
    is_thin = too_few_beyond_level(found["n"], found["q"], model)
    found["log_p"] = np.where(is_thin, np.maximum(found["log_p"], log_p[features]), found["log_p"])
    return np.asarray(found)


@kernel
def _correlate(
    grouping: Grouping, responses: Floats, design: Design, work: Workspace, search: BatchSearch | None,
    a: _Scored, b: _Scored, out: Array,
) -> None:  # fmt: skip
    for group in range(len(grouping.starts) - 1):
        set_design(grouping, group, design, work)
        if search is not None:
            take_design(search, design)
        start, end = grouping.starts[group], grouping.starts[group + 1]
        for first in range(start, end, _TILE):
            tile, n_new = grouping.features[first : min(first + _TILE, end)], len(responses) * (first == start)
            for row in range(n_new):
                gather(responses[row], grouping.samples, design.n, a.x[row])
            for slot in range(len(tile)):
                gather(grouping.values[tile[slot]], grouping.samples, design.n, b.x[slot])
            if search is not None:
                _search_ahead(design, work, search, a, n_new)
                _search_ahead(design, work, search, b, len(tile))
                search_all(search, design)
            for row in range(n_new):
                _score(design, work, search, a, row)
                _check_response(design.n, a, row)
            for slot in range(len(tile)):
                _score(design, work, search, b, slot)
            _test_tile(design, a, b, tile, out)


@hot
def _search_ahead(design: Design, work: Workspace, search: BatchSearch, side: _Scored, count: int) -> None:
    for row in range(count if 1 < design.q <= design.n - SPARE_SAMPLES else 0):
        for k in range(len(side.levels)):
            search_ahead(search, side.first_fit + row * len(side.levels) + k, side.x[row], side.levels[k], work)


@hot
def _score(design: Design, work: Workspace, search: BatchSearch | None, into: _Scored, row: int) -> None:
    x, levels, scores, length = into.x[row], into.levels, into.scores[row], padded(design.n)
    into.n_atoms[row] = into.has_tally[row] = _NOT_YET
    into.on_fit[row] = 0
    if design.n < design.q + SPARE_SAMPLES:
        into.status[row] = TOO_FEW
        return
    if len(levels) == 0:
        fill(scores, 0.0, length)
        into.status[row] = _least_squares_scores(design, x, scores, work)
    for k in range(len(levels)):
        level = levels[k]
        if search is None:
            into.status[row], on_fit = fit(design, x, level, into.ties, work)
        else:
            member = into.first_fit + row * len(levels) + k
            into.status[row], on_fit = unique_fit(search, member, design, x, level, into.ties, work)
        if into.status[row] != OK:
            return
        into.on_fit[row] = max(into.on_fit[row], on_fit)
        weight = 1 / math.sqrt(level * (1 - level))
        for start in range(0, length, LANES):
            so_far = load(scores, start) if k else splat(0.0)
            store(scores, start, so_far + weight * load(work.scores, start))
    into.squares[row] = dot(scores, scores, length)


@hot
def _least_squares_scores(design: Design, x: Floats, scores: Floats, work: Workspace) -> int:
    """The residuals of x on the design, with a mean square of 1."""
    varies = infinite = False
    for i in range(design.n):
        scores[i] = x[i]
        varies |= x[i] != x[0]
        infinite |= math.isinf(x[i])
    if not varies:
        return CONSTANT
    if infinite:
        return INFINITE
    if take_out(design.columns, design.q, scores, design.n, work) <= REDUNDANT:
        return COLLINEAR
    scale(scores, math.sqrt(design.n), padded(design.n))
    return OK


@hot
def _check_response(n: int, responses: _Scored, row: int) -> None:
    """Under `below` and `above` a response can vary while its scores do not."""
    if responses.status[row] == OK:
        for i in range(n):
            if responses.scores[row, i] != responses.scores[row, 0]:
                return
        responses.status[row] = CONSTANT


@hot
def _test_tile(design: Design, a: _Scored, b: _Scored, tile: Ints, out: Array) -> None:
    n, q, length = design.n, design.q, padded(design.n)
    pairs = max(len(a.levels), 1) * max(len(b.levels), 1)
    for row in range(len(a.scores)):
        for slot in range(len(tile)):
            record = out[row, tile[slot]]
            record["n"], record["q"] = n, q
            record["status"] = _pair_status(a.status[row], b.status[slot])
            if record["status"] != OK:
                continue
            product = dot(a.scores[row], b.scores[slot], length)
            variance = a.squares[row] * b.squares[slot] / (n - q)
            # Rounding must not give a sign to a product that is zero.
            product = product if product * product > 1e-22 * variance else 0.0
            record["rho"] = product / (n * pairs)
            is_papers_z = a.ties != SPLIT and pairs == 1
            z = record["z"] = product / math.sqrt(n if is_papers_z else variance)
            has_tails = a.ties == SPLIT and len(a.levels) > 0
            if has_tails and q > 1 and a.on_fit[row] > q:
                # Ties in the same samples on both sides make the usual variance too small.
                tied_variance = _sum_of_squared_products(a.scores[row], b.scores[slot], length) * n / (n - q)
                z = product / math.sqrt(max(variance, tied_variance))
            if has_tails and abs(z) >= _TAIL_STARTS:
                record["log_p"] = _tail_log_p(design, a, row, b, slot, product, z)
            else:
                record["log_p"] = math.log(2) + log_normal_tail(abs(z))
            if not math.isfinite(record["log_p"]):
                record["status"], record["rho"], record["z"] = FAILED, math.nan, math.nan
                record["log_p"] = math.nan


@hot
def _pair_status(response: int, feature: int) -> int:
    if feature != OK or response == OK:
        return feature
    # The response was checked on all samples, so this feature's are too few for it to vary.
    return TOO_FEW if response in (CONSTANT, COLLINEAR) else response


@hot
def _sum_of_squared_products(a: Floats, b: Floats, length: int) -> float:
    result = splat(0.0)
    for start in range(0, length, LANES):
        product = load(a, start) * load(b, start)
        result += product * product
    return total(result)


@hot
def _tail_log_p(design: Design, a: _Scored, row: int, b: _Scored, slot: int, product: float, z: float) -> float:
    n, bins = design.n, SCORE_BINS if len(b.levels) else RESIDUAL_BINS
    if design.q == 1 and _has_tally(a, row, n) and _has_tally(b, slot, n):
        exact = exact_log_p(a.tallies[row], b.tallies[slot], product, a.factorials)
        if not math.isnan(exact):
            return exact
    if a.n_atoms[row] == _NOT_YET:
        a.n_atoms[row] = reduce_to_atoms(a.scores[row], n, SCORE_BINS, a.moments, a.atoms[row])
    if b.n_atoms[slot] == _NOT_YET:
        b.n_atoms[slot] = reduce_to_atoms(b.scores[slot], n, bins, b.moments, b.atoms[slot])
    return saddlepoint_log_p(a.atoms[row], a.n_atoms[row], b.atoms[slot], b.n_atoms[slot], z, design.q)


@hot
def _has_tally(scored: _Scored, row: int, n: int) -> bool:
    if scored.has_tally[row] == _NOT_YET:
        scored.has_tally[row] = tally(scored.scores[row], n, scored.tallies[row])
    return bool(scored.has_tally[row])
