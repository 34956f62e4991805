"""Standard errors for some features, in a second pass over just those."""

from functools import partial

import numpy as np

from cpcscreen.engine.kernels.model import Model, OwnCovariates
from cpcscreen.engine.planning.plan import Cohort
from cpcscreen.engine.planning.preparation import Preparation, for_conditioning
from cpcscreen.engine.running import Run
from cpcscreen.engine.screening.blocks import distinct_features, seconds_a_feature
from cpcscreen.storage.arrays import Array, Bools, Floats, Ints
from cpcscreen.storage.dataset import Matrix, read_whole

_Z_95 = 1.959963984540054


def interval(estimate: Floats, se: Floats, bound: float = 1) -> tuple[Floats, Floats]:
    """The 95% confidence interval, kept within what the estimate can be."""
    return np.maximum(estimate - _Z_95 * se, -bound), np.minimum(estimate + _Z_95 * se, bound)


def standard_errors(matrix: Matrix, cohort: Cohort, wanted: Bools, run: Run, given: Array | None = None) -> Floats:
    """Responses x features, NaN where not `wanted`. `given` lists the features that each is conditioned on."""
    errors, features = np.full(wanted.shape, np.nan), np.flatnonzero(wanted.any(axis=0))
    if not len(features):
        return errors
    n_given = 0 if given is None else given.shape[1]
    seconds = 3 * seconds_a_feature(cohort.n, 1 + len(cohort.model.covariates) + n_given, len(cohort.model.iotas))
    size = min(int(0.25 / seconds), matrix.strip_width // (1 + n_given), max(len(features) // 8, 32))
    tasks = []
    for start in range(0, len(features), max(size, 1)):
        part = features[start : start + max(size, 1)]
        needed, rows = distinct_features(np.empty((len(part), 0), np.int64) if given is None else given[part])
        tasks.append(
            partial(
                _block_errors,
                matrix.part(part),
                cohort.preparation,
                cohort.model,
                wanted[:, part],
                matrix.part(needed),
                rows,
            )
        )
    errors[:, features] = run.map("standard errors", tasks, counts=False).joined(axis=1)
    return errors


def _block_errors(
    block: Matrix, preparation: Preparation, model: Model, wanted: Bools, pool: Matrix, rows: Ints
) -> Array:
    from cpcscreen.engine.kernels import influence

    own = OwnCovariates(for_conditioning(preparation.transformed(read_whole(pool))), rows)
    return influence.standard_errors(preparation.apply(read_whole(block))[0], model, wanted, own)


def wald_log_p(rho: Floats, se: Floats) -> Floats:
    from scipy.special import log_ndtr

    return np.asarray(np.log(2) + log_ndtr(-np.abs(rho / se)))
