"""Finding features by a text or a list of names, in their ids and annotations, whatever the case."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cpcscreen.storage.arrays import Bools, Ints
from cpcscreen.storage.dataset import Column
from cpcscreen.storage.texts import as_arrow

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
    rows, folded = np.zeros(len(columns[0]), bool), [pc.utf8_lower(as_arrow(column)) for column in columns]
    if isinstance(wanted, str):
        for cells in folded:
            rows |= np.asarray(pc.match_substring(cells, pc.utf8_lower(_as_texts([wanted]))[0].as_py()))
        if rows.any():
            return Matches(rows, [])
    names = names_in(wanted) if isinstance(wanted, str) else list(wanted)
    found = [_rows_by_name(cells, names) for cells in folded]
    rows[[row for one in found for own in one.values() for row in own]] = True
    return Matches(rows, [name for name in names if not any(name in one for one in found)])


def rows_named(columns: Sequence[Column], names: Sequence[str]) -> dict[str, list[int]]:
    """For each name, from the first column that has it."""
    found: dict[str, list[int]] = {}
    for column in columns:
        if lacking := [name for name in names if name not in found]:
            found |= _rows_by_name(pc.utf8_lower(as_arrow(column)), lacking)
    return found


def with_several_names(cells: Any) -> Ints:
    """The rows that may have several. Three plain searches are quicker than one pattern."""
    return np.flatnonzero(np.any([np.asarray(pc.match_substring(cells, mark)) for mark in (";", ",", "///")], axis=0))


def _rows_by_name(cells: Any, names: Sequence[str]) -> dict[str, list[int]]:
    wanted, several, found = (
        pc.utf8_lower(_as_texts(names)),
        with_several_names(cells),
        defaultdict[str, list[int]](list),
    )
    parts = pc.split_pattern_regex(cells.take(several), SEVERAL_NAMES)
    split = pc.list_flatten(parts), several[np.asarray(pc.list_parent_indices(parts))]
    for texts, rows in ((cells, np.arange(len(cells))), split):
        hits = np.flatnonzero(np.asarray(pc.is_in(texts, wanted)))
        for text, row in zip(texts.take(hits).to_pylist(), rows[hits].tolist(), strict=True):
            found[text].append(row)
    return {name: found[text] for name, text in zip(names, wanted.to_pylist(), strict=True) if text in found}


def _as_texts(names: Sequence[str]) -> Any:
    return pa.array([name.encode(errors="replace").decode() for name in names], pa.string())
