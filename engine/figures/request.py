"""What a figure of a result is asked for."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cpcscreen.engine.analyses.gene_sets import Matching
from cpcscreen.engine.figures.naming_points import NEARBY, name_points
from cpcscreen.engine.screening.result_view import ResultView
from cpcscreen.engine.screening.searching import rows_named
from cpcscreen.storage.arrays import Floats
from cpcscreen.storage.errors import InputError, examples
from cpcscreen.storage.gene_sets import GeneSets

_MOST_CHOSEN = 60


@dataclass(frozen=True)
class Asked:
    results: ResultView
    response: int
    feature: str | None = None
    is_adjusted: bool = False
    # The annotation that names features. Default: the symbols.
    label: str | None = None
    # Ids or symbols to write in the figure, in place of the top ones.
    names: tuple[str, ...] = ()
    sets: GeneSets | None = None
    # One of them, whose members are to be marked.
    gene_set: str | None = None

    def matching(self) -> Matching:
        if self.sets is None:
            raise InputError("This figure needs a collection of gene sets.")
        return Matching(self.results, self.sets, self.label)

    def chosen_places(self) -> dict[str, int]:
        """For each of the `names` that there is, its best ranked feature."""
        if len(self.names) > _MOST_CHOSEN:
            raise InputError(f"A figure has room for {_MOST_CHOSEN} names, and {len(self.names):,} were given.")
        if not self.names:
            return {}
        results, rows = self.results, self.results.column("row", self.response)
        labels = [results.annotation(name) for name in dict.fromkeys([self.label, results.symbol_column]) if name]
        (places := np.empty(len(rows), np.int64))[rows] = np.arange(len(rows))
        found = rows_named([*labels, results.data.feature_ids], self.names)
        return {name: int(places[own].min()) for name, own in found.items()}

    def write_names(
        self, axes: Any, named: pd.DataFrame, labels: list[str], others: Floats, chosen: dict[str, int]
    ) -> list[str]:
        """`named` has points by their places. Returns warnings of the `names` with no point, or no room beside it."""
        crowded = name_points(axes, named, labels, others, np.inf if self.names else NEARBY)
        drawn = [name for name, place in chosen.items() if place in named.index]
        lacks = {"no point for": [name for name in self.names if name not in drawn], "no room to name": crowded}
        return [f"There is {lack} {examples(names, 10)}." for lack, names in lacks.items() if names and self.names]


class Mark(NamedTuple):
    """Something that a reader may point at, with its place in the units of the axes."""

    id: str
    x: float
    y: float
    # What people call it, if not its id.
    name: str = ""


class Drawn(NamedTuple):
    caption: str
    marks: tuple[Mark, ...] = ()
    # What was asked for and could not be drawn.
    warnings: Sequence[str] = ()
