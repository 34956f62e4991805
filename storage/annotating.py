"""A file of annotations, such as gene symbols, joined to features by their ids."""

import re
from collections.abc import Mapping

import numpy as np

from cpcscreen.storage.arrays import Array
from cpcscreen.storage.dataset import Column
from cpcscreen.storage.errors import counted, examples, quoted
from cpcscreen.storage.readers.detection import read_small_table
from cpcscreen.storage.readers.reading import File, Reading, counts_up, plain_reading
from cpcscreen.storage.stores.feature_spool import ORIGINAL_ID
from cpcscreen.storage.stores.zarr_io import TEXT

_LIKE_AN_ID = re.compile(r"(?i)(\b|_|gene)id$|entrez|probe|feature|^gene$")


def read_annotations(file: File, reading: Reading, feature_ids: list[str]) -> tuple[list[str], dict[str, list[str]]]:
    """The names of its columns, and the cells of each feature that it has."""
    table, ids = read_small_table(file, reading), set(feature_ids)
    columns = {name: [cell.strip() for cell in cells] for name, cells in table.columns.items()}
    key, *rivals = _id_columns(columns, ids)
    keys = columns.pop(key)
    if ids.isdisjoint(keys):
        raise file.error(
            f"has none of the matrix's feature ids. It has {examples(keys)}; the matrix has {examples(feature_ids)}."
        )
    if rivals := [name for name in rivals if columns[name] != keys]:
        reading.warn(
            f"{quoted(file.name)} was joined on its column {quoted(key)}, but the numbers in {examples(rivals)} could "
            f"be the features' ids too. If they are, remove {quoted(key)}."
        )
    if key in ids and key not in keys:
        reading.warn(f"{quoted(file.name)} has no header, so its row for {quoted(key)} was taken as one. Add a header.")
    by_id: dict[str, list[list[str]]] = {}
    for name, *cells in zip(keys, *columns.values(), strict=True):
        if name in ids:
            by_id.setdefault(name, []).append(cells)
    # A probe may map to several genes, on a row each.
    merged = {
        name: ["; ".join(dict.fromkeys(filter(None, cells))) for cells in zip(*rows, strict=True)]
        for name, rows in by_id.items()
    }
    if len(merged) < len(ids):
        reading.warn(f"{quoted(file.name)} has no row for {counted(len(ids) - len(merged), 'feature')}.")
    return list(columns), merged


def _id_columns(columns: dict[str, list[str]], ids: set[str]) -> list[str]:
    """The one that fits best. Ids that are numbers can fit others by chance, and those follow it."""
    hits = {name: len(ids.intersection(cells)) for name, cells in columns.items()}
    best, *others = sorted(columns, key=lambda name: -hits[name])
    rivals = [name for name in others if 2 * hits[name] >= hits[best]]
    if not (rivals and all(map(str.isdigit, ids.intersection(columns[best])))):
        return [best]
    # R and pandas number the rows of any table.
    named = [name for name in (best, *rivals) if _LIKE_AN_ID.search(name)] if counts_up(columns[best]) else []
    return list(dict.fromkeys([*named[:1], best, *rivals]))


def added_annotations(
    file: File, feature_ids: Column, own: Mapping[str, Column], counted_allele: str | None
) -> tuple[dict[str, Array], list[str]]:
    """Columns for features that are stored already, with their `own` annotations, and the warnings."""
    ids = own.get(ORIGINAL_ID, feature_ids)[:].tolist()
    with plain_reading() as reading:
        names, by_id = read_annotations(file, reading, ids)
    if not names:
        raise file.error("has only the features' ids. Add a column, such as their symbols.")
    if fixed := [name for name in names if name in (ORIGINAL_ID, counted_allele)]:
        raise file.error(f"has a column {quoted(fixed[0])}, which says what the matrix holds. Rename or remove it.")
    blank = [""] * len(names)
    columns = zip(*(by_id.get(name, blank) for name in ids), strict=True)
    return {name: np.array(cells, TEXT) for name, cells in zip(names, columns, strict=True)}, reading.warnings
