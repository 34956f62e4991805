"""The one validated description of a job. Its fields are the keywords, the flags and the JSON fields."""

from collections import Counter
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    FailFast,
    Field,
    ModelWrapValidatorHandler,
    field_validator,
    model_validator,
)

from cpcscreen.engine.planning.methods import (
    AUTO,
    FOR_ANY_QUESTION,
    FOR_COVARIATES,
    FOR_NO_COVARIATES,
    METHOD_OPTIONS,
    METHODS,
    Method,
)
from cpcscreen.storage.errors import InputError, examples, quoted
from cpcscreen.storage.validation import Description, Names, as_list

RULES = ("top", "min_rho", "false_positives", "fdr")
USUAL_FDR = 0.05
MOST_LEVELS = 25
# Stands for them all where a job of pairs is planned as a screen, and so in the errors of that.
ANY_RESPONSE = "(each response)"
_NAMING_COLUMNS = ("response", "covariates", "event", "subject", "follow_up", "start", "interaction")
# Stores of an earlier format know nothing of these.
_SINCE_FORMAT = {
    2: ("contrast", "each_group", "event", "event_value", "subject"),
    3: ("min_effect", "follow_up", "start", "feature_scores", "min_maf", "interaction", "exclude"),
}


def _checked_levels(levels: list[float]) -> list[float]:
    for level in levels:
        if not 0 < level < 1:
            raise ValueError(f"a level must lie strictly between 0 and 1, and {level:g} does not. The median is 0.5.")
        if not 1e-6 <= level <= 1 - 1e-6:
            raise ValueError(f"the level {level!r} is too close to {round(level)} to be fitted.")
    if not 1 <= len(set(levels)) == len(levels) <= MOST_LEVELS:
        raise ValueError(f"give from 1 to {MOST_LEVELS} levels, each of them once.")
    return sorted(levels)


Levels = Annotated[
    list[float],
    FailFast(),
    BeforeValidator(as_list, json_schema_input_type=float | list[float]),
    AfterValidator(_checked_levels),
]
SampleIds = Annotated[
    list[str],
    FailFast(),
    BeforeValidator(
        lambda given: [str(one) if type(one) is int else one for one in as_list(given)],
        json_schema_input_type=str | list[str] | None,
    ),
]
Transform = Literal["none", "log1p", "logcpm", "counts", "log2"]
_Value = str | bool | float
Values = Annotated[list[_Value], FailFast(), BeforeValidator(as_list, json_schema_input_type=_Value | list[_Value])]


class Rule(Description):
    """Which features to select."""

    top: int | None = Field(None, ge=1, description="Select the first k. The default rule, with k = n / log n.")
    min_rho: float | None = Field(None, ge=0, le=1, description="Select those with |rho| at or over this.")
    false_positives: float | None = Field(
        None, gt=0, description="Select so that at most this many false positives are expected."
    )
    fdr: float | None = Field(None, gt=0, lt=1, description="Select at this false discovery rate.")
    min_effect: float | None = Field(
        None, ge=0, description="With any rule, select only where |effect| is at least this."
    )
    correction: Literal["bh", "by"] | None = Field(
        None,
        description="For q-values: Benjamini-Hochberg (the default), or Benjamini-Yekutieli for any dependence.",
    )

    @model_validator(mode="after")
    def _has_one_rule(self) -> Self:
        if len(given := [name for name in RULES if getattr(self, name) is not None]) > 1:
            raise ValueError(f"Give at most one selection rule, not {' and '.join(given)}.")
        return self

    @property
    def rule_name(self) -> str | None:
        return next((name for name in RULES if getattr(self, name) is not None), None)


