"""Flags made from the descriptions that Python and REST use too."""

import csv
import json
from collections.abc import Callable, Collection
from typing import Any, Literal, TypeVar, get_args, get_origin

import click
from pydantic.fields import FieldInfo

from cpcscreen.engine.planning.methods import METHODS
from cpcscreen.storage.read_options import ReadOptions
from cpcscreen.storage.validation import Description

Command = TypeVar("Command", bound=Callable[..., Any])


def split_list(text: str) -> list[str]:
    """Items separated by commas. One that holds a comma goes in double quotes."""
    return [
        item.strip() for item in next(csv.reader([text.replace("\n", " ")], skipinitialspace=True), []) if item.strip()
    ]


def flags_for(description: type[Description], leave_out: Collection[str] = ()) -> Callable[[Command], Command]:
    """A flag for each field. One that is not given arrives as None, and the description does the checking."""

    def decorate(command: Command) -> Command:
        for name, field in reversed(description.model_fields.items()):
            if name not in leave_out:
                command = click.option(f"--{name.replace('_', '-')}", name, **_settings(name, field))(command)
        return command

    return decorate


def _settings(name: str, field: FieldInfo) -> dict[str, Any]:
    kind, text = field.annotation, field.description or ""
    if not field.is_required() and field.default not in (None, "", [], {}) and kind is not bool:
        text += (
            f"  [default: {','.join(map(str, field.default)) if isinstance(field.default, list) else field.default}]"
        )
    choices = [one for part in (kind, *get_args(kind)) if get_origin(part) is Literal for one in get_args(part)]
    if name == "method":
        lines = [f"{method.name}: {method.title}. {method.help}" for method in METHODS.values()]
        return {"metavar": "NAME", "help": "\n\n".join([text, *lines])}
    if get_origin(kind) is dict:
        return {"multiple": True, "callback": _conditions, "metavar": "COLUMN=A[,B]", "help": text}
    if get_origin(kind) is list:
        return {
            "multiple": True,
            "callback": _items,
            "metavar": "LIST",
            "help": text,
            "required": field.is_required(),
        }
    if kind is bool:
        return {"is_flag": True, "default": None, "help": text}
    is_number = {int, float} & {kind, *get_args(kind)}
    metavar = f"[{'|'.join(choices)}]" if choices else "NUMBER" if is_number else "TEXT"
    return {"metavar": metavar, "help": text, "required": field.is_required()}


def _items(context: click.Context, parameter: click.Parameter, values: tuple[str, ...]) -> list[str] | None:
    return [item for value in values for item in split_list(value)] if values else None


def _conditions(
    context: click.Context, parameter: click.Parameter, values: tuple[str, ...]
) -> dict[str, list[str]] | None:
    conditions: dict[str, list[str]] = {}
    for value in values:
        column, sign, wanted = value.partition("=")
        if not sign or not split_list(wanted):
            raise click.BadParameter(f"{value!r} is not of the form COLUMN=VALUE.")
        conditions.setdefault(column.strip(), []).extend(split_list(wanted))
    return conditions or None


def given(values: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


json_flag = click.option("--json", "as_json", is_flag=True, help="Print everything as JSON.")
annotations_flag = click.option(
    "--annotations", metavar="FILE", help="A table of feature annotations, such as gene symbols."
)
server_flag = click.option(
    "--server", metavar="URL", help="Run on this cpcscreen server, with the token in CPCSCREEN_TOKEN."
)


def reading_flags(command: Command) -> Command:
    return samples_flag(storage_flag(annotations_flag(flags_for(ReadOptions)(command))))


def storage_flag(command: Command) -> Command:
    about = "For a dataset at a URL: fsspec's options."
    return click.option("--storage-options", metavar="JSON", callback=_from_json, help=about)(command)


def _from_json(context: click.Context, parameter: click.Parameter, text: str | None) -> Any:
    try:
        return None if text is None else json.loads(text)
    except ValueError:
        # It may hold a secret, so it is not quoted.
        raise click.BadParameter("""It must be JSON, such as '{"anon": true}'.""") from None


def samples_flag(command: Command) -> Command:
    about = "The sample sheet: one row for each sample. May be repeated."
    return click.option("--samples", metavar="SHEET", multiple=True, callback=_paths, help=about)(command)


def _paths(context: click.Context, parameter: click.Parameter, values: tuple[str, ...]) -> list[str] | None:
    return list(values) or None


def input_flags(command: Command) -> Command:
    """MATRIX, and what says how to read it."""
    return click.argument("matrix")(reading_flags(command))


def execution_flags(command: Command) -> Command:
    command = click.option("--block-size", type=int, help="Features in a task. It does not change the result.")(command)
    command = click.option("--threads", type=int, help="Threads to use here.  [default: all cores]")(command)
    return click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")(command)
