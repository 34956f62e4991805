"""The effect for counts on groups alone, where it is a ratio of means. It takes the steps of `kernels.fold_changes`."""

import math

from cpcscreen.engine.kernels.array_types import Floats, Ints
from cpcscreen.engine.kernels.by_groups.entries import Entries, Segments, arrange, span
from cpcscreen.engine.kernels.by_groups.levels import (
    Levels,
    error_and_freedom,
    residual_size,
    take_sizes,
)
from cpcscreen.engine.kernels.fold_changes import (
    LAST_STEP,
    LEAST_REACH,
    LN_2,
    LONGEST_STEP,
    MOST_STEPS,
    PRIOR_SHARE,
    REACH,
)
from cpcscreen.engine.kernels.numerics.jit import hot, kernel
from cpcscreen.engine.kernels.numerics.lanes import LANES, clip, count_less, load, splat, total
from cpcscreen.engine.kernels.sandwich import highest_and_lowest


@kernel
def fit_all(entries: Entries, codes: Ints, segments: Segments, fit: Levels, levels: Floats, errors: Floats) -> None:
    """As `huber.fit_all`. The third of the `errors` is that of Poisson noise alone."""
    for feature in range(len(levels)):
        for place in range(arrange(entries, feature, entries.values[span(entries, feature)], False, segments)):
            segments.counts[place] = math.exp(LN_2 * segments.values[place]) - 1
        for response in range(len(codes) if segments.n_ordered else 0):
            if take_sizes(entries, feature, codes[response], fit):
                _fit_one(segments, codes[response], fit, levels[feature, response], errors[:, feature, response])


@hot
def _fit_one(segments: Segments, codes: Ints, fit: Levels, levels: Floats, errors: Floats) -> None:
    spread = _average_logs(segments, codes, fit)
    fit.reach = REACH * residual_size(segments, codes, fit, segments.n_ordered // 2, LEAST_REACH / REACH)
    held, whole, smallest = _add_counts(segments, codes, fit), 0.0, math.inf
    for group in range(len(levels)):
        whole, smallest = whole + fit.pulls[group], min(smallest, fit.sizes[group])
    prior = min(0.5 * (1 / smallest - 1 / fit.n), PRIOR_SHARE * whole / fit.n)
    if not _maximise(prior, whole, fit):
        return
    for group in range(len(levels)):
        levels[group], mean = fit.levels[group] / LN_2, fit.pulls[group] / fit.sizes[group]
        fit.squares[group] -= fit.sizes[group] * mean * mean
    high, low = highest_and_lowest(fit.levels, fit.sizes)
    first, second = 1 / (fit.sizes[high] * fit.earlier[high]), 1 / (fit.sizes[low] * fit.earlier[low])
    ratios = fit.pulls[high] / fit.sizes[high] + prior, fit.pulls[low] / fit.sizes[low] + prior
    fit.squares[high], fit.squares[low] = fit.squares[high] / ratios[0] ** 2, fit.squares[low] / ratios[1] ** 2
    error, errors[1] = error_and_freedom(fit, high, low, first * ratios[0], second * ratios[1])
    errors[0] = max(error / held / LN_2, spread * math.sqrt(1 / fit.sizes[high] + 1 / fit.sizes[low]))
    errors[2], errors[3] = math.sqrt(first + second) / LN_2, 1.0


@hot
def _average_logs(segments: Segments, codes: Ints, fit: Levels) -> float:
    """Make the groups' means their levels, and return the standard deviation around those."""
    edges, squares = segments.edges, 0.0
    for group in range(len(fit.levels)):
        fit.levels[group] = 0.0
    for one in range(len(codes)):
        fit.levels[codes[one]] += (edges[one + 1] - edges[one]) * segments.means[one] / fit.sizes[codes[one]]
    for one in range(len(codes)):
        level = fit.levels[codes[one]]
        squares += segments.squares[one] + (edges[one + 1] - edges[one]) * (segments.means[one] - level) ** 2
        squares += segments.n_further[one] * level * level
    return math.sqrt(max(squares, 0.0) / max(fit.n - len(fit.levels), 1.0))


@hot
def _add_counts(segments: Segments, codes: Ints, fit: Levels) -> float:
    """Sum the counts, pulled in to the reach, and their squares. Return the share that was not pulled in."""
    n_pulled_in = 0
    for group in range(len(fit.levels)):
        fit.pulls[group] = fit.squares[group] = 0.0
    for one in range(len(codes)):
        highest, sums, squares = max(fit.levels[codes[one]], 0.0) + fit.reach, splat(0.0), splat(0.0)
        most = math.exp(LN_2 * highest) - 1
        for start in range(segments.edges[one], segments.edges[one + 1], LANES):
            counts = clip(load(segments.counts, start), 0.0, most)
            sums, squares = sums + counts, squares + counts * counts
            n_pulled_in += count_less(highest, load(segments.values, start))
        fit.pulls[codes[one]] += total(sums)
        fit.squares[codes[one]] += total(squares)
    return float(1 - n_pulled_in / fit.n)


@hot
def _maximise(prior: float, whole: float, fit: Levels) -> bool:
    """The levels become natural logs of the mean counts. `earlier` gets the means before the last step."""
    expected, steps = 0.0, fit.weights
    for group in range(len(steps)):
        expected += fit.sizes[group] * math.exp(LN_2 * fit.levels[group])
    for group in range(len(steps)):
        fit.levels[group] = LN_2 * fit.levels[group] + math.log((whole + prior * fit.n) / expected)
    for _ in range(MOST_STEPS):
        longest = 0.0
        for group in range(len(steps)):
            fit.earlier[group] = math.exp(fit.levels[group])
            steps[group] = (fit.pulls[group] / fit.sizes[group] + prior) / fit.earlier[group] - 1
            longest = max(longest, abs(steps[group]))
        for group in range(len(steps)):
            fit.levels[group] += min(1.0, LONGEST_STEP / longest) * steps[group]
        if longest < LAST_STEP:
            return True
    return False
