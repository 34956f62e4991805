"""The object that `pairs` returns."""

import os
import shutil
from functools import cached_property
from pathlib import Path
from textwrap import fill
from typing import Any

import pandas as pd

from cpcscreen._saving import check_destination, write_whole
from cpcscreen.engine.output.delimited import delimited
from cpcscreen.engine.pairs.view import PairView, Table
from cpcscreen.engine.planning.usage import as_frame
from cpcscreen.storage.stores.pairs_store import open_pair_data
from cpcscreen.storage.stores.zarr_io import staged

DELIMITERS = {".tsv": "\t", ".csv": ","}


class PairResult:
    """The kept pairs, and a row for each response. `pairs` and `open_result` make it."""

    __module__ = "cpcscreen"

    def __init__(self, path: Path, name: str | None = None, keeps: object = None) -> None:
        self._path, self._view, self._keeps = path, PairView(open_pair_data(path, name)), keeps

    @cached_property
    def table(self) -> pd.DataFrame:
        """Each pair with a p-value up to `keep_p`: those of the best response first, and of those the best first."""
        return self._whole("table")

    @cached_property
    def by_response(self) -> pd.DataFrame:
        """Each response, best first, with one p-value for all of its pairs together."""
        return self._whole("by_response")

    @cached_property
    def features(self) -> pd.DataFrame:
        """The annotations of the features that the other two tables name, such as a variant's place and alleles."""
        return self._whole("features")

    @property
    def selected(self) -> list[str]:
        """The ids of the responses that pass `fdr`, best first."""
        return list(self.by_response["response"][self.by_response["selected"]])

    @property
    def description(self) -> str:
        return str(self._view.data.attributes["description"])

    @property
    def options(self) -> dict[str, Any]:
        """Keywords that would repeat this job."""
        return dict(self._view.data.attributes["options"])

    @property
    def samples(self) -> list[str]:
        """The ids of the samples used, as the features have them."""
        return list(self._view.data.sample_ids[:].tolist())

    @property
    def variables(self) -> pd.DataFrame:
        return as_frame(self._view.data.attributes["variables"])

    @property
    def warnings(self) -> list[str]:
        return self._view.warnings

    @property
    def version(self) -> str:
        return str(self._view.data.attributes["version"])

    def save(self, path: str | os.PathLike[str], *, table: Table = "table") -> None:
        """Write one of the three tables (.tsv, .csv), or a store with all of them for `open_result` (.zarr)."""
        check_destination(target := Path(path).expanduser(), DELIMITERS)
        if (suffix := target.suffix.lower()) in DELIMITERS:
            write_whole(target, delimited(self._view.frames(table, self._view.rows_of(table)), DELIMITERS[suffix]))
            return
        with staged(target) as root:
            shutil.copytree(self._path, root)

    def __repr__(self) -> str:
        first = self._view.frame("by_response", self._view.rows_of("by_response")[:10])
        table = first.to_string(index=False, max_colwidth=30, float_format="{:.3g}".format, na_rep="")
        return "\n".join([fill(self.description, 110), table, self._view.headline])

    def _whole(self, table: Table) -> pd.DataFrame:
        return self._view.frame(table, self._view.rows_of(table))
