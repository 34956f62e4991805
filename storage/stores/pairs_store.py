"""The format of a result of pairs. docs/storage.md specifies it."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from cpcscreen.storage.arrays import Array, Ints
from cpcscreen.storage.dataset import Dataset, take
from cpcscreen.storage.stores.zarr_io import TABLE_CHUNK, StoredArray, create_array, open_store, seal, write_column

Columns = dict[str, Array]


class PairData(NamedTuple):
    """Each table's columns. A pair's `response` and `feature`, and a `best_feature`, are rows of those tables."""

    attributes: dict[str, Any]
    responses: dict[str, StoredArray]
    pairs: dict[str, StoredArray]
    features: dict[str, StoredArray]
    sample_ids: StoredArray


def write_table(root: Path, table: str, n_rows: int, pieces: Iterable[Columns]) -> None:
    arrays, done = dict[str, Any](), 0
    for piece in pieces:
        for name, column in piece.items():
            if name not in arrays:
                arrays[name] = create_array(root, f"{table}-{name}", {table: n_rows}, (TABLE_CHUNK,), column.dtype)
            arrays[name][done : done + len(column)] = column
        done += len(column)


def write_features(root: Path, dataset: Dataset, rows: Ints) -> dict[str, str]:
    """The ids and annotations of some features. Returns each annotation's column."""
    variables = {name: f"annotation_{place}" for place, name in enumerate(dataset.annotations)}
    sources = {"id": dataset.feature_ids} | {variables[name]: column for name, column in dataset.annotations.items()}
    parts = (rows[start : start + TABLE_CHUNK] for start in range(0, max(len(rows), 1), TABLE_CHUNK))
    write_table(
        root, "feature", len(rows), ({name: take(one, part) for name, one in sources.items()} for part in parts)
    )
    return variables


def seal_pairs(root: Path, sample_ids: Array, attributes: dict[str, Any]) -> None:
    write_column(root, "sample", "sample", sample_ids)
    seal(root, "pairs", attributes)


def open_pair_data(path: Path, name: str | None = None) -> PairData:
    attributes, arrays = open_store(path, "pairs", name)
    responses, pairs, features = (
        {key.removeprefix(prefix): array for key, array in arrays.items() if key.startswith(prefix)}
        for prefix in ("response-", "pair-", "feature-")
    )
    return PairData(attributes, responses, pairs, features, arrays["sample"])
