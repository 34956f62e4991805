"""The base of every description that users give as keywords, flags or JSON."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from cpcscreen.storage.errors import InputError, quoted, suggestion


def as_list(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    return [] if value is None else list(value) if isinstance(value, list | tuple | set) else [value]


Names = Annotated[list[str], BeforeValidator(as_list, json_schema_input_type=str | list[str] | None)]


class Description(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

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
    for problem in problems:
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
