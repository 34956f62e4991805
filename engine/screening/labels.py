"""Which of a result's annotations names its features for people."""

import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from cpcscreen.storage.dataset import Column

_SYMBOL = re.compile(r"(?i)symbol|gene.?names?$|^(pg\.)?genes?$|^hgnc$|^(feature.?)?name$")
# What annotation files write where they have no symbol.
NO_LABEL = ["", "NA", "N/A", "#N/A", "---"]


def symbol_column_of(annotations: Mapping[str, Column]) -> str | None:
    named = sorted(filter(_SYMBOL.search, annotations), key=lambda name: "symbol" not in name.lower())
    return next((name for name in named if not are_numbers(_first_labels(annotations[name]))), None)


def are_numbers(texts: Any) -> bool:
    cells = pd.Series([text for text in texts if text.strip() not in NO_LABEL], dtype=object)
    return bool(pd.to_numeric(cells, errors="coerce").notna().all())


def _first_labels(column: Column) -> list[str]:
    """It may have few. Most columns show some at once, and then the rest is not read."""
    firsts = [text for text in column[:100].tolist() if text.strip() not in NO_LABEL]
    return firsts or [text for text in column[:].tolist() if text.strip() not in NO_LABEL][:100]
