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

    def _values(self, positions: Iterable[int]) -> Floats:
        """Roughly, since the decimal mark is not known yet."""
        values = []
        for position in list(positions)[:20]:
            for cell in self.column(position):
                with suppress(ValueError):
                    values.append(float(cell.replace(",", ".")))
        return np.array([value for value in values if np.isfinite(value)])
