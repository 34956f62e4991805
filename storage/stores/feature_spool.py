"""Feature ids and annotations parked on disk, and made unique on the way back."""

import json
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from cpcscreen.storage.arrays import Ints
from cpcscreen.storage.errors import InputError, counted, examples
from cpcscreen.storage.pipelines import SUMMARY_ROWS

ORIGINAL_ID = "original_id"

_MONTHS = "(jan|feb|mar|apr|may|jun|jul|aug|sep|sept|oct|nov|dec)"
_DATE = re.compile(
    rf"^(\d\d?[-. ]{_MONTHS}(-\d+)?|{_MONTHS}-\d\d|\d{{4}}-\d\d-\d\d( 00:00:00)?|\d\d?[/.]\d\d?[/.]\d{{4}})$",
    re.IGNORECASE | re.MULTILINE,
)
# Rows that people add to a table, and those that are such only after a mean: MAX is a gene.
SPREADS = r"sd|std|stdev|std\.? ?dev\.?|standard (deviation|error)|sem?|cv%?|%cv|var|variance|min|max|range|n|count"
_OF_TABLES = (
    r"((grand|column)[ _])?totals?:?|total[ _.](counts?|reads)|(col)?sums?|mean|average|median|library[ _.]size"
)


def summary_rows(ids: Sequence[str], in_table: bool = False) -> dict[int, str]:
    """In an array, a feature called `total` is there because someone meant it."""
    pattern = re.compile(rf"(?m)^({SUMMARY_ROWS}|(?i:{_OF_TABLES}))$" if in_table else rf"(?m)^({SUMMARY_ROWS})$")
    if not pattern.search("\n".join(ids)):
        return {}
    found, follows_mean = dict[int, str](), False
    for position, name in enumerate(ids):
        is_spread = follows_mean and bool(re.fullmatch(SPREADS, name.casefold())) and name != "MAX"
        if is_spread or pattern.fullmatch(name):
            found[position] = name
        follows_mean = is_spread or (in_table and name.casefold() in ("mean", "average", "median"))
    return found


def numbered(names: Sequence[str]) -> list[str]:
    """Names with each repeated one told apart: TP53#1, TP53#2. None keeps the bare name, which would be a guess."""
    counts, seen = Counter(names), Counter[str]()
    unique = []
    for name in names:
        seen[name] += 1
        while counts[name] > 1 and f"{name}#{seen[name]}" in counts:
            seen[name] += 1
        unique.append(f"{name}#{seen[name]}" if counts[name] > 1 else name)
    return unique


def repeated_ids_warning(repeated: Sequence[str]) -> str:
    return (
        f"{counted(len(repeated), 'feature id')} occur more than once: {examples(repeated)}. All are kept, "
        f"numbered as in {repeated[0][:60] + '#2'!r}, with the id as given in the annotation {ORIGINAL_ID!r}. "
        "If a table's ids are in another column, set `feature_id_column`."
    )


class FeatureSpool:
    def __init__(self, folder: Path) -> None:
        self._path = folder / "features.spool"
        self._path.touch()
        self._hashes: list[Ints] = []
        self._dates: list[str] = []
        self._left_out: set[int] = set()
        self._renamed: dict[int, str] = {}
        self._extra: Mapping[str, Sequence[str]] = {}
        self._n_extra = self._n_unnamed = 0
        self.annotation_names: list[str] = []
        self.summaries: dict[int, str] = {}
        self.ends_unnamed = self.is_of_table = False

    def __len__(self) -> int:
        return sum(map(len, self._hashes))

    def add(self, ids: Sequence[str], annotations: Mapping[str, Sequence[str]]) -> None:
        """Every call gives the same annotations."""
        self.annotation_names = list(annotations)
        ids = [name.strip() for name in ids]
        self._n_unnamed += ids.count("")
        self.ends_unnamed = not ids[-1] if ids else self.ends_unnamed
        self.summaries |= {len(self) + position: name for position, name in summary_rows(ids, self.is_of_table).items()}
        ids = [name or "unnamed" for name in ids]
        self._hashes.append(np.fromiter(map(hash, ids), np.int64, len(ids)))
        if len(self._dates) < 100:
            symbols = [column for name, column in annotations.items() if re.search("(?i)symbol|gene|name", name)]
            self._dates += [match[0] for column in (ids, *symbols) for match in _DATE.finditer("\n".join(column))]
        with self._path.open("a", encoding="ascii") as file:
            for start in range(0, len(ids), 8192):
                columns = [list(column[start : start + 8192]) for column in (ids, *annotations.values())]
                file.write(json.dumps(columns) + "\n")

    def leave_out(self, positions: list[int]) -> None:
        """Once, after the last `add`."""
        self._n_unnamed -= self.ends_unnamed and len(self) - 1 in positions
        self._left_out, self._hashes = set(positions), [np.delete(np.concatenate(self._hashes), positions)]

    def ids(self) -> Iterator[str]:
        return (row[0] for row in self._rows())

    def annotate(self, names: list[str], by_id: Mapping[str, Sequence[str]]) -> None:
        self._extra, self._n_extra = by_id, len(names)
        self.annotation_names = numbered(self.annotation_names + names)

    def finish(self) -> list[str]:
        """Number the repeated ids, and return the warnings."""
        warnings = []
        if self._n_unnamed:
            warnings.append(f"{counted(self._n_unnamed, 'feature')} had no id, and got the id 'unnamed'.")
        if self._dates:
            warnings.append(
                f"Some feature names look like dates: {examples(self._dates)}. "
                "Excel does that to genes such as MARCH1 and SEPT2. They are kept as they stand."
            )
        hashes = np.sort(np.concatenate(self._hashes))
        suspects = set(hashes[1:][hashes[1:] == hashes[:-1]].tolist())
        if suspects:
            places = {i: name for i, name in enumerate(self.ids()) if hash(name) in suspects or "#" in name}
            unique = numbered(list(places.values()))
            self._renamed = {i: new for (i, old), new in zip(places.items(), unique, strict=True) if new != old}
        if self._renamed:
            if ORIGINAL_ID in self.annotation_names:
                raise InputError(f"Feature ids repeat, so the annotation name {ORIGINAL_ID!r} is needed. Rename it.")
            self.annotation_names.append(ORIGINAL_ID)
            warnings.append(repeated_ids_warning(list(dict.fromkeys(places[i] for i in self._renamed))))
        return warnings

    def batches(self, size: int) -> Iterator[tuple[int, list[Sequence[str]]]]:
        """The first position, then the ids and each annotation, for `size` features at a time."""
        rows, blank = self._rows(), [""] * self._n_extra
        for start in range(0, len(self), size):
            columns: list[Sequence[str]] = list(zip(*islice(rows, size), strict=True))
            ids = columns[0]
            if self._n_extra:
                columns += zip(*(self._extra.get(name, blank) for name in ids), strict=True)
            if self._renamed:
                columns = [
                    [self._renamed.get(i, name) for i, name in enumerate(ids, start)],
                    *columns[1:],
                    ids,
                ]
            yield start, columns

    def _rows(self) -> Iterator[tuple[str, ...]]:
        with self._path.open(encoding="ascii") as file:
            rows = (row for line in file for row in zip(*json.loads(line), strict=True))
            yield from (row for position, row in enumerate(rows) if position not in self._left_out)
