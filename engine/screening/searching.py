"""Finding features by a text or a list of names, in their ids and annotations, whatever the case."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cpcscreen.storage.arrays import Bools, Ints
from cpcscreen.storage.dataset import Column
from cpcscreen.storage.stores.zarr_io import TABLE_CHUNK

# Between the names of a feature that has several.
SEVERAL_NAMES = r"\s*(?:[;,]|///)\s*"


class Matches(NamedTuple):
    rows: Bools
    # Of a list of names.
    not_found: list[str]


def names_in(text: str) -> list[str]:
    return list(dict.fromkeys(filter(None, (name.strip("\"'") for name in re.split(r"[\s,;]+", text)))))


def search(columns: Sequence[Column], wanted: str | Sequence[str]) -> Matches:
    """A text may be part of a cell. If it is in none, it is taken as a list, whose names must match whole."""
    rows, pieces = np.zeros(len(columns[0]), bool), list(_pieces(columns))
    if isinstance(wanted, str):
        for start, cells in pieces:
            rows[start : start + len(cells)] |= np.asarray(pc.match_substring(cells, wanted, ignore_case=True))
        if rows.any():
            return Matches(rows, [])
    names = names_in(wanted) if isinstance(wanted, str) else list(wanted)
    found = _rows_named(pieces, names)
    rows[np.concatenate([np.empty(0, np.int64), *found])] = True
    return Matches(rows, [name for name, own in zip(names, found, strict=True) if not len(own)])


def rows_named(columns: Sequence[Column], names: Sequence[str]) -> list[Ints]:
    return _rows_named(list(_pieces(columns)), names)


def _rows_named(pieces: list[tuple[int, Any]], names: Sequence[str]) -> list[Ints]:
    folded = pc.utf8_lower(pa.array([name.encode(errors="replace").decode() for name in names], pa.string()))
    found: dict[str, list[int]] = {name: [] for name in folded.to_pylist()}
    for start, cells in pieces:
        cells = pc.utf8_lower(cells)
        several = np.flatnonzero(np.asarray(pc.match_substring_regex(cells, "[;,/]")))
        parts = pc.split_pattern_regex(cells.take(several), SEVERAL_NAMES)
        split = pc.list_flatten(parts), several[np.asarray(pc.list_parent_indices(parts))]
        for texts, rows in ((cells, np.arange(len(cells))), split):
            hits = np.flatnonzero(np.asarray(pc.is_in(texts, folded)))
            for text, row in zip(texts.take(hits).to_pylist(), rows[hits].tolist(), strict=True):
                found[text].append(start + row)
    return [np.unique(np.array(found[name], np.int64)) for name in folded.to_pylist()]


def _pieces(columns: Sequence[Column]) -> Iterator[tuple[int, Any]]:
    for column in columns:
        for start in range(0, len(column), 4 * TABLE_CHUNK):
            yield start, as_arrow(column[start : start + 4 * TABLE_CHUNK])


def as_arrow(texts: Any) -> Any:
    return pa.array(texts.tolist(), pa.string())