class Analysis(Description):
    """What to relate to what, and how."""

    _BEYOND_THE_PAPER: ClassVar[tuple[str, ...]] = ("event", "subject", "interaction", "feature_scores")

    response: Names = Field(
        description="The phenotype: a column of the sheet or a feature. Several give several rankings."
    )
    contrast: Values = Field(
        [], description="Two values of the response, to compare the first with the second, or one, against the rest."
    )
    each_group: bool = Field(False, description="Give a ranking for each group of the response against the rest.")
    event: str | None = Field(
        None, description="The column that is 1 or true where the time in the response ended in the event."
    )
    event_value: _Value | None = Field(None, description="The code in that column for the event, if it is another.")
    follow_up: str | None = Field(
        None, description="With event: the column with the time of the censored, if the response lacks it."
    )
    start: str | None = Field(
        None, description="With event: the column with the date or time at which each sample's time starts."
    )
    subject: str | None = Field(
        None, description="The column whose equal values mark samples from one subject: pairs, visits or cells."
    )
    interaction: str | None = Field(
        None,
        description="A column of the sheet. The test is whether the association with the response differs with it.",
    )
    covariates: Names = Field([], description="Columns of the sheet, or features, to adjust for.")
    categorical: Names = Field([], description="Covariates or responses to treat as groups although they hold numbers.")
    smooth: Names = Field([], description="Numeric covariates whose effect may be curved (natural splines, 4 df).")
    where: dict[str, Values] = Field({}, description="Keep only the samples with these values in the sheet.")
    exclude: SampleIds = Field([], description="The ids of samples to leave out.")
    min_nonzero: float = Field(
        0, ge=0, le=1, description="Skip features that are non-zero in a smaller share of samples."
    )
    transform: Transform = Field(
        "none",
        description="Applied to the matrix first. Use counts for raw sequencing counts, and log2 for intensities.",
    )
    method: str = Field(
        "",
        description="Use auto. Default: composite for contrast, each_group, event, subject, interaction or a text "
        "response of three or more values. Otherwise cc without covariates, and cpc with them.",
        json_schema_extra={"enum": list(METHODS), "default": None},
    )
    tau: Levels = Field([0.5], description="The response's quantile level, or a list of them.")
    iota: Levels = Field([0.5], description="The features' quantile level, or a list of them.")
    ties: Literal["split", "below", "above"] = Field(
        "split", description="How samples on a fitted quantile score. The others reproduce the paper."
    )
    missing: Literal["pairwise", "median", "lowest", "quick"] = Field(
        "pairwise",
        description="Use each feature's complete samples, fill its gaps with its median, or take them as values "
        "under the detection limit. quick is pairwise, with a shortcut for scattered gaps.",
    )
    test: Literal["score", "wald"] = Field(
        "score", description="The test of independence, or the paper's test of rho = 0."
    )
    confounders: Literal["spearman", "pearson", "cc", "none"] = Field(
        "spearman", description="How joint methods find the other features to adjust each feature for."
    )
    feature_scores: Literal["deciles", "linear"] | None = Field(
        None, description="How features are scored. Default: linear for genotypes from VCF or PLINK, and else deciles."
    )
    min_maf: float = Field(0, ge=0, le=0.5, description="Skip variants whose rarer allele has a lower frequency.")

    @model_validator(mode="wrap")
    @classmethod
    def _fill_defaults(cls, given: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        if not isinstance(given, dict):
            return validate(given)
        given = {name: value for name, value in given.items() if value is not None or name not in cls.model_fields}
        usual = FOR_COVARIATES if as_list(given.get("covariates")) else FOR_NO_COVARIATES
        is_new = any(given.get(name) is not False and as_list(given.get(name)) for name in cls._BEYOND_THE_PAPER)
        analysis = validate({"method": FOR_ANY_QUESTION if is_new else usual, **given})
        if "method" not in given:
            # The data may yet call for another default.
            analysis.model_fields_set.discard("method")
        return analysis

    @field_validator("response", "covariates", "categorical", "smooth")
    @classmethod
    def _has_no_repeats(cls, names: list[str]) -> list[str]:
        if repeated := [name for name, count in Counter(names).items() if count > 1]:
            raise ValueError(f"{quoted(repeated[0])} is named twice.")
        return names

    @field_validator("method")
    @classmethod
    def _is_known(cls, name: str) -> str:
        if name not in METHODS:
            raise ValueError(f"there is no method {quoted(name)}. Choose from {', '.join(METHODS)}.")
        return name

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        method, responses, covariates = self.declared_method, set(self.response), set(self.covariates)
        if not self.response:
            raise ValueError("Name a response.")
        if both := [name for name in self.covariates if name in responses]:
            raise ValueError(f"{examples(both)} cannot be both a response and a covariate.")
        if self.covariates and not method.adjusts:
            able = ", ".join(name for name, other in METHODS.items() if other.adjusts)
            raise ValueError(f"The method {method.name} cannot adjust for covariates. These can: {able}.")
        for option in sorted(set(METHOD_OPTIONS) - {*method.options, *method.ignores}):
            if getattr(self, option) != Analysis.model_fields[option].default:
                raise ValueError(f"The option {option} does not apply to the method {method.name}.")
        if self.missing == "lowest" and not method.ranks_features:
            able = ", ".join(name for name, other in METHODS.items() if other.ranks_features)
            raise ValueError(f"missing=lowest needs a method that uses only the features' order: {able}.")
        if self.feature_scores and not method.chooses_scores:
            raise ValueError(f"The option feature_scores does not apply to the method {method.name}.")
        if self.missing == "lowest" and self.feature_scores == "linear":
            raise ValueError("missing=lowest needs the features' order, and linear scores go by their values.")
        if self.ties != "split" and max(len(self.tau), len(self.iota)) > 1:
            raise ValueError("Lists of levels need ties=split.")
        named, numeric = {*covariates, *responses, *self.where, self.interaction}, covariates - set(self.categorical)
        if stray := [name for name in self.categorical if name not in named]:
            raise ValueError(f"categorical names {examples(stray)}, which is not among the covariates.")
        if stray := [name for name in self.smooth if name not in numeric]:
            raise ValueError(f"smooth names {examples(stray)}, which is not a numeric covariate.")
        return self

    @model_validator(mode="after")
    def _describes_one_question(self) -> Self:
        for option in ("event", "subject", "interaction"):
            if (column := getattr(self, option)) is None:
                continue
            if option not in self.declared_method.takes:
                raise ValueError(f"The method {self.method} cannot take {option}. Use method={FOR_ANY_QUESTION}.")
            if option == "interaction":
                self._require_interaction_alone(column)
            elif column in [*self.response, *self.smooth] or self.event in [self.subject, *self.covariates]:
                raise ValueError(f"{quoted(column)} is the {option}, so it cannot have another role too.")
        if len(chosen := [name for name in ("contrast", "each_group", "event") if getattr(self, name)]) > 1:
            raise ValueError(f"Give only one of {' and '.join(chosen)}. To screen some of the groups, add `where`.")
        if len(self.contrast) > 2:
            raise ValueError(
                f"contrast takes one or two values, and got {len(self.contrast)}. "
                "For any difference among several groups, keep them with `where`."
            )
        if self.event is None and (given := [name for name in ("follow_up", "start") if getattr(self, name)]):
            raise ValueError(f"{given[0]} is for a time to an event, so it needs event too.")
        if self.event_value is not None and self.event is None:
            raise ValueError("event_value needs event, the column that holds it.")
        if (self.each_group or self.event) and len(self.response) > 1:
            raise ValueError(f"{'event' if self.event else 'each_group'} takes one response at a time.")
        return self

    def _require_interaction_alone(self, column: str) -> None:
        if column in [*self.response, self.subject]:
            raise ValueError(f"{quoted(column)} is the interaction, so it cannot be a response or the subject too.")
        if self.missing == "lowest":
            raise ValueError(
                "A detection limit squeezes the effect in whichever group is lower, and that would pass for an "
                "interaction. Use missing=pairwise, and trust only the features with few gaps."
            )
        if self.event is not None or self.feature_scores == "linear":
            other = "a time to an event" if self.event else "linear scores, which genotypes have"
            raise ValueError(
                f"An interaction cannot be tested with {other}. To see the effects in each group of {quoted(column)}, "
                "screen one group at a time with `where`."
            )

    @property
    def declared_method(self) -> Method:
        return METHODS[self.method]

    @property
    def factors(self) -> list[str]:
        """The columns whose values are groups even if they are numbers."""
        return [*self.categorical, *([] if self.subject is None else [self.subject])]

    @property
    def names_method(self) -> bool:
        return "method" in self.model_fields_set

    def with_method(self, method: str) -> Self:
        return self.parse(self.model_dump() | {"method": method})

    @property
    def format_version(self) -> int:
        """The oldest format of results and reports that can hold this job, so that older releases can read it."""
        if self.transform in ("counts", "log2") or self.min_maf or self.missing == "quick" or self.exclude:
            return 3
        is_new = self.missing == "lowest" or any(getattr(self, name) for name in _SINCE_FORMAT[2])
        return max(self.declared_method.format_version, 2 if is_new else 1)

    def as_stored(self) -> dict[str, Any]:
        """The attributes of a store that say what job made it."""
        left_out = {name for version, names in _SINCE_FORMAT.items() if version > self.format_version for name in names}
        return {"format_version": self.format_version, "options": self.model_dump(exclude=left_out)}

    def for_one(self, ranking: str) -> Self:
        """The same analysis of only one of its responses, or of one of its groups."""
        if self.each_group:
            return self.parse(self.model_dump() | {"each_group": False, "contrast": [ranking]})
        named = {*self.covariates, ranking, *self.where, self.interaction}
        categorical = [name for name in self.categorical if name in named]
        return self.parse(self.model_dump() | {"response": [ranking], "categorical": categorical})

    def for_close_look(self) -> dict[str, Any]:
        """The fields of a profile or a comparison, on the same samples and covariates."""
        fields = self.model_dump(include=set(Analysis.model_fields) - {"confounders"})
        return fields if self.declared_method.takes else fields | {"method": None}


def named_columns(options: Mapping[str, Any]) -> list[str]:
    """The names in a job's stored options that may be columns of the sheet."""
    return [name for option in _NAMING_COLUMNS for name in as_list(options.get(option))] + [*options.get("where", ())]


class Grid(Description):
    levels: Levels = Field([0.1, 0.25, 0.5, 0.75, 0.9], description="Used for both tau and iota, in every pair.")


class ProfileOptions(Grid, Analysis):
    """A feature's profile."""


class Options(Rule, Analysis):
    """A screening job."""

    _BEYOND_THE_PAPER = (*Analysis._BEYOND_THE_PAPER, "contrast", "each_group")

    @model_validator(mode="after")
    def _can_select(self) -> Self:
        if self.rule_name in ("fdr", "false_positives") and not self.declared_method.has_test:
            raise ValueError(
                f"The method {self.method} gives no p-values, which {self.rule_name} needs. Use top or min_rho."
            )
        if self.declared_method.finds_signals and (self.rule_name not in (None, "fdr") or self.correction == "by"):
            raise ValueError(
                f"The method {self.method} selects the lead of each signal, so top, min_rho, false_positives and "
                "correction do not apply. To make its search stricter or looser, give `fdr`."
            )
        if self.min_effect and not self.declared_method.has_effect:
            raise ValueError(f"The method {self.method} gives no effect, which min_effect needs. Use method={AUTO}.")
        return self

    def with_rule(self, rule: Rule) -> "Options":
        """The same job with what `rule` gives in place of its own rule, correction or least effect."""
        changes = rule.model_dump(include=set(RULES)) if rule.rule_name else {}
        if self.declared_method.finds_signals and rule.fdr not in (None, level := self.fdr or USUAL_FDR):
            raise InputError(
                f"These signals were searched for at fdr = {level:g}, and each depends on the others. "
                "For another level, screen again."
            )
        changes |= rule.model_dump(include={"correction", "min_effect"}, exclude_none=True)
        return Options.parse(self.model_dump() | changes)


class PredictionOptions(Options):
    """The prediction error of the selected features, which are the top 10 unless a rule is given."""

    splits: int = Field(50, ge=2, le=10_000, description="Random splits into training and test samples.")
    test_share: float = Field(0.2, gt=0, le=0.5, description="The share of samples that each split holds out.")
    seed: int = Field(0, ge=0, description="The same seed gives the same splits.")
    optimistic: bool = Field(
        False,
        description="Screen once on all samples, as the paper does. Test samples then help to choose the features.",
    )

    @model_validator(mode="after")
    def _has_one_response(self) -> Self:
        if len(self.response) > 1:
            raise ValueError("Prediction error takes one response at a time.")
        if self.each_group:
            raise ValueError("Prediction error takes one ranking at a time. Leave out each_group, or use contrast.")
        if self.interaction is not None:
            raise ValueError("An interaction is a difference of effects, and there is nothing in it to predict.")
        return self

    @property
    def asks_for_metric(self) -> bool:
        """Whether to give the AUC, accuracy or concordance. The paper's methods on their own keep to its errors."""
        return self.format_version > 1


class OutlierOptions(Description):
    transform: Transform = Field("none", description=Analysis.model_fields["transform"].description)
    exclude: SampleIds = Field([], description=Analysis.model_fields["exclude"].description)

    def as_stored(self) -> dict[str, Any]:
        if self.exclude:
            return {"format_version": 3, "options": self.model_dump()}
        return {"options": self.model_dump(exclude={"exclude"})}
