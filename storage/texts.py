"""Whole columns of text as Arrow arrays, in which a million names are quick to match and to reorder."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cpcscreen.storage.arrays import Array, Ints
from cpcscreen.storage.dataset import Column


def as_arrow(column: Column) -> Any:
    return column.whole if isinstance(column, Texts) else pa.array(column[:].tolist(), pa.string())


def places_in(many: Any, few: Any) -> Ints:
    """Where each of some distinct texts stands among many, or -1. Only the few are hashed."""
    matches, places = np.asarray(pc.index_in(many, few).fill_null(-1)), np.full(len(few), -1)
    places[matches[matches >= 0]] = np.flatnonzero(matches >= 0)
    return places


@dataclass
class Texts:
    """A column that is read whole at most once. With `positions`, entry k is the column's entry `positions[k]`."""

    column: Column
    positions: Column | None = None

    def __len__(self) -> int:
        return len(self.column)

    @cached_property
    def whole(self) -> Any:
        texts = as_arrow(self.column)
        return texts if self.positions is None else texts.take(self.positions[:])

    def __getitem__(self, key: Any) -> Array:
        if self.positions is None and "whole" not in vars(self):
            return self.column[key]
        texts = self.whole[key] if isinstance(key, slice) else self.whole.take(key)
        return np.array(texts.to_numpy(zero_copy_only=False), np.dtypes.StringDType())
