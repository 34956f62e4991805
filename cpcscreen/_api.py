"""Screening and importing, as Python functions."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from cpcscreen._job import Execution, prepare, running, warn_of
from cpcscreen._result import Result
from cpcscreen.engine.options import Options
from cpcscreen.engine.results import Results
from cpcscreen.engine.screening import STATISTICS_IN_MEMORY, run_screen
from cpcscreen.storage.dataset_store import describe_dataset
from cpcscreen.storage.opening import TemporaryFolder, import_data
from cpcscreen.storage.read_options import ReadOptions
from cpcscreen.storage.result_store import open_result_data
from cpcscreen.storage.zarr_io import require_vacant

PathLike = str | os.PathLike[str]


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
        `cc` without covariates and `cpc` with them, unless given.
    tau, iota
        Quantile levels of the response and of the features. A list combines several.
    out
        Write the result to this new Zarr store as it is made.
    **options
        `samples` (the sheet, as a path or a DataFrame indexed by sample id) and `annotations` (a path);
        every option of ``cpcscreen screen --help``, with underscores; `threads`, `block_size` and `progress`.

    With a Dask client active the work runs there, and otherwise on threads.
    Bad input raises `InputError`. Xia and Li, "Copula-based Partial Correlation Screening".
    """
    execution = Execution.take_from(options)
    destination = None if out is None else Path(out).expanduser()
    if destination:
        require_vacant(destination)
    dataset, job = prepare(
        Options, data, response, covariates, {**options, "method": method, "tau": tau, "iota": iota}
    )
    is_large = len(job.response) > 1 and len(job.response) * dataset.matrix.shape[0] > STATISTICS_IN_MEMORY
    folder = TemporaryFolder() if is_large and destination is None else None
    with running(execution, on_disk=is_large) as run:
        found = run_screen(
            dataset, job, run, folder.path / "result.zarr" if folder else destination, durable=not folder
        )
    result = Result(Results(found, get_dataset=lambda: dataset), keeps=folder)
    warn_of(result.warnings)
    return result


def import_dataset(
    data: Any,
    out: PathLike,
    *,
    samples: PathLike | None = None,
    annotations: PathLike | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Write a matrix, its sample sheet and its feature annotations to a new Zarr store, for `screen` to reuse.

    `options` are those of ``cpcscreen import --help``. Returns how the files were understood.
    If it fails, nothing is left behind.
    """
    destination = Path(out).expanduser()
    import_data(data, destination, samples, annotations, ReadOptions.parse(options))
    description = describe_dataset(destination)
    warn_of(description["warnings"])
    return description


def open_result(path: PathLike) -> Result:
    """Open a result that was saved as a Zarr store."""
    return Result(Results(open_result_data(Path(path).expanduser())))
