"""Joining a sample sheet to a matrix by id, never by order."""

from collections import Counter

import numpy as np

from cpcscreen.storage.arrays import Array
from cpcscreen.storage.errors import InputError, examples
from cpcscreen.storage.readers.id_matching import Match
from cpcscreen.storage.sheet import is_text


def require_distinct_samples(sample_ids: list[str], subject: str) -> None:
    uses = Counter(name.strip() for name in sample_ids)
    if "" in uses:
        place = [name.strip() for name in sample_ids].index("") + 1
        raise InputError(f"{subject} has no id for its sample number {place}. Give every sample one.")
    if repeated := [name for name, count in uses.items() if count > 1]:
        raise InputError(f"{subject} has these sample ids more than once: {examples(repeated)}. Make them distinct.")


def in_matrix_order(column: Array, match: Match, n_samples: int) -> Array:
    """A column of the sheet with one entry for each sample of the matrix, missing where it has no row."""
    aligned = np.full(n_samples, "" if is_text(column) else np.nan, column.dtype)
    aligned[list(match.rows)] = column[list(match.rows.values())]
    return aligned
