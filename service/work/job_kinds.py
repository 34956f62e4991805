"""Each kind of job: its options, its cost and its check at submission, its work, and what its status shows."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from pydantic import Field

from cpcscreen import __version__
from cpcscreen.engine.analyses.components import check_components, principal_components
from cpcscreen.engine.analyses.costs import components_cost, outliers_cost, prediction_cost, screen_cost
from cpcscreen.engine.analyses.outliers import check_outliers, find_outliers
from cpcscreen.engine.analyses.prediction import check_prediction, prediction_error
from cpcscreen.engine.pairs.job import run_pairs
from cpcscreen.engine.pairs.options import PairOptions
from cpcscreen.engine.pairs.plan import plan_pairs
from cpcscreen.engine.pairs.sizing import Sizing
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


class PairJob(PairOptions):
    """The job's own dataset is the one of the two whose sheet it uses."""

    features: str = Field("", description="The id of the dataset of features.")
    responses: str = Field("", description="The id of the dataset of responses.")


@dataclass(frozen=True)
class JobKind:
    """The functions take what the job's source opens: a dataset, or for pairs two."""

    options: type[Description]
    cost: Callable[[Any, Any], Cost]
    check: Callable[[Any, Any], object]
    run: Callable[[Any, Any, Run, Path], object]
    # The first table of its report, if it has one.
    table: str | None = None
    store_kind: str = "report"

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


def _sized(datasets: tuple[Dataset, Dataset], options: PairJob) -> Sizing:
    return Sizing.of(plan_pairs(*datasets, options))


JOB_KINDS = {
    "screen": JobKind(Options, screen_cost, check_screen, run_screen, store_kind="result"),
    "pairs": JobKind(
        PairJob,
        lambda datasets, options: _sized(datasets, options).cost,
        lambda datasets, options: None,  # finding its cost has checked it
        lambda datasets, options, run, path: run_pairs(_sized(datasets, options), run, path),
        store_kind="pairs",
    ),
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
