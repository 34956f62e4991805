"""Where shuffling the rows is not quite the truth, a guard mends the p-value. None of them changes rho or z.

`GUARDS` is the list. Each guard takes a response's setting, and the means to set up the test that it guards: that is
all the guards after it, and then the shuffling itself. Where it has nothing to do, it hands that test back.
"""

from collections.abc import Callable, Iterable
from functools import cache, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from cpcscreen.engine.kernels.array_types import Array, Bools, Floats
from cpcscreen.engine.kernels.composite_p_values import Evidence, LogP, shuffling
from cpcscreen.engine.kernels.numerics.rows import mixtures, products, squared_lengths, unit_rows, without
from cpcscreen.engine.kernels.responses.fitting import Fitted, NoFitError
from cpcscreen.engine.kernels.responses.subjects import Subjects
from cpcscreen.engine.kernels.tails.observed_table import ObservedTable
from cpcscreen.engine.kernels.tails.sphere import TAIL_STARTS, sphere_log_p
from cpcscreen.engine.kernels.tails.switched_off import retest_without
from cpcscreen.engine.kernels.variance_ratio import VarianceRatio

# In standard errors.
_FOLLOWS = 2.5
_FEW_ROWS = 15
# Groups whose sizes are in this ratio are unequal.
_UNEQUAL = 1.25


class Curves:
    """What some splines, each as columns x rows, would add to a model's design."""

    def __init__(self, fitted: Fitted, splines: Iterable[Floats]) -> None:
        added = [rows for spline in splines if len(rows := fitted.added_by(spline))]
        self.rows = np.vstack([fitted.design[:0], *added])
        self.edges = np.cumsum([0, *map(len, added)])

    def __getitem__(self, spline: int) -> Floats:
        return self.rows[self.edges[spline] : self.edges[spline + 1]]


class Setting(NamedTuple):
    """One response. Its model is on the rows that are `kept`, and `a` and `weights` are its directions."""

    fitted: Fitted
    a: Floats
    weights: Floats
    kept: Bools
    # Gives the curves that a model lacks. There is room to keep so many models that have one more.
    curves_for: Callable[[Fitted, Bools], Curves]
    n_curves_kept: int
    has_groups: bool
    # Where the response is switched off, and what gives the statistics of some values on the other rows.
    switched_off: tuple[Bools, Callable[[Floats], Array]] | None = None

    @property
    def dimensions(self) -> int:
        return len(self.fitted.design.T) - len(self.fitted.design)

    def with_model(self, fitted: Fitted) -> "Setting":
        try:
            a, weights = fitted.directions()
        except NoFitError:
            a = weights = fitted.scores[:0]
        return self._replace(fitted=fitted, a=a, weights=weights)


SetUp = Callable[[Setting], LogP]


def _switched_off(set_up: SetUp, setting: Setting) -> LogP:
    """Where the response and a feature are both off in a group, a.b varies far more than any variance here says."""
    if setting.switched_off is None:
        return set_up(setting)
    guarded, (is_off, test_others) = set_up(setting), setting.switched_off

    def log_p(evidence: Evidence) -> Floats:
        out, values = guarded(evidence), evidence.features.values
        retest_without(is_off, values, out, lambda some: test_others(values[some][:, ~is_off]))
        return out

    return log_p


def _uninformative_rows(set_up: SetUp, setting: Setting) -> LogP:
    """Shuffling the scores among rows that cannot show an effect would misstate their spread, so those are left out."""
    if (kept := setting.fitted.is_informative).all():
        return set_up(setting)
    reduced = setting.with_model(setting.fitted.reduced(lambda rows: rows[:, kept]))._replace(kept=kept)
    guarded = set_up(reduced)
    return lambda evidence: guarded(evidence.under(reduced.a, evidence.b[:, kept], reduced.fitted.design))


