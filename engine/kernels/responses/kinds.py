"""Every kind of response, declared once: how it is recognised, its scores, its effect and its words."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from cpcscreen.engine.kernels.array_types import Array, Floats, Ints

Answer = TypeVar("Answer")
_FIRST_STEP = ", fitted in full for the selected features and approximated by its first step for the others"


@dataclass(frozen=True)
class Kind:
    """In the words, names in braces such as {response}, {event}, {first} and {second} stand for the job's own."""

    name: str
    noun: str
    # Takes whether there is an event column, whether the values name groups, and how many values there are.
    recognises: Callable[[bool, bool, int], bool]
    # A module of this folder, imported only when it runs. It has `fit_function` and this function, and unless
    # it is of an interaction, `predict` and `per_unit`.
    module: str
    effect_function: str
    compared: str
    sign: str
    # {fit} is how the effect was found, and {units} its scale.
    effect: str
    model: str
    # How predictions of it are judged.
    metric: str
    # What is said of features with a positive sign, and with a negative one.
    directions: tuple[str, str]
    effect_axis: str
    # The figure for one feature, from engine/figures/one_feature.py.
    figure: str
    # What takes the place of `effect` and of `effect_axis` under linear scores. {unit} is one unit of the feature.
    per_unit: str
    per_unit_axis: str
    is_signed: bool = True
    # What takes the place of `effect` and of `effect_axis` for counts.
    fold_change: str = ""
    fold_change_axis: str = ""
    fit_function: str = "fit"

    def effect_words(self, names: dict[str, str], fit: str, transform: str) -> str:
        if transform == "counts" and self.fold_change:
            return f"the log2 fold change {self.fold_change.format(**names)}, in mean normalised counts"
        units = "on the log2 scale" if transform == "log2" else "in the feature's units"
        return self.effect.format(**names, fit=fit, units=units)

    def function(self, name: str) -> Callable[..., Any]:
        found: Callable[..., Any] = getattr(importlib.import_module(f"{__package__}.{self.module}"), name)
        return found


TIME = Kind(
    "time",
    "a censored time",
    lambda has_event, is_groups, n_values: has_event,
    "censored_time",
    "effects",
    compared="the time {response} until {event}, with {groups}",
    sign="A positive rho means that high values go with a higher hazard, so an earlier event.",
    effect="the log hazard ratio for one standard deviation of the feature's scores, from a full Cox fit for the "
    "selected features and from its first step for the others",
    model="the martingale residuals of Cox's model, with Breslow's rule for ties",
    metric="concordance",
    directions=("with an earlier event when high", "with a later one"),
    effect_axis="Log hazard ratio for one standard deviation",
    figure="curves",
    per_unit=f"the log hazard ratio for {{unit}}, by Cox's model{_FIRST_STEP}",
    per_unit_axis="Log hazard ratio for {unit}",
)
TWO_GROUPS = Kind(
    "two_groups",
    "two groups",
    lambda has_event, is_groups, n_values: n_values <= 2,
    "groups",
    "difference",
    compared="{response}, as {groups}",
    sign="A positive rho means higher in {first} than in {second}.",
    effect="{first} less {second}, {units}, by {fit}",
    model="the residuals of a logistic regression",
    metric="AUC",
    directions=("higher in {first} than in {second}", "lower"),
    effect_axis="Difference: {first} \N{MINUS SIGN} {second}",
    figure="boxes",
    per_unit=f"the log odds ratio of {{first}} against {{second}} for {{unit}}, by logistic regression{_FIRST_STEP}",
    per_unit_axis="Log odds ratio of {first} for {unit}",
    fold_change="of {first} over {second}",
    fold_change_axis="{first} over {second}",
)
GROUPS = Kind(
    "groups",
    "three or more groups",
    lambda has_event, is_groups, n_values: is_groups,
    "groups",
    "spread",
    compared="{response}, for any difference among {groups}",
    sign="rho has no sign, and the column `highest` names the group in which a feature is highest.",
    effect="the highest group less the lowest, {units}, by {fit}",
    model="the residuals of a multinomial logistic regression",
    metric="accuracy",
    directions=("differing among the groups of {response}", ""),
    effect_axis="Difference: highest group \N{MINUS SIGN} lowest",
    figure="boxes",
    per_unit="the feature's mean in the highest group less that in the lowest, by least squares",
    per_unit_axis="Difference: highest group \N{MINUS SIGN} lowest",
    is_signed=False,
    fold_change="of the highest group over the lowest",
    fold_change_axis="highest group over lowest",
)
NUMBER = Kind(
    "number",
    "a number",
    lambda has_event, is_groups, n_values: True,
    "number",
    "effects",
    compared="{response}, as a number",
    sign="A positive rho means that the feature rises with {response}.",
    effect="the feature's change for one standard deviation of {response}, by {fit}",
    model="its own rank scores at the deciles",
    metric="concordance",
    directions=("rising with {response}", "falling"),
    effect_axis="Change for one standard deviation of {response}",
    figure="scatter",
    per_unit=f"the change in {{response}} for {{unit}}, by Huber's regression{_FIRST_STEP}",
    per_unit_axis="Change in {response} for {unit}",
    fold_change="for one standard deviation of {response}",
    fold_change_axis="one standard deviation of {response}",
)


