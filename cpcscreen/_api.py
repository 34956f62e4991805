"""The public functions."""

import os
import shutil
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from cpcscreen._arguments import Execution, as_gene_sets, open_from_keywords, prepare, prepare_pairs, running, warn_of
from cpcscreen._pairs import PairResult
from cpcscreen._profile import Profile
from cpcscreen._replication import Replication
from cpcscreen._result import Result
from cpcscreen.engine.analyses import prediction
from cpcscreen.engine.analyses.comparison import Comparison, compare_features
from cpcscreen.engine.analyses.components import PrincipalComponents, principal_components
from cpcscreen.engine.analyses.gene_sets import Matching
from cpcscreen.engine.analyses.outliers import OutlierReport, find_outliers
from cpcscreen.engine.analyses.overlap import overlap_table
from cpcscreen.engine.analyses.prediction import PredictionError
from cpcscreen.engine.analyses.profile import profile_feature
from cpcscreen.engine.analyses.replication import compare_studies
from cpcscreen.engine.pairs.job import run_pairs
from cpcscreen.engine.pairs.sizing import Sizing
from cpcscreen.engine.planning.options import Analysis, Options, OutlierOptions, PredictionOptions, ProfileOptions
from cpcscreen.engine.planning.study import study_of
from cpcscreen.engine.running import Run
from cpcscreen.engine.screening.result_view import ResultView
from cpcscreen.engine.screening.screen import run_screen
from cpcscreen.engine.screening.stages import STATISTICS_IN_MEMORY
from cpcscreen.engine.simulation.options import SimulationOptions
from cpcscreen.engine.simulation.writing import write_simulation
from cpcscreen.storage.annotating import added_annotations
from cpcscreen.storage.dataset import Dataset
from cpcscreen.storage.errors import InputError, as_size
from cpcscreen.storage.group_names import guessed_groups
from cpcscreen.storage.opening import TemporaryFolder, as_files, describe_sheet, import_data, is_path
from cpcscreen.storage.read_options import ReadOptions
from cpcscreen.storage.stores.annotation_store import beside
from cpcscreen.storage.stores.dataset_store import describe_dataset, open_dataset
from cpcscreen.storage.stores.remote import Remote, with_urls
from cpcscreen.storage.stores.result_store import open_result_data
from cpcscreen.storage.stores.zarr_io import require_vacant, stored_format
from cpcscreen.storage.validation import Description

PathLike = str | os.PathLike[str]
Report = TypeVar("Report", OutlierReport, PrincipalComponents)


def screen(
    data: Any,
    response: Any,
    covariates: Any = None,
    *,
    method: str | None = None,
    tau: float | Sequence[float] = 0.5,
    iota: float | Sequence[float] = 0.5,
    out: PathLike | None = None,
    **options: Any,
) -> Result:
    """Rank features by their association with a response.

    Parameters
    ----------
    data
        The path of a matrix file or an imported store; a NumPy, SciPy sparse or Dask array or a
        DataFrame (all samples x features); an xarray object; or an AnnData.
    response, covariates
        Names of sheet columns or features, or values with one row a sample. A list of strings is
        always names. Labelled values are joined to labelled data on their labels.
    method
        `auto` is recommended: it runs `moderated` on a small study, and `composite` on any other. With none named,
        it is `composite` for `contrast`, `each_group`, `event`, `subject`, `interaction` or a text response of three
        or more values, and otherwise `cc` without covariates and `cpc` with them.
    tau, iota
        Quantile levels of the response and of the features. A list combines several.
    out
        Write the result to this new Zarr store as it is made.
    **options
        `samples` (the sheet, as a path or a DataFrame indexed by sample id) and `annotations` (a path);
        every option of ``cpcscreen screen --help``, with underscores; `threads`, `block_size` and `progress`.
        `event`, `subject` and `interaction` may be values, as the response may.

    With a Dask client active the work runs there, and otherwise on threads.
    Bad input raises `InputError`. Xia and Li, "Copula-based Partial Correlation Screening".
    """
    execution = Execution.take_from(options)
    destination = None if out is None else Path(out).expanduser()
    if destination:
        require_vacant(destination)
    dataset, job = prepare(Options, data, response, covariates, {**options, "method": method, "tau": tau, "iota": iota})
    n_rankings = len(study_of(dataset, job, None, []).questions if job.each_group else job.response)
    is_large = n_rankings > 1 and n_rankings * dataset.matrix.shape[0] > STATISTICS_IN_MEMORY
    folder = TemporaryFolder() if is_large and destination is None else None
    with running(execution, on_disk=is_large or (destination is not None and dataset.matrix.shape[0] > 200_000)) as run:
        found = run_screen(
            dataset, job, run, folder.path / "result.zarr" if folder else destination, durable=not folder
        )
    result = Result(ResultView(found, get_dataset=lambda: dataset), keeps=folder)
    warn_of(result.warnings)
    return result


