"""A table's names and first rows, and what they show of each column."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cpcscreen.storage.arrays import Floats
from cpcscreen.storage.errors import examples, quoted, suggestion
from cpcscreen.storage.readers.reading import counts_up
from cpcscreen.storage.readers.tables.cells import Cells, Row, Table
from cpcscreen.storage.readers.tables.numbers import Numbers

# Samples differ in depth, but hardly by more than this.
_ANOTHER_SCALE = 30
# Two tissues of one patient correlate less than this, once the means of features and samples are taken out.
_MIRRORING = 0.7


@dataclass
class Preview:
    table: Table
    numbers: Numbers
    names: list[str]
    below: list[Row]

    @cached_property
    def rows(self) -> list[Row]:
        """Those that are neither short nor comments."""
        return [row for row in self.below if len(row.cells) >= len(self.names) and not row.is_comment]

    @property
    def first_line(self) -> int:
        return self.below[0].line

    def body(self) -> Iterator[Cells]:
        """All rows, and not just the first."""
        return self.table.body(self.first_line, len(self.names))

    def position_of(self, name: str, option: str) -> int:
        names = [one.strip() for one in self.names]
        if names.count(name.strip()) > 1:
            raise self.table.file.error(f"has several columns called {quoted(name)}, which `{option}` names.")
        if name.strip() not in names:
            hint = suggestion(name, names[:1000], every=True) or f" It has {examples(names, 10)}."
            raise self.table.file.error(f"has no column {quoted(name)}, which `{option}` names.{hint}")
        return names.index(name.strip())

    def column(self, position: int) -> list[str]:
        return [row.cells[position].strip() for row in self.rows]

    def is_text(self, position: int) -> bool:
        """Whether most filled cells are words. A stray word among numbers is an error to report, later."""
        words = values = 0
        for row in self.rows:
            is_number = self.numbers.could_be_number(row.cells[position])
            values += is_number
            words += not is_number and self.numbers.is_word(row.cells[position])
            if values > 10 + 2 * words:
                break
        return words > values

    def has_number(self, position: int) -> bool:
        return any(self.numbers.could_be_number(row.cells[position]) for row in self.rows)

    def is_whole_numbers(self, position: int) -> bool:
        return bool(self.rows) and all(cell.isdecimal() and len(cell) < 30 for cell in self.column(position))

    def counts_rows(self, position: int) -> bool:
        return counts_up(self.column(position))

    def share_distinct(self, position: int) -> float:
        return len(set(self.column(position)) - {""}) / max(len(self.rows), 1)

    def differ_in_scale(self, some: Iterable[int], others: Iterable[int]) -> bool:
        sizes = [np.abs(values[values != 0]) for values in (self._values(some), self._values(others))]
        if not all(map(len, sizes)):
            return False
        low, high = sorted(float(np.median(one)) for one in sizes)
        return high > _ANOTHER_SCALE * low

    def differ_in_kind(self, some: Iterable[int], others: Iterable[int]) -> bool:
        """Whether some columns hold another quantity than others, going by their values."""
        some, others = list(some), list(others)
        ours, theirs = self._values(some), self._values(others)
        if not len(ours) or not len(theirs):
            return False
        is_whole = [bool((values == np.floor(values)).all()) for values in (ours, theirs)]
        is_outside = not theirs.min() <= np.median(ours) <= theirs.max() or ours.min() < 0 <= theirs.min()
        return is_whole[0] != is_whole[1] or bool(is_outside) or self.differ_in_scale(some, others)

    def mirrors(self, pairs: list[tuple[int, int]]) -> bool:
        """Whether in each row the second columns rise and fall with the first. True if that cannot be told."""
        sides = [
            np.array([[_rough(row.cells[pair[side]]) for pair in pairs[:50]] for row in self.rows]) for side in (0, 1)
        ]
        are_known = np.isfinite(sides[0] + sides[1]).all(axis=1) if self.rows else np.zeros(0, bool)
        if len(pairs) < 3 or are_known.sum() < 3:
            return True
        first, second = (_without_means(values[are_known]) for values in sides)
        size = np.linalg.norm(first) * np.linalg.norm(second)
        return bool(size < 1e-9 or np.sum(first * second) > _MIRRORING * size)

    def _values(self, positions: Iterable[int]) -> Floats:
        values = np.array([_rough(cell) for position in list(positions)[:20] for cell in self.column(position)])
        return np.asarray(values[np.isfinite(values)])


def _rough(cell: str) -> float:
    """The decimal mark is not known yet."""
    with suppress(ValueError):
        return float(cell.replace(",", "."))
    return np.nan


def _without_means(values: Floats) -> Floats:
    """On a log scale, unless they seem to be on one."""
    values = np.log1p(values) if values.min() >= 0 and values.max() > 40 else values
    centred: Floats = values - values.mean(axis=0)
    return np.asarray(centred - centred.mean(axis=1, keepdims=True))