def _observed_table(set_up: SetUp, setting: Setting) -> LogP:
    """No p-value can honestly be under the chance of the very table of values that was seen."""
    guarded, table = set_up(setting), cache(partial(ObservedTable, setting.fitted.outcome))

    def log_p(evidence: Evidence) -> Floats:
        out, values, ordered = guarded(evidence), evidence.features.values, evidence.features.ordered
        if len(rows := (far := np.flatnonzero(out < TAIL_STARTS))):
            if not setting.kept.all():
                values, rows = values[far].compress(setting.kept, axis=1), np.arange(len(far))
            out[far] = np.maximum(out[far], table().log_chances(values, ordered[far, ordered.shape[1] // 2], rows))
        return out

    return log_p


def _unequal_spread(set_up: SetUp, setting: Setting) -> LogP:
    """Shuffling takes every group to have the same spread. Where a small group has more, Welch's test is a floor."""
    guarded, a, dimensions = set_up(setting), setting.a, setting.dimensions
    groups = Subjects(setting.fitted.outcome[0].astype(np.int64)) if setting.has_groups else None
    if groups is None or not are_unequal(groups.sizes):
        return guarded

    def log_p(evidence: Evidence) -> Floats:
        out = guarded(evidence)
        # Where a feature is mostly at one end, as at zero, more spread is a difference in level.
        least, middle, most = evidence.features.ordered[:, [0, evidence.features.ordered.shape[1] // 2, -1]].T
        if not len(far := np.flatnonzero((out < TAIL_STARTS) & (least < middle) & (middle < most))):
            return out
        b, along = evidence.b[far], evidence.along[far]
        squares = groups.sums((b - mixtures(along, a)) ** 2)
        weights = groups.sums(a**2 if len(a) == 1 else mixtures(unit_rows(along), a) ** 2)
        floor = welch_log_p(squared_lengths(along), len(a), dimensions, groups.sizes, weights, squares, b)
        out[far] = np.maximum(out[far], floor)
        return out

    return log_p


def are_unequal(sizes: Array) -> Bools:
    return np.asarray(sizes.max(axis=-1) >= _UNEQUAL * sizes.min(axis=-1))


def welch_log_p(
    explained: Floats, n_columns: int, dimensions: Any, sizes: Array, weights: Floats, squares: Floats, b: Floats
) -> Floats:
    """Minus infinity where it adds no variance. `weights` and `squares` are each group's of a and of what a leaves."""
    freedom, out = np.maximum(sizes - 1, 1), np.full(len(explained), -np.inf)
    freedom = freedom * np.reshape(dimensions - n_columns, (-1, 1)) / freedom.sum(axis=-1, keepdims=True)
    # No variance around zero can be larger than this.
    widest = -b.min(axis=1) * b.max(axis=1)
    variances = (parts := weights * np.minimum(squares / freedom, widest[:, None])).sum(axis=1)
    is_wider = variances > squares.sum(axis=1) / freedom.sum(axis=1) + 1e-12
    degrees = variances[is_wider] ** 2 / (parts**2 / freedom)[is_wider].sum(axis=1)
    shares = explained[is_wider] / (explained[is_wider] + degrees * variances[is_wider])
    out[is_wider] = sphere_log_p(shares, n_columns, degrees + n_columns)
    return out


def _shared_curve(set_up: SetUp, setting: Setting) -> LogP:
    """A small study can hide a response's curve from its own check, and yet show it in a feature that shares it.

    Such a feature is tested again with that spline in the model, and the larger p-value stands.
    """
    fitted, guarded = setting.fitted, set_up(setting)
    curves = cache(partial(setting.curves_for, fitted, setting.kept))

    @lru_cache(setting.n_curves_kept)
    def with_spline(spline: int) -> tuple[Floats, LogP]:
        design, scores = np.vstack([fitted.design, curves()[spline]]), without(fitted.scores, curves()[spline])
        curved = setting.with_model(fitted._replace(design=design, scores=scores))
        return curved.a, set_up(curved)

    def log_p(evidence: Evidence) -> Floats:
        out = guarded(evidence)
        if len(far := np.flatnonzero(out < TAIL_STARTS)) and len(curves().rows):
            for spline, follows in enumerate(_follow(curves(), evidence.b[far], setting).T):
                if len(some := far[follows]):
                    a, again = with_spline(spline)
                    theirs = evidence._replace(ratios=evidence.ratios[some]).under(
                        a, evidence.b[some], curves()[spline]
                    )
                    out[some] = np.maximum(out[some], again(theirs))
        return out

    return log_p


def _follow(curves: Curves, b: Floats, setting: Setting) -> Bools:
    """Features x splines: whether it follows the curved part of the response more closely than the rest of it."""
    a, starts = setting.a, curves.edges[:-1]
    explained = squared_lengths(along := products(b, a))[:, None]
    # In the direction of each feature's association: the response's part on a spline, and its own beyond that.
    curve = products(unit_rows(along), products(curves.rows, a))
    beyond = products(b, curves.rows) - np.sqrt(explained) * curve
    squares = np.add.reduceat(curve**2, starts, axis=1)
    variance = squares * (1 - squares) * (1 - explained) / (setting.dimensions - len(a))
    bar = _FOLLOWS * np.sqrt(np.maximum(variance, 0)) + 1e-12
    return np.asarray(np.add.reduceat(curve * beyond, starts, axis=1) > bar)


def _nothing_left(set_up: SetUp, setting: Setting) -> LogP:
    """The guards before this one may leave the model no freedom, and then there is no evidence."""
    return (
        set_up(setting) if 0 < len(setting.a) < setting.dimensions - 1 else lambda evidence: np.zeros(len(evidence.b))
    )


def _modelled_variance(set_up: SetUp, setting: Setting) -> LogP:
    """A feature may vary most in the rows where the response does, and a.b then varies more than under shuffling."""
    guarded, ratio = set_up(setting), VarianceRatio(setting.fitted)

    def log_p(evidence: Evidence) -> Floats:
        z_squared = setting.dimensions * squared_lengths(evidence.along)
        ratios = ratio.of(evidence.b, mixtures(evidence.along, setting.weights), z_squared)
        return guarded(evidence._replace(ratios=np.maximum(ratios, evidence.ratios)))

    return log_p


def _few_rows(set_up: SetUp, setting: Setting) -> LogP:
    """Among few rows, fitting the covariates mixes the scores more than any shuffle does, so t or F is a floor."""
    guarded = set_up(setting)

    def log_p(evidence: Evidence) -> Floats:
        floor = sphere_log_p(evidence.squared, len(setting.a), setting.dimensions)
        return np.asarray(np.maximum(guarded(evidence), floor))

    return log_p if len(setting.fitted.design) > 1 and setting.dimensions < _FEW_ROWS else guarded


GUARDS = (
    _switched_off,
    _uninformative_rows,
    _observed_table,
    _unequal_spread,
    _shared_curve,
    _nothing_left,
    _modelled_variance,
    _few_rows,
)


def guarded_test(setting: Setting, position: int = 0) -> LogP:
    """With the guards from this position on."""
    if position == len(GUARDS):
        return shuffling(setting.fitted, setting.a)
    return GUARDS[position](partial(guarded_test, position=position + 1), setting)
