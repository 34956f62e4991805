"""The one validated description of a job. Its fields are the keywords, the flags and the JSON fields."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from cpcscreen.engine.planning.methods import METHOD_OPTIONS, METHODS, Method
from cpcscreen.storage.errors import examples, quoted
from cpcscreen.storage.validation import Description, Names, as_list

RULES = ("top", "min_rho", "false_positives", "fdr")
MOST_LEVELS = 25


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
    BeforeValidator(as_list, json_schema_input_type=float | list[float]),
    AfterValidator(_checked_levels),
]
Transform = Literal["none", "log1p", "logcpm"]
_Value = str | bool | float
Values = Annotated[list[_Value], BeforeValidator(as_list, json_schema_input_type=_Value | list[_Value])]


class Rule(Description):
    """Which features to select."""

    top: int | None = Field(None, ge=1, description="Select the first k. The default rule, with k = n / log n.")
    min_rho: float | None = Field(None, ge=0, le=1, description="Select those with |rho| at or over this.")
    false_positives: float | None = Field(
        None, gt=0, description="Select so that at most this many false positives are expected."
    )
    fdr: float | None = Field(None, gt=0, lt=1, description="Select at this false discovery rate.")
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

    response: Names = Field(
        description="The phenotype: a column of the sheet or a feature. Several give several rankings."
    )
    covariates: Names = Field([], description="Columns of the sheet, or features, to adjust for.")
    categorical: Names = Field([], description="Covariates to treat as groups although they hold numbers.")
    smooth: Names = Field([], description="Numeric covariates whose effect may be curved (natural splines, 4 df).")
    where: dict[str, Values] = Field({}, description="Keep only the samples with these values in the sheet.")
    min_nonzero: float = Field(
        0, ge=0, le=1, description="Skip features that are non-zero in a smaller share of samples."
    )
    transform: Transform = Field(
        "none", description="Applied to the matrix first. Use logcpm for raw sequencing counts."
    )
    method: str = Field(
        "",
        description="Default: cc without covariates, and cpc with them.",
        json_schema_extra={"enum": list(METHODS), "default": None},
    )
    tau: Levels = Field([0.5], description="The response's quantile level, or a list of them.")
    iota: Levels = Field([0.5], description="The features' quantile level, or a list of them.")
    ties: Literal["split", "below", "above"] = Field(
        "split", description="How samples on a fitted quantile score. The others reproduce the paper."
    )
    missing: Literal["pairwise", "median"] = Field(
        "pairwise", description="Use each feature's complete samples, or fill its gaps with its median."
    )
    test: Literal["score", "wald"] = Field(
        "score", description="The test of independence, or the paper's test of rho = 0."
    )
    confounders: Literal["spearman", "pearson", "cc", "none"] = Field(
        "spearman", description="How joint methods find the other features to adjust each feature for."
    )

    @model_validator(mode="before")
    @classmethod
    def _fill_defaults(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        given = {name: value for name, value in given.items() if value is not None or name not in cls.model_fields}
        return {"method": "cpc" if as_list(given.get("covariates")) else "cc", **given}

    @field_validator("response", "covariates", "categorical", "smooth")
    @classmethod
    def _has_no_repeats(cls, names: list[str]) -> list[str]:
        if len(set(names)) < len(names):
            repeated = next(name for name in names if names.count(name) > 1)
            raise ValueError(f"{quoted(repeated)} is named twice.")
        return names

    @field_validator("method")
    @classmethod
    def _is_known(cls, name: str) -> str:
        if name not in METHODS:
            raise ValueError(f"there is no method {quoted(name)}. Choose from {', '.join(METHODS)}.")
        return name

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        method = self.declared_method
        if not self.response:
            raise ValueError("Name a response.")
        if both := [name for name in self.covariates if name in self.response]:
            raise ValueError(f"{examples(both)} cannot be both a response and a covariate.")
        if self.covariates and not method.adjusts:
            able = ", ".join(name for name, other in METHODS.items() if other.adjusts)
            raise ValueError(f"The method {method.name} cannot adjust for covariates. These can: {able}.")
        # The paper's protocol gives `ties` to every method alike.
        for option in sorted(set(METHOD_OPTIONS) - {"ties", *method.options}):
            if getattr(self, option) != Analysis.model_fields[option].default:
                raise ValueError(f"The option {option} does not apply to the method {method.name}.")
        if self.ties != "split" and max(len(self.tau), len(self.iota)) > 1:
            raise ValueError("Lists of levels need ties=split.")
        if stray := [name for name in self.categorical if name not in [*self.covariates, *self.response, *self.where]]:
            raise ValueError(f"categorical names {examples(stray)}, which is not among the covariates.")
        if stray := [name for name in self.smooth if name not in self.covariates or name in self.categorical]:
            raise ValueError(f"smooth names {examples(stray)}, which is not a numeric covariate.")
        return self

    @property
    def declared_method(self) -> Method:
        return METHODS[self.method]

    def for_responses(self, responses: list[str]) -> dict[str, Any]:
        """The fields of the same analysis of only some responses."""
        named = [*self.covariates, *responses, *self.where]
        return self.model_dump() | {
            "response": responses,
            "categorical": [name for name in self.categorical if name in named],
        }

    def as_copula(self, response: str) -> dict[str, Any]:
        """The fields of CC or CPC for one response, on the same samples and covariates."""
        kept = set(Analysis.model_fields) - {"method", "confounders"}
        return {name: value for name, value in self.for_responses([response]).items() if name in kept}


class Grid(Description):
    levels: Levels = Field([0.1, 0.25, 0.5, 0.75, 0.9], description="Used for both tau and iota, in every pair.")


class ProfileOptions(Grid, Analysis):
    """A feature's profile."""


class Options(Rule, Analysis):
    """A screening job."""

    @model_validator(mode="after")
    def _can_select(self) -> Self:
        if self.rule_name in ("fdr", "false_positives") and not self.declared_method.has_test:
            raise ValueError(
                f"The method {self.method} gives no p-values, which {self.rule_name} needs. Use top or min_rho."
            )
        return self

    def with_rule(self, rule: Rule) -> "Options":
        """The same job with what `rule` gives in place of its own rule or correction."""
        changes = rule.model_dump(include=set(RULES)) if rule.rule_name else {}
        return Options.parse({**self.model_dump(), **changes, "correction": rule.correction or self.correction})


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
        return self


class OutlierOptions(Description):
    transform: Transform = Field("none", description=Analysis.model_fields["transform"].description)
