"""Stores that a caller has been allowed to read, in a form that any of the server's processes can open."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from cpcscreen.engine.pairs.view import PairView
from cpcscreen.engine.planning.options import Rule
from cpcscreen.engine.screening.result_view import ResultView
from cpcscreen.service.records.data_folder import DataFolder
from cpcscreen.service.withholding import Withheld
from cpcscreen.storage.dataset import Dataset
from cpcscreen.storage.stores.annotation_store import beside, open_annotations
from cpcscreen.storage.stores.dataset_store import describe_dataset, open_dataset
from cpcscreen.storage.stores.pairs_store import open_pair_data
from cpcscreen.storage.stores.report_store import read_report
from cpcscreen.storage.stores.result_store import ResultData, open_result_data
from cpcscreen.storage.texts import Texts

# No array of a dataset has a name that begins so.
_SHEETS, _ANNOTATIONS = "_sheets", "_annotations"
_ABOUT_COLUMNS = ("associations", "components")
_MOST_CELLS_HELD = 130_000
_MOST_LIGHT_BYTES = 2**22
_MOST_LIGHT_RANKINGS = 20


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
        dataset = open_dataset(self.path, self.name, self.sheet_path)
        added = open_annotations(last_annotations(self.path))
        # One that hides a column of the import stays in a result, which has no other copy of that.
        passing = tuple(name for name in added if name not in dataset.annotations)
        return replace(dataset, annotations=beside(dataset.annotations, added), added_annotations=passing)

    def describe(self, sheet_path: Path | None = None) -> dict[str, Any]:
        found = describe_dataset(self.path, sheet_path or self.sheet_path)
        names = [*open_annotations(last_annotations(self.path)), *found["annotations"]]
        return found | {"annotations": list(dict.fromkeys(names))}


@dataclass(frozen=True)
class PairSource:
    """Two datasets. Only the job's own brings a sheet, so only its replacements and their privacy concern the job."""

    own: DatasetSource
    other: DatasetSource
    has_own_responses: bool

    def open(self) -> tuple[Dataset, Dataset]:
        """The features, and the responses."""
        own, other = self.own.open(), replace(self.other.open(), sheet={}, disputed={}, missing_words={}, warnings=[])
        return (other, own) if self.has_own_responses else (own, other)


def source_for(job: Mapping[str, Any], folder: DataFolder) -> DatasetSource | PairSource:
    own = DatasetSource(folder.dataset(job["dataset"]), job["dataset_name"], job["sheet"])
    if job["kind"] != "pairs":
        return own
    has_own_responses = job["dataset"] == job["request"]["responses"]
    other = job["request"]["features" if has_own_responses else "responses"]
    return PairSource(own, DatasetSource(folder.dataset(other), other), has_own_responses)


def sheet_files(request: dict[str, Any], sheet: int) -> list[str]:
    """What the user called the files of one of a dataset's sheets."""
    files = (request.get("sheets", {}).get(str(sheet), {}) if sheet else request).get("files", {})
    return [file["name"] for role, file in files.items() if role.startswith("samples")]


def last_sheet(store: Path) -> int:
    return max((int(path.name) for path in (store / _SHEETS).glob("[0-9]*")), default=0)


def added_annotation_stores(store: Path) -> list[Path]:
    """Oldest first. The last one counts."""
    return sorted((store / _ANNOTATIONS).glob("[0-9]*"), key=lambda path: int(path.name))


def last_annotations(store: Path) -> Path | None:
    return next(reversed(added_annotation_stores(store)), None)


def next_annotation_store(store: Path) -> Path:
    (store / _ANNOTATIONS).mkdir(exist_ok=True)
    return store / _ANNOTATIONS / str(int(last.name) + 1 if (last := last_annotations(store)) else 1)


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
        words = {name: known for name, known in old.missing_words.items() if name in self.named}
        return replace(current, sheet=sheet, disputed=disputed, missing_words=words)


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
class PairResultSource:
    path: Path
    withheld: Withheld | None

    def open(self) -> PairView:
        data = open_pair_data(self.path, self.path.stem)
        return PairView(data._replace(attributes=self.withheld.from_result(data.attributes)) if self.withheld else data)


@dataclass(frozen=True)
class ResultSource:
    path: Path
    n_bytes: int
    n_features: int
    n_rankings: int
    rule: Rule | None
    dataset: DatasetSource | None
    withheld: Withheld | None
    # Those that were added to its dataset.
    annotations: Path | None = None

    @property
    def is_light(self) -> bool:
        """Whether it is sure to be quick to read. Another rule may call for new standard errors."""
        is_reselected = self.rule is not None and self.rule.model_dump(
            include=set(Rule.model_fields), exclude_none=True
        )
        is_small = self.n_bytes <= _MOST_LIGHT_BYTES and self.n_features * self.n_rankings <= _MOST_CELLS_HELD
        return is_small and self.n_rankings <= _MOST_LIGHT_RANKINGS and not (is_reselected or self.annotations)

    def open(self) -> ResultView:
        data = _read_result(self.path)
        if self.withheld:
            data = replace(data, attributes=self.withheld.from_result(data.attributes))
        if self.annotations:
            added = {
                name: Texts(one, data.matrix_positions) for name, one in open_annotations(self.annotations).items()
            }
            replaced = data.attributes.get("added_annotations", ())
            own = {name: column for name, column in data.annotations.items() if name not in replaced}
            data = replace(data, annotations=beside(own, added))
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
