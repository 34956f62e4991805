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
    """Import what tasks need, and load or compile the usual kernels."""
    import numpy as np

    import cpcscreen.engine.screening.screen
    import cpcscreen.storage.stores.dataset_store  # noqa: F401
    from cpcscreen.engine.kernels import composite
    from cpcscreen.engine.kernels.correlation import correlate
    from cpcscreen.engine.kernels.influence import standard_errors
    from cpcscreen.engine.kernels.model import Model
    from cpcscreen.engine.kernels.responses import kinds

    values, median = np.random.default_rng(0).normal(size=(3, 20)), np.array([0.5])
    model = Model(values[:1], values[1:2], median, median, 0)
    correlate(values[2:], model)
    standard_errors(values[2:], model, np.ones((1, 1), bool))
    # A feature that follows the response reaches the tails, which are kernels of their own.
    follower, is_high = values[:1], values[0] > 0
    responses = [
        kinds.straight(kinds.TWO_GROUPS, is_high * 1.0),
        kinds.straight(kinds.TIME, np.array([np.exp(values[0]), is_high])),
    ]
    composite.correlate(follower, kinds.CompositeModel(responses, values[:0]))
