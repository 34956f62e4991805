"""Each kind of job: its options, its cost and its check at submission, its work, and what its status shows."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from cpcscreen import __version__
from cpcscreen.engine.analyses.components import check_components, principal_components
from cpcscreen.engine.analyses.costs import components_cost, outliers_cost, prediction_cost, screen_cost
from cpcscreen.engine.analyses.outliers import check_outliers, find_outliers
from cpcscreen.engine.analyses.prediction import check_prediction, prediction_error
from cpcscreen.engine.planning.options import Options, OutlierOptions, PredictionOptions, named_columns
from cpcscreen.engine.running import Run
from cpcscreen.engine.screening.blocks import Cost
from cpcscreen.engine.screening.result_view import ResultView
from cpcscreen.engine.screening.screen import check_screen, run_screen
from cpcscreen.storage.dataset import Dataset
from cpcscreen.storage.sheet import sheet_checksum
from cpcscreen.storage.stores.report_store import write_report
from cpcscreen.storage.stores.result_store import open_result_data
from cpcscreen.storage.stores.zarr_io import open_store
from cpcscreen.storage.validation import Description


@dataclass(frozen=True)
class JobKind:
    options: type[Description]
    cost: Callable[[Dataset, Any], Cost]
    check: Callable[[Dataset, Any], object]
    run: Callable[[Dataset, Any, Run, Path], object]
    # The first table of its report. A screen has a result in place of one.
    table: str | None = None

    @property
    def store_kind(self) -> str:
        return "report" if self.table else "result"

    def outcome(self, path: Path) -> dict[str, Any]:
        attributes = open_store(path, self.store_kind)[0]
        if self.store_kind == "result":
            results = ResultView(open_result_data(path))
            attributes["responses"] = [results.summary(response) for response in range(len(results.responses))]
        return {
            key: attributes[key]
            for key in ("warnings", "responses", "variables", "version", "dataset_checksum", "sheet_checksum")
            if key in attributes
        }


def _store_report(
    make: Callable[[Dataset, Any, Run], object],
    dataset: Dataset,
    options: PredictionOptions | OutlierOptions,
    run: Run,
    path: Path,
) -> None:
    # A PCA looks at every column.
    used = dataset.sheet if make is principal_components else named_columns(options.model_dump())
    attributes = {
        "version": __version__,
        **options.as_stored(),
        "dataset_checksum": dataset.get_checksum(),
        "sheet_checksum": sheet_checksum(dataset.sheet, used),
    }
    write_report(path, make(dataset, options, run), attributes)


JOB_KINDS = {
    "screen": JobKind(Options, screen_cost, check_screen, run_screen),
    "prediction": JobKind(
        PredictionOptions, prediction_cost, check_prediction, partial(_store_report, prediction_error), "splits"
    ),
    "outliers": JobKind(
        OutlierOptions, outliers_cost, check_outliers, partial(_store_report, find_outliers), "features"
    ),
    "pca": JobKind(
        OutlierOptions, components_cost, check_components, partial(_store_report, principal_components), "scores"
    ),
}
