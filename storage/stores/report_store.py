"""The format of a report, such as outlier counts or prediction errors. docs/storage.md specifies it."""

import dataclasses
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cpcscreen.storage.stores.zarr_io import TEXT, open_store, seal, staged, write_column


def write_report(destination: Path, report: Any, attributes: dict[str, Any]) -> None:
    """`report` is a dataclass. Its DataFrames become arrays, and its other fields attributes."""
    fields = {field.name: getattr(report, field.name) for field in dataclasses.fields(report)}
    tables = {name: value for name, value in fields.items() if isinstance(value, pd.DataFrame)}
    with staged(destination) as root:
        for name, table in tables.items():
            for column in table:
                is_numeric = pd.api.types.is_numeric_dtype(table[column])
                values = table[column].to_numpy() if is_numeric else np.array(table[column].tolist(), TEXT)
                write_column(root, f"{name}-{column}", name, values)
        figures = {name: value for name, value in fields.items() if name not in tables and value is not None}
        columns = {name: list(table.columns) for name, table in tables.items()}
        seal(
            root,
            "report",
            {**attributes, "warnings": figures["warnings"], "figures": figures, "tables": columns},
        )


def read_report(path: Path, rows: slice, whole: Collection[str] = ()) -> dict[str, Any]:
    """Its fields, with some rows of each table that is not wanted `whole`."""
    attributes, arrays = open_store(path, "report", path.stem)
    tables = {
        name: pd.DataFrame(
            {column: arrays[f"{name}-{column}"][slice(None) if name in whole else rows].tolist() for column in columns}
        )
        for name, columns in attributes["tables"].items()
    }
    return {**attributes["figures"], **tables}
