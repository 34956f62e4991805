"""What the model of a response gives, and the search that the likelihood models share."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from cpcscreen.engine.kernels.array_types import Bools, Floats, Ints
from cpcscreen.engine.kernels.codes import COLLINEAR, FAILED
from cpcscreen.engine.kernels.effects import effect_columns, with_interval
from cpcscreen.engine.kernels.fold_changes import fold_changes
from cpcscreen.engine.kernels.huber import Regression
from cpcscreen.engine.kernels.huber_targets import Targets
from cpcscreen.engine.kernels.least_squares import Terms, orthonormal
from cpcscreen.engine.kernels.numerics.rows import normalise, without
from cpcscreen.engine.kernels.numerics.structs import as_doubles

# A score smaller than this is on its way to zero, because the covariates fix that sample's outcome.
NEGLIGIBLE = 1e-6
# For prediction, on columns with a variance of 1: a standard normal prior on each slope.
RIDGE = 1.0
# Of the log odds or hazard, in any sample. A first Newton step that is longer can be far from the maximum.
_LONGEST_STEP = 1.0

# The gradient and the information, worked out only if the point is kept.
Derivatives = Callable[[], tuple[Floats, Floats]]
Likelihood = Callable[[Floats], tuple[float, Derivatives]]


class Fitted(NamedTuple):
    """A response's model on some samples. The first five are rows x samples, and `design` is orthonormal.

    The model's variance of `weights @ scores` at each sample is `weights**2 @ mean_squares - (weights @ means)**2`.
    """

    outcome: Floats
    design: Floats
    scores: Floats
    means: Floats
    mean_squares: Floats
    is_informative: Bools
    # Of Cox's model.
    log_hazards: Floats = np.empty(0)

    def directions(self) -> tuple[Floats, Floats]:
        """The scores made orthonormal, without those that vanish, and the weights that make them so."""
        sizes, vectors = np.linalg.eigh(self.scores @ self.scores.T)
        weights = (vectors[:, sizes > 1e-8] / np.sqrt(sizes[sizes > 1e-8])).T
        if not len(weights):
            raise NoFitError(COLLINEAR)
        weights = np.abs(weights) if len(self.scores) == 1 else weights
        return weights @ self.scores, weights

    def added_by(self, columns: Floats) -> Floats:
        """What some columns (rows) would add to the design, made orthonormal."""
        _, sizes, added = np.linalg.svd(columns - columns @ self.design.T @ self.design, full_matrices=False)
        return np.asarray(added[sizes > 1e-9 * np.linalg.norm(columns)])

    def reduced(self, reduce: Callable[[Floats], Floats]) -> "Fitted":
        """The same on other rows, such as some of the samples, or the subjects' means."""
        design, scores = orthonormal(reduce(self.design)), reduce(self.scores)
        scores = scores - scores @ design.T @ design
        is_informative = reduce(self.is_informative[None].astype(np.float64))[0] > 0
        moments = reduce(self.means), reduce(self.mean_squares)
        log_hazards = reduce(self.log_hazards[None])[0] if len(self.log_hazards) else self.log_hazards
        return Fitted(reduce(self.outcome), design, scores, *moments, is_informative, log_hazards)


class Features:
    """Features x samples: their values, the same sorted, and their scores less the fit on the response's design.

    The scores are taken over, and given a length of 1, or 0 where nothing is left of them. If medians stand for gaps
    among the values, the effects are fitted on those `with_gaps`.
    """

    def __init__(self, values: Floats, ordered: Floats, scores: Floats, with_gaps: Floats | None = None) -> None:
        self.values, self.ordered, self.scores = values, ordered, as_doubles(scores)
        self.has_scores = normalise(self.scores)
        # Not cached_property, which before Python 3.12 has one lock for all objects.
        self.targets = cache(partial(Targets, values if with_gaps is None else with_gaps, ordered))

    def without(self, curves: Floats) -> "Features":
        if not len(curves):
            return self
        straightened = Features(self.values, self.ordered, without(self.scores, curves))
        straightened.targets = self.targets
        return straightened


# Gives `effect`, its interval, and perhaps `highest`. Each kind makes one from its model and an `Estimation`.
Effects = Callable[[Features], dict[str, Floats]]


