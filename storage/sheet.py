"""The sample sheet: typed columns, one entry a sample."""

import re
from collections import defaultdict
from typing import Any

import numpy as np

from cpcscreen.storage.arrays import Array
from cpcscreen.storage.errors import examples, quoted

# A column is float64 with NaN for missing, or text with "" for missing.
Sheet = dict[str, Array]

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")


def is_text(column: Array) -> bool:
    return column.dtype.kind != "f"


def is_missing(column: Array) -> Array:
    return np.asarray(column == "" if is_text(column) else np.isnan(column))


def stray_text(column: Array) -> list[str]:
    """The text cells of a column that is mostly numbers, such as `>90`."""
    if not is_text(column):
        return []
    values, counts = np.unique(column[column != ""], return_counts=True)
    numeric = np.array([_NUMBER.fullmatch(value) is not None for value in values.tolist()], bool)
    return list(values[~numeric].tolist()) if 2 * counts[numeric].sum() >= counts.sum() else []


def rival_spellings(column: Array) -> list[str]:
    """Values that differ only in case. They cannot just be merged: `Aa` and `aa` are different genotypes."""
    if not is_text(column):
        return []
    spellings = defaultdict(list)
    for value in np.unique(column).tolist():
        spellings[" ".join(value.casefold().split())].append(value)
    return [value for group in spellings.values() if len(group) > 1 for value in group]


def doubt_about(name: str, column: Array) -> str | None:
    """Why a text column should not be taken as a factor without being asked."""
    if stray := stray_text(column):
        return (
            f"The column {quoted(name)} holds numbers, but also the text {examples(stray)}. Correct those cells, "
            "import with them in `missing_values`, or name the column in `categorical` to make each value a group."
        )
    if rivals := rival_spellings(column):
        return (
            f"The column {quoted(name)} has values that differ only in case or spacing: {examples(rivals)}. "
            "Correct them, or name the column in `categorical` to keep them as separate groups."
        )
    return None


def describe_column(name: str, column: Array) -> dict[str, Any]:
    present = column[~is_missing(column)]
    values = np.unique(present)
    return {
        "name": name,
        "type": "mixed" if stray_text(column) else "text" if is_text(column) else "numeric",
        "n_missing": len(column) - len(present),
        "n_distinct": len(values),
        "examples": [as_label(value) for value in values[:12].tolist()],
    }


def as_label(value: float | str) -> str:
    return str(value) if isinstance(value, str | bool) else f"{value:.15g}"
