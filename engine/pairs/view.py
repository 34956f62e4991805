"""Reading a result of pairs: its three tables, whole or in pages."""

from collections.abc import Iterator
from functools import cached_property
from typing import Literal, get_args

import numpy as np
import pandas as pd

from cpcscreen.engine.screening.ranking import p_values
from cpcscreen.storage.arrays import Array
from cpcscreen.storage.dataset import take
from cpcscreen.storage.errors import InputError, counted, quoted, suggestion
from cpcscreen.storage.stores.pairs_store import PairData
from cpcscreen.storage.stores.zarr_io import TABLE_CHUNK

Table = Literal["table", "by_response", "features"]


class PairView:
    def __init__(self, data: PairData) -> None:
        self.data = data

    @property
    def warnings(self) -> list[str]:
        return [*self.data.attributes["dataset_warnings"], *self.data.attributes["warnings"]]

    @property
    def headline(self) -> str:
        attributes = self.data.attributes
        options, n_tested = attributes["options"], attributes["counts"].get("ok", 0)
        return (
            f"{attributes['n_selected']:,} of {counted(n_tested, 'response')} selected at FDR {options['fdr']:g}. "
            f"{len(self.rows_of('table')):,} of {counted(attributes['n_pairs_tested'], 'pair')} kept, "
            f"with p <= {options['keep_p']:g}."
        )

    def rows_of(self, table: str, response: str | None = None) -> range:
        """With a `response`, only its pairs or its own row."""
        if table not in get_args(Table):
            raise InputError(f"There is no table {quoted(table)}. Choose from {', '.join(get_args(Table))}.")
        data = self.data
        if response is None or table == "features":
            return range(
                len({"table": data.pairs["rho"], "by_response": data.responses["id"]}.get(table, data.features["id"]))
            )
        if not (is_it := self._response_ids == response.encode(errors="replace").decode()).any():
            raise InputError(
                f"There is no response {quoted(response)}.{suggestion(response, self._response_ids.tolist())}"
            )
        counts = data.responses["n_kept"][: (place := int(is_it.argmax())) + 1]
        return range(int(counts[:-1].sum()), int(counts.sum())) if table == "table" else range(place, place + 1)

    def frame(self, table: str, rows: range) -> pd.DataFrame:
        make = {"table": self._pairs, "by_response": self._responses, "features": self._features}[table]
        return pd.DataFrame(make(slice(rows.start, max(rows.stop, rows.start))))

    def frames(self, table: str, rows: range) -> Iterator[pd.DataFrame]:
        return (self.frame(table, rows[start : start + TABLE_CHUNK]) for start in range(0, len(rows) or 1, TABLE_CHUNK))

    @cached_property
    def _response_ids(self) -> Array:
        return self.data.responses["id"][:]

    def _pairs(self, rows: slice) -> dict[str, Array]:
        got = {name: column[rows] for name, column in self.data.pairs.items()}
        return {
            "response": self._response_ids[got["response"]].astype(object),
            "feature": take(self.data.features["id"], got["feature"]).astype(object),
            "rho": got["rho"],
            "z": got["z"],
            "p_value": p_values(got["neg_log10_p"]),
            **{name: got[name] for name in ("effect", "distance") if name in got},
        }

    def _responses(self, rows: slice) -> dict[str, Array]:
        got = {name: column[rows] for name, column in self.data.responses.items()}
        best, has_best = np.full(len(got["id"]), "", object), got["best_feature"] >= 0
        best[has_best] = take(self.data.features["id"], got["best_feature"][has_best])
        return {
            "response": got["id"].astype(object),
            "n_features": got["n_features"],
            "best_feature": best,
            **{name: got[name] for name in ("best_p", "p_value", "q_value", "selected")},
            "status": np.array(self.data.attributes["statuses"], object)[got["status"]],
        }

    def _features(self, rows: slice) -> dict[str, Array]:
        annotations = self.data.attributes["annotation_variables"].items()
        columns = {"feature": "id"} | {name + " (annotation)" * (name == "feature"): one for name, one in annotations}
        return {name: self.data.features[variable][rows].astype(object) for name, variable in columns.items()}
