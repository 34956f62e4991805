"""Which of the paper's examples to draw."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from cpcscreen.storage.validation import Description

_MODELS = {1: ("a1", "a2"), 3: ("b1", "b2", "b3"), 4: ("d1", "d2")}
_LEAST_FEATURES = {1: 2, 2: 2, 3: 10, 4: 4, 5: 4}


class SimulationOptions(Description):
    example: int = Field(ge=1, le=5, description="The paper's Example 1 to 5.")
    model: Literal["a1", "a2", "b1", "b2", "b3", "d1", "d2"] | None = Field(
        None, description="a for Example 1, b for 3, d for 4. Default: the first."
    )
    n: int = Field(200, ge=5, description="Samples.")
    p: int = Field(1000, description="Features. In Examples 1 and 2, those past the second do not matter.")
    rho: float = Field(0.5, ge=0, lt=1, description="The example's correlation.")
    c0: float = Field(0, ge=-20, le=20, description="In Examples 1 and 2, how much stronger the second feature is.")
    error: Literal["normal", "cauchy"] = Field("normal", description="The response's error, scaled as in the paper.")
    shuffle: bool = Field(False, description="Put the features that matter in random places, and not first.")
    seed: int = Field(0, ge=0, description="The same seed gives the same data.")

    @model_validator(mode="before")
    @classmethod
    def _default_model(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.get("model") is None:
            first = {str(example): models[0] for example, models in _MODELS.items()}
            return {**given, "model": first.get(str(given.get("example")))}
        return given

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.model not in _MODELS.get(self.example, (None,)):
            models = _MODELS.get(self.example)
            raise ValueError(
                f"Example {self.example} has {'the models ' + ', '.join(models) if models else 'only one model'}."
            )
        if self.p < _LEAST_FEATURES[self.example]:
            raise ValueError(f"Example {self.example} needs p of {_LEAST_FEATURES[self.example]} or more.")
        if self.c0 and self.example > 2:
            raise ValueError("c0 belongs to Examples 1 and 2.")
        return self