def _interaction_with(modifier: Kind, sign: str, effect: str, directions: tuple[str, str]) -> Kind:
    """The groups are the modifier's. The response's own effect is a {measure}, which {contrast} explains."""
    return Kind(
        f"interaction_with_{modifier.name}",
        "an interaction",
        lambda has_event, is_groups, n_values: False,
        "interaction",
        "difference" if modifier.is_signed else "spread",
        compared="{main}, in interaction with {modifier}",
        sign=sign,
        effect=f"the {{measure}} ({{contrast}}) {effect}, {{units}}, by {{fit}}",
        model="its product with {modifier}, less the least-squares fit on both",
        metric="",
        directions=directions,
        effect_axis="Interaction: {response} \N{MULTIPLICATION SIGN} {modifier}",
        figure="side_by_side",
        per_unit="",
        per_unit_axis="",
        is_signed=modifier.is_signed,
        fold_change=f"({{contrast}}) {effect}",
        fit_function="fit" if modifier.is_signed else "fit_by_group",
    )


# By the kind of the modifier, which is the column that the option `interaction` names.
INTERACTIONS = {
    TWO_GROUPS: _interaction_with(
        TWO_GROUPS,
        "A positive rho means that the {measure} ({contrast}) is more positive in {first} than in {second}.",
        "in {first}, minus that in {second}",
        ("with a {measure} ({contrast}) that is more positive in {first} than in {second}", "more negative"),
    ),
    GROUPS: _interaction_with(
        GROUPS,
        "rho has no sign, and the column `highest` names the group of {modifier} in which the {measure} ({contrast}) "
        "is most positive.",
        "in the group where it is highest, minus that in the group where it is lowest",
        ("with a {measure} ({contrast}) that differs among the groups of {modifier}", ""),
    ),
    NUMBER: _interaction_with(
        NUMBER,
        "A positive rho means that the {measure} ({contrast}) becomes more positive as {modifier} rises.",
        "that is gained with each standard deviation of {modifier}",
        ("with a {measure} ({contrast}) that rises with {modifier}", "with one that falls"),
    ),
}
# The first that recognises a response takes it.
KINDS = {kind.name: kind for kind in (TIME, TWO_GROUPS, GROUPS, NUMBER, *INTERACTIONS.values())}


class Phenotype(NamedTuple):
    """One response, as the composite method takes it. The arrays end in one entry a sample."""

    kind_name: str
    # Numbers or the codes of groups, in one row. A time has its events in a second, and an interaction its response.
    outcome: Floats
    # Spline columns that the response's design has beyond the covariates.
    curves: Floats
    # Codes, or None where the samples are independent.
    subjects: Ints | None = None
    varies_in_subjects: bool = False

    @property
    def kind(self) -> Kind:
        return KINDS[self.kind_name]

    @property
    def has_groups(self) -> bool:
        return self.kind in (TWO_GROUPS, GROUPS)

    @property
    def is_of_subjects(self) -> bool:
        return self.subjects is not None and not self.varies_in_subjects

    def on(self, samples: Ints) -> "Phenotype":
        subjects = None if self.subjects is None else self.subjects[samples]
        return self._replace(outcome=self.outcome[:, samples], curves=self.curves[:, samples], subjects=subjects)


@dataclass(frozen=True, eq=False)
class CompositeModel:
    responses: list[Phenotype]
    covariates: Floats  # columns x n, without the intercept
    # Those of them in which a response or a feature could be curved.
    measurements: Floats = field(default_factory=lambda: np.empty((0, 0)))
    # Whether the values are log2(1 + normalised count), and whether they are those of the selected features.
    is_of_counts: bool = False
    is_final: bool = False
    # For missing=quick.
    keeps_fit: bool = False
    _memo: dict[Any, Any] = field(default_factory=dict, init=False)

    def remembered(self, work_out: Callable[["CompositeModel"], Answer]) -> Answer:
        """What does not depend on the features is worked out for one block, and kept for the others."""
        if work_out not in self._memo:
            self._memo[work_out] = work_out(self)
        return cast(Answer, self._memo[work_out])

    def __reduce__(self) -> Any:
        return CompositeModel, tuple(getattr(self, one.name) for one in fields(self) if one.init)


# What a worker spends on keeping one model's tests ready.
BYTES_FOR_TESTS = 64 * 2**20


def bytes_of_a_test(n: int, n_columns: int, n_scores: int) -> int:
    """It holds four copies of the design, and some arrays for each column of the response's scores."""
    return 8 * n * (4 * n_columns + 8 * n_scores + 10)


def straight(kind: Kind, outcome: Array) -> Phenotype:
    """A response of independent samples, with no curves."""
    outcome = np.array(outcome, np.float64, ndmin=2)
    return Phenotype(kind.name, outcome, np.empty((0, outcome.shape[1])))
