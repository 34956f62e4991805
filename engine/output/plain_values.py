"""Tables and reports as plain Python values, for JSON and Excel."""

import dataclasses
import math
from typing import Any

import pandas as pd


def as_plain(value: Any) -> Any:
    """Fit for JSON: a table is a list of rows, a missing number null, and an infinite one "inf" or "-inf"."""
    if isinstance(value, float):
        return value if math.isfinite(value) else None if math.isnan(value) else str(value)
    if isinstance(value, str | int):
        return value
    if isinstance(value, list):
        return [as_plain(item) for item in value]
    if isinstance(value, dict):
        return {key: as_plain(item) for key, item in value.items()}
    if isinstance(value, pd.DataFrame):
        names, columns = list(value.columns), [as_plain(value[name].tolist()) for name in value]
        return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]
    if dataclasses.is_dataclass(value):
        return {field.name: as_plain(getattr(value, field.name)) for field in dataclasses.fields(value)}
    return None if value is pd.NA else value
