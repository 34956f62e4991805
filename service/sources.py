"""Stores that a caller has been allowed to read, in a form that any of the server's processes can open."""

from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from cpcscreen.engine.planning.options import Rule
from cpcscreen.engine.screening.result_view import ResultView
from cpcscreen.storage.dataset import Dataset
from cpcscreen.storage.stores.dataset_store import describe_dataset, open_dataset
from cpcscreen.storage.stores.result_store import ResultData, open_result_data

# No array of a dataset has a name that begins so.
_SHEETS = "_sheets"
_MOST_CELLS_HELD = 130_000
_MOST_LIGHT_BYTES = 2**22
_MOST_LIGHT_RANKINGS = 20


@dataclass(frozen=True)
class DatasetSource:
    path: Path
    name: str
    # 0 is the sheet that it was imported with. Later ones are kept too, for the jobs that used them.
    sheet: int = 0

    @property
    def sheet_path(self) -> Path | None:
        return self.path / _SHEETS / str(self.sheet) if self.sheet else None

    def open(self) -> Dataset:
        return open_dataset(self.path, self.name, self.sheet_path)

    def describe(self) -> dict[str, Any]:
        return describe_dataset(self.path, self.sheet_path)


def last_sheet(store: Path) -> int:
    return max((int(path.name) for path in (store / _SHEETS).glob("[0-9]*")), default=0)


@dataclass(frozen=True)
class ResultSource:
    path: Path
    n_bytes: int
    n_features: int
    n_rankings: int
    rule: Rule | None
    dataset: DatasetSource | None

    @property
    def is_light(self) -> bool:
        """Whether it is sure to be quick to read. Another rule may call for new standard errors."""
        is_reselected = self.rule is not None and self.rule.model_dump(
            include=set(Rule.model_fields), exclude_none=True
        )
        is_small = self.n_bytes <= _MOST_LIGHT_BYTES and self.n_features * self.n_rankings <= _MOST_CELLS_HELD
        return is_small and self.n_rankings <= _MOST_LIGHT_RANKINGS and not is_reselected

    def open(self) -> ResultView:
        return ResultView(_read_result(self.path), self.rule, lambda: self.dataset.open() if self.dataset else None)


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
