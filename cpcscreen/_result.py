"""The object that a screen returns."""

import json
import os
from collections.abc import Sequence
from functools import cached_property
from html import escape
from pathlib import Path
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd

from cpcscreen._arguments import as_gene_sets, as_names, warn_of
from cpcscreen._saving import save_result
from cpcscreen.engine.analyses.calibration import Calibration, calibration
from cpcscreen.engine.figures.catalogue import plot_for
from cpcscreen.engine.figures.request import Asked
from cpcscreen.engine.planning.options import Rule
from cpcscreen.engine.planning.usage import as_frame, as_lines
from cpcscreen.engine.screening.result_view import ResultView
from cpcscreen.engine.screening.selection import Threshold
from cpcscreen.engine.screening.signals import signals_in_words, signals_of
from cpcscreen.storage.errors import counted, examples

_RESPONSES_SHOWN = 3
_NUMBERS = {"float_format": "{:.3g}".format, "na_rep": ""}


class Result:
    """A ranking of all features for each response. `screen` and `open_result` make it.

    With several responses, ``result["name"]`` is the result for one of them, and reads only that one.
    """

    __module__ = "cpcscreen"

    def __init__(self, results: ResultView, shown: list[int] | None = None, keeps: object = None) -> None:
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
    def signals(self) -> pd.DataFrame:
        """Of `composite-joint`: each `signal`, with a row for every `feature` that could be the one that matters.

        `weight` is that feature's share of the evidence, and `is_lead` marks the one that was picked.
        """
        return pd.concat([signals_of(self._results, response) for response in self._shown], ignore_index=True)

    @property
    def threshold(self) -> Threshold:
        return self._results.threshold(self._only())

    @property
    def description(self) -> str:
        """What was compared, and what a positive sign and the effect mean. One line for each response."""
        results = self._results
        lines = [results.description(response) or f"{results.title(response)}." for response in self._shown]
        return " ".join(["\n".join(lines), *self._about_all()])

    @property
    def method(self) -> str:
        """The one that ran. For `auto`, that is the one it chose."""
        return self._results.options.method

    @property
    def responses(self) -> list[str]:
        return [self._results.responses[response] for response in self._shown]

    @property
    def options(self) -> dict[str, Any]:
        """Keywords that would repeat this screen."""
        return self._results.options_for(self._shown).model_dump()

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
    def variables(self) -> pd.DataFrame:
        """How each variable was understood: its `role`, `type` and `values`, the samples that it cost (`n_lost`), and
        the words that were `taken_as_missing`.
        """
        return as_frame(self._results.variables(self._shown))

    @property
    def warnings(self) -> list[str]:
        return self._results.warnings

    @property
    def dataset_checksum(self) -> str:
        return str(self._results.data.attributes["dataset_checksum"])

    @property
    def sheet_checksum(self) -> str | None:
        """Of the values in the sheet's columns that the job named. None for a result of release 0.2.0 or earlier."""
        return self._results.checksums.get("sheet_checksum")

    @property
    def version(self) -> str:
        """The release of cpcscreen that computed it."""
        return str(self._results.data.attributes["version"])

    def select(self, **rule: Any) -> "Result":
        """The same result under `top`, `min_rho`, `false_positives` or `fdr`, another `correction`, or a
        `min_effect`.

        Nothing is screened again. Newly selected features get intervals if the data is still at hand,
        which it is not after `open_result`.
        """
        options = self._results.options.with_rule(Rule.parse(rule))
        return Result(ResultView(self._results.data, options, self._results.get_dataset), self._shown, self._keeps)

    def search(self, names: str | Sequence[str]) -> pd.DataFrame:
        """The table's rows that have a text in their id or annotations, or one of a list of ids or symbols."""
        matches = self._results.search(names if isinstance(names, str) else as_names(names))
        warn_of([f"No feature is called {examples(matches.not_found, 20)}."] * bool(matches.not_found))
        found = self._results.find(self._shown, matches=matches.rows)
        return pd.concat([self._results.frame(one, np.asarray(places)) for one, places in found], ignore_index=True)

    def calibration(self) -> Calibration:
        """The inflation factor and QQ points: a check of the p-values on this data."""
        return calibration(self._results, self._only())

    def plot(
        self,
        kind: str = "volcano",
        ax: Any = None,
        *,
        feature: str | None = None,
        adjusted: bool = False,
        label: str | None = None,
        names: str | Sequence[str] = (),
        gmt: Any = None,
        gene_set: str | None = None,
    ) -> Any:
        """Draw a figure on matplotlib axes, and return them.

        `kind` is `volcano`, `manhattan`, `heatmap`, `qq` or `histogram`. With a `feature`, by id or symbol, it is that
        one's boxes, survival curves or scatter plot, `adjusted` for the covariates if asked, or its rho at `levels`.
        The annotation `label` names features; by default their symbols do. Figures of values need the data at hand.

        In a volcano or a Manhattan plot, `names` are the ids or symbols to write. With a `gmt`, as for `gene_sets`,
        the kind `gene_sets` shows the best sets, and a volcano marks the members of a `gene_set`.
        """
        import matplotlib.pyplot as plt

        plot = plot_for("feature" if feature is not None and kind == "volcano" else kind, feature)
        asked = Asked(
            self._results, self._only(), None if feature is None else str(feature), adjusted, label,
            tuple(as_names(names)),
            None if gmt is None else as_gene_sets(gmt), gene_set,
        )  # fmt: skip
        axes = ax or plt.subplots(figsize=plot.inches, layout="constrained")[1]
        warn_of(plot.draw(axes, asked).warnings)
        return axes

    def to_xarray(self) -> Any:
        """The table as an xarray Dataset over `feature`, in the matrix's order, and `response` if there are several."""
        import xarray

        positions, parts = self._results.data.matrix_positions[:], []
        for response in self._shown:
            frame = self._results.frame(response).drop(columns="response", errors="ignore")
            frame = frame.iloc[positions[self._results.column("row", response)].argsort()].set_index("feature")
            part = frame.astype(dict.fromkeys(self._results.counting_columns, float)).to_xarray()
            parts.append(part.set_coords([name for name in frame if name not in self._results.columns]))
        dataset = (
            parts[0]
            if len(parts) == 1
            else xarray.concat(parts, pd.Index(self.responses, name="response"), coords="minimal", compat="override")
        )
        return dataset.assign_attrs(options=json.dumps(self.options), version=self.version, **self._results.checksums)

    def save(self, path: str | os.PathLike[str], *, label: str | None = None) -> None:
        """Write what the name's ending says.

        That is the table (.tsv, .csv, .xlsx), the selected ids (.txt), a ranked list for enrichment (.rnk),
        a report (.html), or a store for `open_result` (.zarr).
        In the two lists, the annotation `label` stands for the ids. A feature that lacks it keeps its id.
        """
        warn_of(save_result(self._results, self._shown, Path(path).expanduser(), label))

    def __getitem__(self, response: str) -> "Result":
        return Result(self._results, [self._results.position_of(response)], self._keeps)

    def __repr__(self) -> str:
        results, parts = self._results, []
        for response in self._shown[:_RESPONSES_SHOWN]:
            table = results.head(response, 10).to_string(index=False, max_colwidth=30, **_NUMBERS)
            lines = [
                results.title(response),
                fill(results.description(response), 110),
                table,
                results.threshold(response),
                fill(self._signals_in_words(response), 110),
            ]
            parts.append("\n".join(str(line) for line in lines if line))
        return "\n\n".join(filter(None, [*parts, as_lines(results.variables(self._shown)), *self._more()]))

    def _repr_html_(self) -> str:
        results, parts = self._results, []
        for response in self._shown[:_RESPONSES_SHOWN]:
            lines = results.description(response), str(results.threshold(response)), self._signals_in_words(response)
            about = " ".join(filter(None, lines))
            parts.append(f"<p><b>{escape(results.title(response))}</b><br>{escape(about)}</p>")
            parts.append(results.head(response, 10).to_html(index=False, border=0, **_NUMBERS))
        if len(variables := self.variables):
            parts.append(variables.to_html(index=False, border=0, max_rows=20))
        notes = [*self._more(), *(f"Warning: {warning}" for warning in self.warnings)]
        return "".join(parts + [f"<p>{escape(note)}</p>" for note in notes])

    def _signals_in_words(self, response: int) -> str:
        return signals_in_words(self._results, response) if self._results.options.declared_method.finds_signals else ""

    def _only(self) -> int:
        return self._shown[0] if len(self._shown) == 1 else self._results.position_of(None)

    def _more(self) -> list[str]:
        hidden = len(self._shown) - _RESPONSES_SHOWN
        return [f"... and {counted(hidden, 'more response')}"] * (hidden > 0) + self._about_all()

    def _about_all(self) -> list[str]:
        return [note] if len(self._shown) > 1 and (note := self._results.error_rate_note) else []