def pairs(
    features: Any,
    responses: Any,
    covariates: Any = None,
    *,
    samples: Any = None,
    window: int | None = None,
    keep_p: float = 1e-5,
    fdr: float = 0.05,
    out: PathLike | None = None,
    **options: Any,
) -> PairResult:
    """Test every response of one matrix against every feature of another, as in QTL mapping.

    Parameters
    ----------
    features, responses
        Whatever `screen` takes as data, such as a VCF file and a BED of expression. They are joined on sample ids.
    covariates
        As for `screen`. "*" is every column of `samples`, which is the sheet as a path or a DataFrame.
    window
        Test only the features within so many bases of a response.
    keep_p, fdr
        The `table` keeps the pairs with a p-value up to the first, and `by_response` selects at the second.
    out
        Write the result to this new Zarr store.
    **options
        Every option of ``cpcscreen pairs --help``, with underscores; `threads`, `block_size` and `progress`.
    """
    execution, folder = Execution.take_from(options), TemporaryFolder()
    require_vacant(destination := folder.path / "pairs.zarr" if out is None else Path(out).expanduser())
    options |= {"samples": samples, "window": window, "keep_p": keep_p, "fdr": fdr}
    sizing = Sizing.of(prepare_pairs(features, responses, covariates, options))
    needed, *_, advice = sizing.cost
    for place in (folder.path.parent, destination.parent):
        if needed > (free := shutil.disk_usage(place).free):
            raise InputError(f"This needs about {as_size(needed)} in {place}, which has {as_size(free)}. {advice}")
    with running(execution, on_disk=True) as run:
        run_pairs(sizing, run, destination, durable=out is not None)
    result = PairResult(destination, keeps=folder)
    warn_of(result.warnings)
    return result


def compare(data: Any, response: Any, covariates: Any = None, *, features: Sequence[str], **options: Any) -> Comparison:
    """Test whether two `features` have the same CC or CPC with the response. The rest is as for `screen`."""
    if isinstance(features, str) or len(features) != 2:
        raise InputError("`features` must name exactly two features.")
    comparison = compare_features(*prepare(Analysis, data, response, covariates, options), *map(str, features))
    warn_of(comparison.warnings)
    return comparison


def profile(data: Any, response: Any, covariates: Any = None, *, feature: str, **options: Any) -> Profile:
    """One feature's rho, with its interval, at every pair of `levels`, and its values for plotting.

    It shows dependence that sits in one tail. The rest is as for `screen`.
    """
    if "tau" in options or "iota" in options:
        raise InputError("A profile takes `levels`, which serve as both tau and iota.")
    dataset, analysis = prepare(ProfileOptions, data, response, covariates, options)
    found = Profile(**vars(profile_feature(dataset, analysis, str(feature))))
    warn_of(dataset.warnings + found.warnings)
    return found


