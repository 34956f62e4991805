"""The one validated description of a job of pairs."""

import re
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from cpcscreen.engine.planning.methods import FOR_ANY_QUESTION
from cpcscreen.engine.planning.options import ANY_RESPONSE, Analysis, SampleIds, Values
from cpcscreen.storage.errors import InputError
from cpcscreen.storage.validation import Description, Names

EVERY_COLUMN = "*"
_AS_IN_A_SCREEN = ("covariates", "categorical", "smooth", "where", "exclude", "feature_scores", "min_maf")


def _as_in_a_screen(name: str) -> str | None:
    return Analysis.model_fields[name].description


class PairOptions(Description):
    covariates: Names = Field([], description="Columns of the sheet, or features, to adjust for. * is every column.")
    window: int | None = Field(
        None, ge=0, le=10**10, description="Test only the features within so many bases of a response. Default: all."
    )
    keep_p: float = Field(1e-5, ge=1e-300, le=1, description="Keep the pairs with a p-value up to this.")
    fdr: float = Field(0.05, gt=0, lt=1, description="Select responses at this false discovery rate.")
    feature_scores: Literal["deciles", "linear"] | None = Field(None, description=_as_in_a_screen("feature_scores"))
    min_maf: float = Field(0, ge=0, le=0.5, description=_as_in_a_screen("min_maf"))
    categorical: Names = Field([], description="Covariates to treat as groups although they hold numbers.")
    smooth: Names = Field([], description=_as_in_a_screen("smooth"))
    where: dict[str, Values] = Field({}, description=_as_in_a_screen("where"))
    exclude: SampleIds = Field([], description="The ids of samples to leave out, as the features' matrix has them.")

    @field_validator("window", mode="before")
    @classmethod
    def _takes_1e6(cls, given: Any) -> Any:
        return float(given) if isinstance(given, str) and re.fullmatch(r"\d+(\.\d+)?e\d", given) else given

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if EVERY_COLUMN not in self.covariates:
            try:
                self.as_screen()
            except InputError as error:
                raise ValueError(str(error)) from None
        return self

    def as_screen(self) -> Analysis:
        """The screen of one response that has the same samples, design and features."""
        shared = self.model_dump(include=set(_AS_IN_A_SCREEN))
        return Analysis.parse(shared | {"response": ANY_RESPONSE, "method": FOR_ANY_QUESTION})

    def changed(self, **changes: Any) -> Self:
        return self.parse(self.model_dump() | changes)