class Estimation(NamedTuple):
    """How effects are to be found, on the rows that are tested."""

    # The features'.
    design: Floats
    # Codes, where rows share a subject.
    subjects: Ints | None
    is_of_counts: bool
    # Whether these are the selected features, which are worth a slower fit.
    is_final: bool

    def with_interval(self, effect: Floats, errors: Floats) -> dict[str, Floats]:
        """From a likelihood, which overstates what is known where samples share a subject."""
        errors = errors if self.subjects is None else np.full(len(errors), np.nan)
        return with_interval(effect, errors, np.full(len(errors), 1e9))

    def effects_of(self, rows: Floats, groups: Floats | None = None) -> Effects:
        """Of one term, or of the indicators of several `groups`."""
        terms = Terms(self.design, rows)
        if self.is_of_counts:
            return lambda features: effect_columns(fold_changes(features.values, terms, self.subjects), groups)
        regression = Regression(terms, self.subjects)
        return lambda features: effect_columns(regression.estimates(features.targets()), groups)


class PerUnit(NamedTuple):
    """A response's change for one unit of a feature that has linear scores. Each kind makes one from its model."""

    # Orthogonal to the design. Each feature is multiplied with them.
    rows: Floats
    # For all features: from those products, the squares of its scores, and its farthest value from its mean.
    rough: Callable[[Floats, Floats, Floats], dict[str, Floats]]
    # For the selected ones: from scores with a length of 1, the effect of those and its interval.
    full: Callable[[Floats], dict[str, Floats]] | None = None


def per_unit_by_likelihood(
    fitted: Fitted, estimation: Estimation, likelihood: Callable[[Floats], Likelihood], rows: Floats, start: Floats
) -> PerUnit:
    """For a log odds or hazard. `rows` are the columns that the model has already, and `start` their coefficients."""
    weight, sd = float(np.mean(fitted.mean_squares - fitted.means**2)), np.sqrt(1 / rows.shape[1])

    def first_step(products: Floats, squares: Floats, peaks: Floats) -> dict[str, Floats]:
        step = products[:, 0] / (weight * squares)
        return {"effect": np.where(np.abs(step) * peaks <= _LONGEST_STEP, step, np.nan)}

    def full(scores: Floats) -> dict[str, Floats]:
        found = [first_coefficient(likelihood(np.vstack([b / sd, rows])), np.append(0, start)) for b in scores]
        return estimation.with_interval(*np.array(found).T / sd)

    return PerUnit(fitted.scores, first_step, full)


def first_coefficient(likelihood: Likelihood, start: Floats) -> tuple[float, float]:
    """With its standard error. NaN where the likelihood has no maximum."""
    with suppress(NoFitError, np.linalg.LinAlgError):
        best = maximise(likelihood, start)
        variance = np.linalg.inv(likelihood(best)[1]()[1] + 1e-13 * np.eye(len(start)))[0, 0]
        if 0 < variance < 1e4:
            return best[0], np.sqrt(variance)
    return np.nan, np.nan


class NoFitError(Exception):
    """Carries the status that features on these samples get."""

    def __init__(self, status: int) -> None:
        self.status = status


def maximise(likelihood: Likelihood, start: Floats, ridge: float = 0.0) -> Floats:
    """Newton's method, with steps halved until they gain.

    Where the maximum is at infinity, it goes on until nothing is left to gain, and those samples' scores vanish.
    """
    point, damping = start, (ridge + 1e-13) * np.eye(len(start))
    height, derivatives = likelihood(point)
    height -= ridge / 2 * float(point @ point)
    for _ in range(200):
        gradient, information = derivatives()
        gradient = gradient - ridge * point
        step = np.linalg.solve(information + damping, gradient)
        gain = abs(step @ gradient)
        for _ in range(60):
            moved = point + step
            tried, derivatives = likelihood(moved)
            tried -= ridge / 2 * float(moved @ moved)
            if tried >= height - 1e-12 * (1 + abs(height)):
                break
            step = step / 2
        else:
            break
        point, height = moved, tried
        if gain < 1e-11:
            return point
    if not gain < 1e-8:
        raise NoFitError(FAILED)
    return point