def import_dataset(
    data: Any,
    out: PathLike,
    *,
    samples: PathLike | Sequence[PathLike] | None = None,
    annotations: PathLike | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Write a matrix, its sample sheet and its feature annotations to a new Zarr store, for `screen` to reuse.

    `options` are those of ``cpcscreen import --help``. Returns how the files were understood.
    `out` may be a URL, with `storage_options`. If it fails, nothing is left behind.
    """
    data, place = with_urls(options.pop("storage_options", None), data, out)
    reading = ReadOptions.parse(options)
    if isinstance(place, Remote):
        folder = TemporaryFolder()
        with place.staged(destination := folder.path / "dataset.zarr"):
            import_data(data, destination, samples, annotations, reading, durable=False)
    else:
        import_data(data, destination := Path(out).expanduser(), samples, annotations, reading)
    description = describe_dataset(destination)
    warn_of(description["warnings"])
    return description


def open_result(path: PathLike, *, annotations: PathLike | None = None) -> Any:
    """Open a `Result` or a `PairResult` that was saved as a Zarr store.

    A `Result` shows the columns of a file of `annotations` beside its own. The store is not changed.
    """
    store = Path(path).expanduser()
    return PairResult(store) if stored_format(store) == "pairs" and not annotations else open_screen(store, annotations)


def open_screen(path: PathLike, annotations: PathLike | None = None) -> Result:
    data = open_result_data(Path(path).expanduser())
    for file in as_files(annotations):
        allele = data.attributes.get("counted_allele")
        added, warnings = added_annotations(file, data.feature_ids, data.annotations, allele)
        data = replace(data, annotations=beside(data.annotations, added))
        warn_of(warnings)
    return Result(ResultView(data))


def gene_sets(result: Result | PathLike, gmt: Any, *, label: str | None = None) -> pd.DataFrame:
    """Test whether the genes of each set stand out from the others in a result, as limma's `cameraPR` does.

    `gmt` is the path of a GMT file, or a dict of each set's members. They are matched to the annotation `label`, and
    by default to the symbols or the ids. Gives each `set`, best first, with its `n_features`, `direction`, `p_value`,
    `q_value` and `leading` members.
    """
    results, response = _one_ranking(result)
    tested = Matching(results, as_gene_sets(gmt), label).test(response)
    warn_of(tested.warnings)
    tested.table.attrs["description"] = tested.description
    return tested.table


def replication(first: Result | PathLike, second: Result | PathLike) -> Replication:
    """How the features that the first result selects fare in the second, beside what chance would give."""
    compared = compare_studies(_one_ranking(first), _one_ranking(second))
    warn_of(compared.replication.warnings)
    return Replication(**vars(compared.replication), _compared=compared)


def _one_ranking(result: Any) -> tuple[ResultView, int]:
    if not isinstance(result := open_screen(result) if is_path(result) else result, Result):
        raise InputError("This takes what `screen` returns, or the path of such a result saved as .zarr.")
    return result._results, result._only()


def outliers(data: Any, **options: Any) -> OutlierReport:
    """Count outliers by the paper's rule, for each feature and each sample. `transform` and `exclude` apply first."""
    return _about_dataset(find_outliers, data, options)


def pca(data: Any, **options: Any) -> PrincipalComponents:
    """The samples' first ten principal components, and the columns of the sheet that each follows.

    `transform` and `exclude` apply first. Features are centred, and their gaps filled with the median.
    """
    return _about_dataset(principal_components, data, options)


def _about_dataset(
    make: Callable[[Dataset, OutlierOptions, Run], Report], data: Any, options: dict[str, Any]
) -> Report:
    execution, job = Execution.take_from(options), OutlierOptions.take_from(options)
    dataset = open_from_keywords(data, options)[0]
    Description.parse(options)  # refuses whatever is left
    with running(execution) as run:
        report = make(dataset, job, run)
    warn_of(dataset.warnings + report.warnings)
    return report


def prediction_error(data: Any, response: Any, covariates: Any = None, **options: Any) -> PredictionError:
    """The error with which the selected features (the top 10 by default) predict held-out samples.

    The screen is repeated inside each of the `splits`, unless `optimistic=True` asks for the paper's
    protocol. `test_share` and `seed` set the splits. The rest is as for `screen`.
    """
    execution = Execution.take_from(options)
    dataset, job = prepare(PredictionOptions, data, response, covariates, options)
    with running(execution) as run:
        found = prediction.prediction_error(dataset, job, run)
    warn_of(dataset.warnings + found.warnings)
    return found


def overlap(results: Mapping[str, Result] | Sequence[Result]) -> pd.DataFrame:
    """How many selected features each pair of results shares. Without names, their methods label them."""
    named = results.items() if isinstance(results, Mapping) else [(one.options["method"], one) for one in results]
    return overlap_table((name, result._results, result._shown) for name, result in named)


def simulate(example: int, out: PathLike, **options: Any) -> dict[str, Any]:
    """Write one of the paper's Examples 1 to 5: a store if `out` ends in .zarr, and otherwise a folder of TSV files.

    `options` are those of ``cpcscreen simulate --help``. Returns the names of the `response`, the
    `covariates` and the `active` features.
    """
    return write_simulation(SimulationOptions.parse({**options, "example": example}), Path(out).expanduser())


def inspect(
    data: Any = None,
    *,
    samples: PathLike | Sequence[PathLike] | None = None,
    annotations: PathLike | None = None,
    **options: Any,
) -> dict[str, Any]:
    """How a matrix, a sample sheet or both are understood: format, orientation, shape, column types and warnings.

    A matrix file with no sheet also gets `guessed_groups`, if its samples' names suggest some.
    """
    (data,) = with_urls(options.pop("storage_options", None), data)
    read_options = ReadOptions.parse(options)
    if isinstance(data, Remote) and samples is annotations is None:
        return describe_dataset(data)
    if data is None:
        if len(sheets := as_files(samples)) != 1:
            raise InputError("Give a matrix, a sample sheet, or both. Several sheets need their matrix.")
        return describe_sheet(sheets[0], read_options)
    if is_path(data) and stored_format(Path(data)) and samples is annotations is None:
        return describe_dataset(Path(data))
    folder = TemporaryFolder()
    import_data(data, folder.path / "dataset.zarr", samples, annotations, read_options, durable=False)
    found = describe_dataset(folder.path / "dataset.zarr")
    if not found["columns"] and (
        groups := guessed_groups(ids := open_dataset(folder.path / "dataset.zarr").sample_ids.tolist())
    ):
        found["guessed_groups"] = dict(zip(ids, groups, strict=True))
    return found
