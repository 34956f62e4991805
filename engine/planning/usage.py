"""The variables that a job uses, each in its role, and the table that shows how they were understood."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from cpcscreen.engine.planning.options import Analysis, named_columns
from cpcscreen.engine.planning.study import Study
from cpcscreen.engine.planning.variables import is_among
from cpcscreen.storage.arrays import Array, Bools
from cpcscreen.storage.dataset import Dataset
from cpcscreen.storage.errors import counted
from cpcscreen.storage.sheet import as_label, is_missing, is_text

Role = Literal["response", "time", "follow_up", "start", "event", "subject", "interaction", "covariate", "filter"]
COLUMNS = ("variable", "role", "type", "values", "n_lost", "taken_as_missing")
_MOST_GROUPS_SHOWN = 12


class Used(NamedTuple):
    name: str
    role: Role
    # One for each sample of the dataset.
    values: Array
    is_feature: bool = False


@dataclass
class Usage:
    dataset: Dataset
    options: Analysis
    study: Study
    events: Bools | None

    @cached_property
    def variables(self) -> list[Used]:
        study, options = self.study, self.options
        asked = {question.variable.name: question.variable for question in study.questions}.values()
        role: Role = "response" if options.event is None else "time"
        found = [Used(one.name, role, one.values, one.feature is not None) for one in asked]
        parts: dict[Role, str | None] = {"follow_up": options.follow_up, "start": options.start}
        found += [Used(name, part, self.dataset.sheet[name][:]) for part, name in parts.items() if name is not None]
        marks: tuple[Role, ...] = "event", "subject", "interaction"
        found += [Used(getattr(options, mark), mark, study.marks[mark]) for mark in marks if mark in study.marks]
        found += [Used(one.name, "covariate", one.values, one.feature is not None) for one in study.covariates]
        return found + [Used(name, "filter", self.dataset.sheet[name][:]) for name in options.where]

    def with_role(self, *roles: Role) -> list[Used]:
        return [one for one in self.variables if one.role in roles]

    @property
    def compares_groups(self) -> bool:
        return bool(self.options.contrast or self.options.each_group)

    @cached_property
    def chosen(self) -> Bools:
        """The samples that were asked for. The groups that a contrast does not name were not."""
        asked = [one.is_answered | ~one.variable.is_known for one in self.study.questions]
        return np.asarray(self.study.chosen & np.any(asked, axis=0))

    @cached_property
    def used(self) -> Bools:
        """By any ranking."""
        return np.asarray(self.study.usable & np.any([one.is_answered for one in self.study.questions], axis=0))

    def unused_columns(self, is_wanted: Callable[[str], bool] | None = None) -> Iterator[tuple[str, Array]]:
        named = set(named_columns(self.options.model_dump()))
        for name in filter(is_wanted, self.dataset.sheet):
            if name not in named:
                yield name, self.dataset.sheet[name][:]

    def table(self) -> list[dict[str, Any]]:
        """A sample that lacks two variables counts for both."""
        rows = []
        for one in self.variables:
            if one.role == "filter":
                n_lost = (~is_among(one.name, one.values, self.options.where[one.name])).sum()
            else:
                # Another response may have the sample, and one that had the event needs no follow-up.
                n_lost = (is_missing(one.values) & self.chosen & (one.role == "response" or ~self.used)).sum()
            words = ", ".join(() if one.is_feature else self.dataset.missing_words.get(one.name, ()))
            cells = one.name, one.role, *self._type_and_values(one), int(n_lost), words
            rows.append(dict(zip(COLUMNS, cells, strict=True)))
        return rows

    def _type_and_values(self, one: Used) -> tuple[str, str]:
        options, values = self.options, one.values[self.used & ~is_missing(one.values)]
        distinct, sizes = np.unique(values, return_counts=True)
        if one.role == "subject":
            return "groups", f"{counted(len(sizes), 'subject')}, with {_span(sizes)} samples each"
        if one.role == "event" and self.events is not None:
            is_event = self.events[self.used & ~is_missing(one.values)]
            return "event", f"event: {_groups(values[is_event])}; censored: {_groups(values[~is_event])}"
        if one.role in ("follow_up", "start") and is_text(values):
            return "date", f"{counted(len(distinct), 'date')}, such as {''.join(distinct[:1].tolist())}"
        is_groups = is_text(values) or one.name in options.factors or one.role == "filter"
        if one.role == "response" and one.name in options.categorical and not is_text(values):
            is_groups = "groups" in options.declared_method.takes
        if is_groups or (one.role == "response" and self.compares_groups):
            return "groups", _groups(values)
        kind = "feature" if one.is_feature else "curve" if one.name in options.smooth else "number"
        if one.role == "time" and (options.follow_up or options.start):
            kind += f", or {options.follow_up} if censored" * bool(options.follow_up)
            kind += f", since {options.start}" * bool(options.start)
        return kind, _groups(values) if len(distinct) <= 2 else f"{_span(values)}, {len(distinct):,} values"


def _span(values: Array) -> str:
    low, high = (f"{value:.6g}" for value in (values.min(), values.max())) if len(values) else ("", "")
    return low if low == high else f"{low} to {high}"


def _groups(values: Array) -> str:
    distinct, sizes = np.unique(values, return_counts=True)
    pairs = zip(distinct[:_MOST_GROUPS_SHOWN].tolist(), sizes.tolist(), strict=False)
    more = f" and {len(distinct) - _MOST_GROUPS_SHOWN:,} more" * (len(distinct) > _MOST_GROUPS_SHOWN)
    return (", ".join(f"{as_label(label)[:60]} ({size:,})" for label, size in pairs) or "none") + more


def as_frame(rows: list[dict[str, Any]]) -> Any:
    import pandas as pd

    return pd.DataFrame(rows, columns=list(COLUMNS))


def abridged(rows: list[dict[str, Any]], most: int) -> list[dict[str, Any]]:
    """The first responses, and the last covariates and filters."""
    return rows if len(rows) <= most else rows[: most // 2] + rows[-most // 2 :]


def as_sentence(row: dict[str, Any]) -> str:
    words = f" Taken as missing: {row['taken_as_missing']}." * bool(row["taken_as_missing"])
    return "{variable} ({role}, {type}): {values}. Samples lost: {n_lost:,}.".format(**row) + words


def as_lines(rows: list[dict[str, Any]], most: int = 20) -> str:
    """For a terminal."""
    table = [("Variable", "Role", "Type", "Samples lost", "Values")]
    for row in abridged(rows, most):
        lost = f"{row['n_lost']:,}" + f" (missing: {row['taken_as_missing']})" * bool(row["taken_as_missing"])
        table.append((row["variable"][:40], row["role"], row["type"], lost, row["values"]))
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = ["  ".join(map(str.ljust, cells, widths)).rstrip() for cells in table]
    return "\n".join(lines + [f"... and {len(rows) - most:,} more variables"] * (len(rows) > most)) if rows else ""
