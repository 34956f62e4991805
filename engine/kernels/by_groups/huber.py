"""Huber's regression on groups alone, where it finds a level for each. It takes the steps of `kernels.huber`."""

import math

from cpcscreen.engine.kernels.array_types import Floats, Ints
from cpcscreen.engine.kernels.by_groups.entries import Entries, Segments, arrange, span
from cpcscreen.engine.kernels.by_groups.levels import (
    Levels,
    error_and_freedom,
    residual_size,
    take_sizes,
)
from cpcscreen.engine.kernels.huber import (
    FIRM,
    HELD,
    LAST_STEP,
    LEAST_REACH,
    MOST_TURNS,
    NEWTON_STEPS,
    ROUGH_STEP,
    WITHIN,
)
from cpcscreen.engine.kernels.huber_targets import FARTHEST, REACH, WITHIN_REACH, negligible_distance, unit_of
from cpcscreen.engine.kernels.numerics.jit import hot, inline, kernel
from cpcscreen.engine.kernels.numerics.lanes import LANES, clip, if_less, load, magnitude, splat, total
from cpcscreen.engine.kernels.sandwich import highest_and_lowest


@kernel
def fit_all(entries: Entries, codes: Ints, segments: Segments, fit: Levels, levels: Floats, errors: Floats) -> None:
    """`levels` is features x responses x groups. `errors` gets the standard error, its freedom, 0 and the unit."""
    for feature in range(len(levels)):
        unit = _standardise(entries, feature, segments)
        for response in range(0 if math.isnan(unit) else len(codes)):
            if take_sizes(entries, feature, codes[response], fit) and _fit_one(segments, codes[response], fit):
                for group in range(len(fit.levels)):
                    levels[feature, response, group] = fit.levels[group] * unit
                error, errors[1, feature, response] = _error(segments, codes[response], fit)
                errors[0, feature, response], errors[2, feature, response] = error * unit, 0.0
                errors[3, feature, response] = unit


@hot
def _standardise(entries: Entries, feature: int, segments: Segments) -> float:
    """Leave the values less their median in the segments, and return their unit."""
    values, has_zeros = entries.values[span(entries, feature)], entries.n_zeros[feature] > 0
    low, high = (0.0, 0.0) if has_zeros else (math.inf, -math.inf)
    for value in values:
        low, high = (min(low, value), max(high, value)) if math.isfinite(value) else (low, high)
    if not low < high:
        return math.nan
    ordered, n, count = segments.spare[: len(values)], len(values), 0
    for i in range(n):
        ordered[i] = min(max(values[i], low), high)
    centre = 0.0 if has_zeros else ordered[(n - 1) // 2] / 2 + ordered[n // 2] / 2
    negligible = negligible_distance(ordered, centre)
    for value in ordered:
        count += abs(value - centre) > negligible
    unit = unit_of(ordered, centre, count)
    for i in range(n):
        distance = ordered[i] - centre
        ordered[i] = min(max(distance / unit, -FARTHEST), FARTHEST) if abs(distance) > negligible else 0.0
    arrange(entries, feature, ordered, True, segments)
    return unit


@hot
def _fit_one(segments: Segments, codes: Ints, fit: Levels) -> bool:
    for group in range(len(fit.levels)):
        fit.levels[group] = 0.0
    if not _descend(segments, codes, 1.0, ROUGH_STEP, False, fit):
        return False
    last = segments.n_ordered - 1
    reach = max(REACH * residual_size(segments, codes, fit, last // 2, 0.0), LEAST_REACH)
    fit.reach = residual_size(segments, codes, fit, int(WITHIN_REACH * last), reach)
    for group in range(len(fit.levels)):
        fit.earlier[group] = fit.levels[group]
    if _descend(segments, codes, fit.reach, 1e-3 * LAST_STEP * fit.reach, True, fit):
        return True
    for group in range(len(fit.levels)):
        fit.levels[group] = fit.earlier[group]
    return _descend(segments, codes, fit.reach, LAST_STEP * fit.reach, False, fit)


@hot
def _descend(segments: Segments, codes: Ints, reach: float, tolerance: float, is_newton: bool, fit: Levels) -> bool:
    """By Newton's method or by reweighting, until the fitted values move less than that in root mean square."""
    for _ in range(NEWTON_STEPS if is_newton else MOST_TURNS):
        _add_pulls(segments, codes, reach, WITHIN * reach if is_newton else 0.0, fit)
        squares = 0.0
        for group in range(len(fit.levels)):
            if is_newton and fit.weights[group] < FIRM * fit.sizes[group]:
                return False
            step = fit.pulls[group] / fit.weights[group]
            fit.levels[group] += step
            squares += fit.sizes[group] * step * step
        if squares < tolerance * tolerance * fit.n:
            return True
    return False


@hot
def _add_pulls(segments: Segments, codes: Ints, reach: float, edge: float, fit: Levels) -> None:
    """Sum the residuals, cut off at the reach, and their squares. Weigh those up to the edge 1, and the others 0.

    With an edge of 0, a residual beyond the reach weighs as much as is left of it.
    """
    for group in range(len(fit.levels)):
        fit.pulls[group] = fit.squares[group] = fit.weights[group] = 0.0
    for one in range(len(codes)):
        group, level, n_zeros = codes[one], fit.levels[codes[one]], segments.n_further[one]
        pulls, squares, weights = _pulls_in_segment(segments, one, level, reach, edge)
        pull = min(max(-level, -reach), reach)
        weight = 1.0 * (abs(level) <= edge) if edge else reach / max(abs(level), reach)
        fit.pulls[group] += pulls + n_zeros * pull
        fit.squares[group] += squares + n_zeros * pull * pull
        fit.weights[group] += weights + n_zeros * weight


@inline
def _pulls_in_segment(
    segments: Segments, one: int, level: float, reach: float, edge: float
) -> tuple[float, float, float]:
    first, end = segments.edges[one], segments.edges[one + 1]
    if max(segments.highs[one] - level, level - segments.lows[one]) <= WITHIN * reach:
        count, offset = float(end - first), segments.means[one] - level
        return count * offset, segments.squares[one] + count * offset * offset, count
    pulls = squares = weights = splat(0.0)
    for start in range(first, end, LANES):
        residuals = load(segments.values, start) - level
        pull = clip(residuals, -reach, reach)
        pulls, squares = pulls + pull, squares + pull * pull
        if edge:
            weights += if_less(edge, magnitude(residuals), 0.0, 1.0)
        else:
            weights += if_less(reach, magnitude(residuals), pull / residuals, 1.0)
    return total(pulls), total(squares), total(weights)


@hot
def _error(segments: Segments, codes: Ints, fit: Levels) -> tuple[float, float]:
    _add_pulls(segments, codes, fit.reach, HELD * fit.reach, fit)
    high, low = highest_and_lowest(fit.levels, fit.sizes)
    first, second = 1 / fit.sizes[high], 1 / fit.sizes[low]
    held = (fit.weights[high] * first**2 + fit.weights[low] * second**2) / (first + second)
    error, freedom = error_and_freedom(fit, high, low, first, second)
    return error / max(held, 0.5), freedom
