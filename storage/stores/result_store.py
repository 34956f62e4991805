"""The format of a result, on disk or in memory. docs/storage.md specifies it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from cpcscreen.storage.arrays import Array
from cpcscreen.storage.dataset import Column
from cpcscreen.storage.stores.zarr_io import (
    TABLE_CHUNK,
    create_array,
    open_store,
    seal,
    variable_names,
    write_column,
)

# One response's columns, best feature first. `row` and `given` hold positions in the matrix until they are stored.
Ranking = dict[str, Array]

_OTHER_ARRAYS = {"feature", "matrix_position", "sample", "sample_used"}
# A reader would take an annotation of these names for a method's own array.
_RESERVED = {"response", "step", "given", "effect", "highest"}


@dataclass
class ResultData:
    """`rankings` are responses x places. Their `row` and `given` point into the table of features."""

    attributes: dict[str, Any]
    rankings: Mapping[str, Column]
    feature_ids: Column
    annotations: Mapping[str, Column]
    matrix_positions: Column
    sample_ids: Column
    sample_used: Column
    # What a reader has worked out from all of it, kept for the next.
    derived: dict[str, Any] = field(default_factory=dict)


@dataclass
class Screened:
    """What was screened, in the matrix's order."""

    feature_ids: Column
    annotations: Mapping[str, Column]
    sample_ids: Array
    sample_used: Array


def result_in_memory(screened: Screened, rankings: Iterable[Ranking], attributes: dict[str, Any]) -> ResultData:
    held = list(rankings)
    return ResultData(
        attributes,
        {name: np.stack([ranking[name] for ranking in held]) for name in held[0]},
        screened.feature_ids[:],
        {name: column[:] for name, column in screened.annotations.items()},
        np.arange(len(screened.feature_ids)),
        screened.sample_ids,
        screened.sample_used,
    )


def write_result(root: Path, screened: Screened, rankings: Iterable[Ranking], attributes: dict[str, Any]) -> None:
    """Write a chunk of responses at a time. `attributes` is read last, so the rankings' source may still add to it."""
    n_responses, n_features = len(screened.sample_used), len(screened.feature_ids)
    arrays: dict[str, Any] = {}
    # Each chunk costs milliseconds, however small it is.
    step, remaining, first = max(TABLE_CHUNK // n_features, 1), iter(rankings), 0
    while some := list(islice(remaining, step)):
        if first == 0:
            # With the features in the first response's order, a page of results reads one chunk.
            order = some[0]["row"]
            row_of = np.full(n_features + 1, -1, np.int32)
            row_of[order] = np.arange(n_features)
            for name, column in some[0].items():
                dimensions = {"response": n_responses, "place": n_features}
                dimensions |= {"slot": column.shape[1]} if column.ndim == 2 else {}
                chunks = (step, TABLE_CHUNK, *column.shape[1:])
                arrays[name] = create_array(root, name, dimensions, chunks, column.dtype)
        for name, array in arrays.items():
            columns = np.stack([ranking[name] for ranking in some])
            array[first : first + len(some)] = row_of[columns] if name in ("row", "given") else columns
        first += len(some)
    variables = variable_names(list(screened.annotations), {*_OTHER_ARRAYS, *_RESERVED, *arrays}, "annotation")
    write_column(root, "matrix_position", "feature", order)
    write_column(root, "feature", "feature", screened.feature_ids[:], order)
    for name, variable in variables.items():
        write_column(root, variable, "feature", screened.annotations[name][:], order)
    write_column(root, "sample", "sample", screened.sample_ids)
    dimensions = {"response": n_responses, "sample": len(screened.sample_ids)}
    create_array(root, "sample_used", dimensions, (256, TABLE_CHUNK), bool)[:] = screened.sample_used
    seal(root, "result", {**attributes, "annotation_variables": variables})


def open_result_data(path: Path, name: str | None = None) -> ResultData:
    attributes, arrays = open_store(path, "result", name)
    return ResultData(
        attributes,
        {key: array for key, array in arrays.items() if key not in _OTHER_ARRAYS and len(array.shape) > 1},
        arrays["feature"],
        {column: arrays[variable] for column, variable in attributes["annotation_variables"].items()},
        arrays["matrix_position"],
        arrays["sample"],
        arrays["sample_used"],
    )
