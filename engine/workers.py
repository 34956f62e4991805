"""What a Dask worker is asked apart from a job's tasks.

`describe_worker` keeps its name and place in every release, so that a worker of another version can say so.
"""

from pathlib import Path
from typing import Any

from cpcscreen import __version__

# Dask's HTTP routes have no authentication, and we use none of them.
WORKER_SETTINGS: dict[str, Any] = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}


def describe_worker(folder: str) -> dict[str, Any]:
    return {"version": __version__, "sees_folder": Path(folder).is_dir()}


def warm_up() -> None:
    """Import what tasks need, and load or compile the recommended method. Any other is left to its first job."""
    import numpy as np

    import cpcscreen.engine.screening.screen
    import cpcscreen.storage.stores.dataset_store  # noqa: F401
    from cpcscreen.engine.kernels import composite
    from cpcscreen.engine.kernels.responses import kinds

    values = np.random.default_rng(0).normal(size=(2, 20))
    # A feature that follows the response reaches the tails, which are kernels of their own.
    response = kinds.straight(kinds.TWO_GROUPS, (values[0] > 0) * 1.0)
    composite.correlate(values[:1], kinds.CompositeModel([response], values[1:]))
