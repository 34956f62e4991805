"""The object that a screen returns."""

import os
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from cpcscreen._saving import save_result
from cpcscreen.engine.diagnostics import Calibration, calibration
from cpcscreen.engine.options import Rule
from cpcscreen.engine.results import Results
from cpcscreen.engine.selection import Threshold


class Result:
    """A ranking of all features for each response. `screen` and `open_result` make it.

    With several responses, ``result["name"]`` is the result for one of them, and reads only that one.
    """

    __module__ = "cpcscreen"

    def __init__(self, results: Results, shown: list[int] | None = None, keeps: object = None) -> None:
        self._results, self._keeps = results, keeps
        self._shown = list(range(len(results.responses))) if shown is None else shown

    @cached_property
    def table(self) -> pd.DataFrame:
        """One row for each feature and response, best first."""
        return pd.concat([self._results.frame(response) for response in self._shown], ignore_index=True)

    @property
    def selected(self) -> list[str]:
        """The ids of the selected features, best first. With several responses, those selected for any."""
        return list(dict.fromkeys(name for response in self._shown for name in self._results.selected_ids(response)))

    @property
    def threshold(self) -> Threshold:
        return self._results.threshold(self._only())

    @property
    def responses(self) -> list[str]:
        return [self._results.responses[response] for response in self._shown]

    @property
    def options(self) -> dict[str, Any]:
        """Keywords that would repeat this screen."""
        return {**self._results.options.model_dump(), "response": self.responses}

    @property
    def samples(self) -> list[str]:
        """The ids of the samples used. With several responses, those used for any."""
        data = self._results.data
        return list(data.sample_ids[:][data.sample_used[:][self._shown].any(axis=0)].tolist())

    @property
    def samples_left_out(self) -> list[str]:
        used = set(self.samples)
        return [name for name in self._results.data.sample_ids[:].tolist() if name not in used]

    @property
    def warnings(self) -> list[str]:
        attributes = self._results.data.attributes
        return [*attributes["dataset_warnings"], *attributes["warnings"]]

    @property
    def dataset_checksum(self) -> str:
        return str(self._results.data.attributes["dataset_checksum"])

    @property
    def version(self) -> str:
        """The release of cpcscreen that computed it."""
        return str(self._results.data.attributes["version"])

    def select(self, **rule: Any) -> "Result":
        """The same result under `top`, `min_rho`, `false_positives` or `fdr`, or another `correction`.

        Nothing is screened again. Newly selected features get intervals if the data is still at hand,
        which it is not after `open_result`.
        """
        options = self._results.options.with_rule(Rule.parse(rule))
        return Result(Results(self._results.data, options, self._results.get_dataset), self._shown, self._keeps)

    def calibration(self) -> Calibration:
        """The inflation factor and QQ points: a check of the p-values on this data."""
        return calibration(self._results, self._only())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result in the format that the name ends in. Only `.zarr` can be opened again."""
        save_result(self._results, self._shown, Path(path).expanduser())

    def __getitem__(self, response: str) -> "Result":
        return Result(self._results, [self._results.position_of(response)], self._keeps)

    def __repr__(self) -> str:
        return "\n\n".join(self._summary(response, 10) for response in self._shown[:3]) + self._more(3)

    def _only(self) -> int:
        return self._shown[0] if len(self._shown) == 1 else self._results.position_of(None)

    def _more(self, shown: int) -> str:
        return f"\n\n... and {len(self._shown) - shown:,} more responses" if len(self._shown) > shown else ""

    def _title(self, response: int) -> str:
        options, summary = self._results.options, self._results.summary(response)
        given = f" given {', '.join(options.covariates)}" if options.covariates else ""
        return f"{options.method} of {summary['response']}{given}, on {summary['n_samples']:,} samples"

    def _head(self, response: int, n_rows: int) -> pd.DataFrame:
        frame = self._results.frame(response, slice(0, n_rows))
        annotations = list(frame.columns[len(frame.columns) - len(self._results.data.annotations) :])[:1]
        columns = [
            "rank",
            "feature",
            *annotations,
            "rho",
            "ci_low",
            "ci_high",
            "z",
            "p_value",
            "q_value",
            "n",
            "selected",
        ]
        return frame[columns].dropna(axis=1, how="all")

    def _summary(self, response: int, n_rows: int) -> str:
        table = self._head(response, n_rows).to_string(
            index=False, float_format="{:.3g}".format, na_rep="", max_colwidth=30
        )
        return f"{self._title(response)}\n{table}\n{self._results.threshold(response)}"
