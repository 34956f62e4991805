"""The Python call and the command that repeat a screen."""

import csv
import io
import shlex
from typing import Any

from cpcscreen.engine.planning.options import Options
from cpcscreen.storage.sheet import as_label


def keywords_for(options: Options, reading: dict[str, Any]) -> dict[str, Any]:
    """Those that differ from their defaults. `reading` has the sheets and the options of reading."""
    changed = options.model_dump(exclude_defaults=True)
    return reading | {"response": changed.pop("response"), "method": options.method} | changed


def python_call(matrix: str, keywords: dict[str, Any]) -> str:
    def short(value: Any) -> Any:
        return value[0] if isinstance(value, list) and len(value) == 1 else value

    lines = [repr(matrix), *(f"{name}={short(value)!r}" for name, value in keywords.items())]
    return "import cpcscreen\n\nresult = cpcscreen.screen(\n" + "".join(f"    {line},\n" for line in lines) + ")"


def command(matrix: str, keywords: dict[str, Any]) -> str:
    parts = [shlex.join(["cpcscreen", "screen", f"./{matrix}" if matrix.startswith("-") else matrix])]
    for name, value in keywords.items():
        flag = f"--{name.replace('_', '-')}"
        if value is True and name != "event_value":
            parts.append(flag)
        elif isinstance(value, dict):
            parts += [shlex.join([flag, f"{column}={_listed(values)}"]) for column, values in value.items()]
        elif name == "samples":
            parts += [shlex.join([flag, path]) for path in value]
        else:
            parts.append(shlex.join([flag, _listed(value) if isinstance(value, list) else as_label(value)]))
    return " \\\n    ".join([*parts, "--out genes.tsv"])


def _listed(values: list[Any]) -> str:
    csv.writer(text := io.StringIO(), lineterminator="").writerow(map(as_label, values))
    return text.getvalue()
