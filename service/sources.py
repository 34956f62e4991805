"""Stores that a caller has been allowed to read, in a form that any of the server's processes can open."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

from cpcscreen.engine.planning.options import Rule
from cpcscreen.engine.screening.result_view import ResultView
from cpcscreen.storage.dataset import Dataset
from cpcscreen.storage.errors import InputError, quoted
from cpcscreen.storage.stores.dataset_store import describe_dataset, open_dataset
from cpcscreen.storage.stores.report_store import read_report
from cpcscreen.storage.stores.result_store import ResultData, open_result_data

# No array of a dataset has a name that begins so.
_SHEETS = "_sheets"
_ABOUT_COLUMNS = ("associations", "components")
_MOST_CELLS_HELD = 130_000
_MOST_LIGHT_BYTES = 2**22
_MOST_LIGHT_RANKINGS = 20
_SOME_ARE_WITHHELD = "Warnings about a sample sheet that has since been replaced or deleted are left out."


@dataclass(frozen=True)
class DatasetSource:
    path: Path
    name: str
    # 0 is the sheet that it was imported with. One that was replaced is kept while a job needs it.
    sheet: int = 0

    @property
    def sheet_path(self) -> Path | None:
        return self.path / _SHEETS / str(self.sheet) if self.sheet else None

    def open(self) -> Dataset:
        return open_dataset(self.path, self.name, self.sheet_path)

    def describe(self, sheet_path: Path | None = None) -> dict[str, Any]:
        return describe_dataset(self.path, sheet_path or self.sheet_path)

    def column_names(self) -> set[str]:
        """None are left of a sheet that has been deleted."""
        if self.sheet_path and not self.sheet_path.exists():
            return set()
        dataset = self.open()
        return {*dataset.sheet, *dataset.disputed}


def last_sheet(store: Path) -> int:
    return max((int(path.name) for path in (store / _SHEETS).glob("[0-9]*")), default=0)


@dataclass(frozen=True)
class PartlyOldSource(DatasetSource):
    """A job's dataset for those who do not own it: only the columns that the job named are from its old sheet."""

    named: frozenset[str] = frozenset()
    current_sheet: int = 0

    def open(self) -> Dataset:
        old, current = super().open(), DatasetSource(self.path, self.name, self.current_sheet).open()
        # A name that meant a feature to the job must not come to mean a new column.
        sheet = {name: column for name, column in current.sheet.items() if name not in self.named}
        sheet |= {name: column for name, column in old.sheet.items() if name in self.named}
        disputed = {name: example for name, example in current.disputed.items() if name not in self.named}
        return replace(current, sheet=sheet, disputed=disputed)


@dataclass(frozen=True)
class Withheld:
    """What a job stored about its old sheet, and a reader may not learn."""

    named: frozenset[str]
    # None if the dataset has been deleted.
    old: DatasetSource | None = None
    current_columns: frozenset[str] = frozenset()
    current_warnings: frozenset[str] = frozenset()

    @cached_property
    def _quoted_columns(self) -> list[str]:
        try:
            return [quoted(name) for name in self.old.column_names() - self.named] if self.old else []
        except InputError:
            return ["'"]  # its store is damaged, so any name may be a column's

    def warnings(self, texts: list[str]) -> list[str]:
        return _with_notice([text for text in texts if not any(name in text for name in self._quoted_columns)], texts)

    def from_result(self, attributes: dict[str, Any]) -> dict[str, Any]:
        of_dataset = attributes["dataset_warnings"]
        standing = _with_notice([text for text in of_dataset if text in self.current_warnings], of_dataset)
        of_job = [text for text in self.warnings(attributes["warnings"]) if text not in standing]
        return attributes | {"dataset_warnings": standing, "warnings": of_job}

    def from_report(self, report: dict[str, Any]) -> dict[str, Any]:
        """A PCA looks at every column, though it names none."""
        report = report | {"warnings": self.warnings(report["warnings"])}
        if (links := report.get("associations")) is None:
            return report
        links, components = links[links["column"].isin(self.current_columns)], report["components"]
        follows = [", ".join(links["column"][links["component"] == name]) for name in components["component"]]
        return report | {"associations": links, "components": components.assign(follows=follows)}


def _with_notice(shown: list[str], all_of_them: list[str]) -> list[str]:
    return shown + [_SOME_ARE_WITHHELD] * (len(shown) < len(all_of_them))


@dataclass(frozen=True)
class ReportSource:
    path: Path
    withheld: Withheld | None

    def read(self, rows: slice = slice(None)) -> dict[str, Any]:
        if self.withheld is None:
            return read_report(self.path, rows)
        # What each component follows is found again from all the associations, whichever page is wanted.
        report = self.withheld.from_report(read_report(self.path, rows, whole=_ABOUT_COLUMNS))
        return report | {name: report[name][rows] for name in _ABOUT_COLUMNS if name in report}


@dataclass(frozen=True)
class ResultSource:
    path: Path
    n_bytes: int
    n_features: int
    n_rankings: int
    rule: Rule | None
    dataset: DatasetSource | None
    withheld: Withheld | None

    @property
    def is_light(self) -> bool:
        """Whether it is sure to be quick to read. Another rule may call for new standard errors."""
        is_reselected = self.rule is not None and self.rule.model_dump(
            include=set(Rule.model_fields), exclude_none=True
        )
        is_small = self.n_bytes <= _MOST_LIGHT_BYTES and self.n_features * self.n_rankings <= _MOST_CELLS_HELD
        return is_small and self.n_rankings <= _MOST_LIGHT_RANKINGS and not is_reselected

    def open(self) -> ResultView:
        data = _read_result(self.path)
        if self.withheld:
            data = replace(data, attributes=self.withheld.from_result(data.attributes))
        return ResultView(data, self.rule, lambda: self.dataset.open() if self.dataset else None)


@lru_cache(12)
def _read_result(path: Path) -> ResultData:
    """Stores never change. A small one is held whole, because reading from Zarr is most of a page's time."""
    data = open_result_data(path, path.stem)
    if len(data.feature_ids) * (len(data.rankings["row"]) + len(data.annotations)) > _MOST_CELLS_HELD:
        return data
    return replace(
        data,
        rankings={name: column[:] for name, column in data.rankings.items()},
        feature_ids=data.feature_ids[:],
        annotations={name: column[:] for name, column in data.annotations.items()},
    )
