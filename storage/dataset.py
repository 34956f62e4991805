"""A dataset as the engine sees it, whether it lies in a store or in memory."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any, Protocol

import numpy as np
import xxhash

from cpcscreen.storage.arrays import Array, Floats

CHUNK_BYTES = 4 * 2**20


class Column(Protocol):
    """An array in memory or on disk."""

    def __len__(self) -> int: ...
    def __getitem__(self, key: Any, /) -> Array: ...


class Matrix(Protocol):
    """Features x samples. A `part` is small to send to a worker, and reads its own values there."""

    @property
    def shape(self) -> tuple[int, int]: ...
    @property
    def strip_width(self) -> int:
        """How many features are best read at once."""

    def part(self, features: slice | Array) -> "Matrix": ...
    def strips(self) -> Iterator[Array]: ...


def take(column: Column, rows: Array) -> Array:
    if len(rows) == 0:
        return column[:0]
    low, high = int(rows.min()), int(rows.max())
    # Reading a span is much faster than picking from chunks, unless the rows are few and far apart.
    return column[low : high + 1][rows - low] if high - low < 64 * len(rows) else column[rows]


def read_whole(matrix: Matrix) -> Array:
    return np.concatenate([np.empty((0, matrix.shape[1])), *matrix.strips()])


def chunk_width(n_samples: int, itemsize: int) -> int:
    return max(CHUNK_BYTES // (n_samples * itemsize), 1)


@dataclass(frozen=True)
class MemoryMatrix:
    """A NumPy array or a SciPy CSR array, which is made dense one strip at a time."""

    values: Any

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape[0], self.values.shape[1]

    @property
    def strip_width(self) -> int:
        return chunk_width(self.shape[1], 8)

    def part(self, features: slice | Array) -> "MemoryMatrix":
        return MemoryMatrix(self.values[features])

    def strips(self) -> Iterator[Array]:
        for start in range(0, self.shape[0], self.strip_width):
            rows = self.values[start : start + self.strip_width]
            yield rows.toarray() if hasattr(rows, "toarray") else rows


@dataclass
class Summary:
    """What is known of all the values together."""

    checksum: str
    sample_totals: Floats
    n_missing: int
    has_negative: bool
    looks_like_counts: bool


class Summariser:
    """Takes the matrix strip by strip. The checksum depends on the values alone, not on their type or chunks."""

    def __init__(self, n_samples: int) -> None:
        self._hash = xxhash.xxh3_128(str(n_samples).encode())
        self._totals = np.zeros(n_samples)
        self._n_missing, self._lowest, self._highest, self._whole = 0, 0.0, 0.0, True

    def add(self, strip: Array) -> None:
        values = np.ascontiguousarray(strip, "<f8")
        missing = np.isnan(values)
        if missing.any():
            self._n_missing += int(missing.sum())
            self._hash.update(np.where(missing, np.nan, values).data)  # NaN has many bit patterns
            values = np.where(missing, 0.0, values)
        else:
            self._hash.update(values.data)
        with np.errstate(invalid="ignore", over="ignore"):
            self._totals += values.sum(axis=0)
        self._note_range(values)

    def add_sparse(self, rows: Any) -> None:
        """A CSR array with no entry given twice. Only the checksum needs the zeros."""
        missing, dense = np.isnan(rows.data), np.zeros(rows.shape[1], "<f8")
        values = np.where(missing, np.nan, rows.data.astype(np.float64))
        for start, stop in pairwise(rows.indptr.tolist()):
            samples = rows.indices[start:stop].astype(np.int64)
            dense[samples] = values[start:stop]
            self._hash.update(dense.data)
            dense[samples] = 0.0
        self._n_missing += int(missing.sum())
        with np.errstate(invalid="ignore", over="ignore"):
            self._totals += _totals_of(rows)
        self._note_range(values[~missing])

    def _note_range(self, values: Array) -> None:
        self._lowest, self._highest = float(values.min(initial=self._lowest)), float(values.max(initial=self._highest))
        self._whole = self._whole and self._lowest == 0 and bool((values == np.floor(values)).all())

    def summary(self) -> Summary:
        # Genotypes and scores are whole numbers too, but small ones. MaxQuant's intensities are vast ones.
        counts = bool(self._whole and 20 < self._highest < 1e9)
        checksum = f"xxh3-128:{self._hash.hexdigest()}"
        return Summary(checksum, self._totals, self._n_missing, bool(self._lowest < 0), counts)


def _totals_of(rows: Any) -> Floats:
    if (missing := np.isnan(rows.data)).any():
        rows = rows.copy()
        rows.data[missing] = 0
    return np.asarray(np.ones(rows.shape[0]) @ rows)


def summarise(matrix: Matrix) -> Summary:
    summariser = Summariser(matrix.shape[1])
    for strip in matrix.strips():
        summariser.add(strip)
    return summariser.summary()


def fingerprint(matrix: MemoryMatrix) -> str:
    """A checksum of an array's bytes as they lie. Putting them in the store's order would cost as much as a screen."""
    values = matrix.values
    digest = xxhash.xxh3_128(f"{values.shape} {values.dtype}".encode())
    if isinstance(values, np.ndarray):
        rows = values.T if values.strides[0] < values.strides[1] else values
        parts = [rows] if rows.flags.c_contiguous else rows
    else:
        parts = [values.data, values.indices, values.indptr]
    for part in parts:
        digest.update(np.ascontiguousarray(part).data)
    return f"xxh3-128-memory:{digest.hexdigest()}"


@dataclass
class Dataset:
    matrix: Matrix
    sample_ids: Array
    sheet: Mapping[str, Column]
    feature_ids: Column
    annotations: Mapping[str, Column]
    get_summary: Callable[[], Summary]
    get_checksum: Callable[[], str]
    warnings: list[str] = field(default_factory=list)
    # The sheet's columns that cannot be used, because a sample's rows disagree in them, each with an example.
    disputed: Mapping[str, str] = field(default_factory=dict)
    missing_words: Mapping[str, Mapping[str, bool]] = field(default_factory=dict)
    # For genotypes, the annotation with the allele that the values count.
    counted_allele: str | None = None
    # Then an annotated start counts from 0.
    is_from_bed: bool = False
    # The annotations that came after the import, and that others may yet replace.
    added_annotations: tuple[str, ...] = ()
    # Keeps a temporary store alive for as long as the dataset is in use.
    owner: object = None

    @cached_property
    def summary(self) -> Summary:
        return self.get_summary()

    @property
    def sample_totals(self) -> Floats:
        """As in the summary, which would make a sparse matrix in memory dense."""
        if isinstance(self.matrix, MemoryMatrix) and hasattr(values := self.matrix.values, "toarray"):
            return _totals_of(values)
        return self.summary.sample_totals

    @property
    def looks_like_counts(self) -> bool:
        # In memory the summary takes a pass over all values, which a few nearly always make needless.
        if isinstance(self.matrix, MemoryMatrix):
            few = read_whole(self.matrix.part(slice(0, 20)))
            if (few > np.floor(few)).any():
                return False
        return self.summary.looks_like_counts

    def find_features(self, names: list[str]) -> dict[str, int]:
        """The positions of those names that are feature ids."""
        wanted, found, step = set(names), dict[str, int](), 2**17
        for start in range(0, len(self.feature_ids) if wanted else 0, step):
            ids = self.feature_ids[start : start + step].tolist()
            if not wanted.isdisjoint(ids):
                found |= {name: start + offset for offset, name in enumerate(ids) if name in wanted}
        return found
