"""The base of every description that users give as keywords, flags or JSON."""

from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, FailFast, ValidationError, model_validator

from cpcscreen.storage.errors import InputError, quoted, suggestion

_MOST_KEYS = 10_000
_MOST_PROBLEMS = 20


def as_list(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    return [] if value is None else list(value) if isinstance(value, list | tuple | set) else [value]


Names = Annotated[list[str], FailFast(), BeforeValidator(as_list, json_schema_input_type=str | list[str] | None)]


class Description(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _is_of_sane_size(cls, given: Any) -> Any:
        """Each key can be a fault to report, which for a huge request would take seconds."""
        for part in (given, *given.values()) if isinstance(given, dict) else ():
            if isinstance(part, dict) and len(part) > _MOST_KEYS:
                raise ValueError(f"At most {_MOST_KEYS:,} options or columns can be named, not {len(part):,}.")
        return given

    @classmethod
    def parse(cls, values: Mapping[str, Any]) -> Self:
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            raise InputError(explain(error.errors(), cls.model_fields)) from None

    @classmethod
    def take_from(cls, values: dict[str, Any]) -> Self:
        """Parse this description's fields and remove them from `values`."""
        return cls.parse({name: values.pop(name) for name in cls.model_fields if name in values})


def explain(problems: Iterable[Any], known: Iterable[str] = ()) -> str:
    """Pydantic's findings as plain sentences."""
    sentences = []
    for problem in islice(problems, _MOST_PROBLEMS):
        name = next((str(part) for part in problem["loc"] if part not in ("body", "query")), "")
        message = problem["msg"].removeprefix("Value error, ")
        if problem["type"] == "extra_forbidden":
            sentences.append(f"There is no option {quoted(name)}.{suggestion(name, known, every=True)}")
        elif problem["type"] == "missing":
            sentences.append(f"{name or 'A request body'} is required.")
        elif problem["type"] == "value_error":
            sentences.append(f"{name}: {message}" if name else message)
        else:
            sentences.append(f"{name}: {message}, but got {quoted(problem.get('input'))}.".removeprefix(": "))
    return " ".join(dict.fromkeys(sentences))
