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
from cpcscreen.storage.stores.result_store import Ranking

_Z_95 = 1.959963984540054


def interval(estimate: Floats, se: Floats, bound: float = 1) -> tuple[Floats, Floats]:
    """The 95% confidence interval, kept within what the estimate can be."""
    return np.maximum(estimate - _Z_95 * se, -bound), np.minimum(estimate + _Z_95 * se, bound)


def standard_errors(matrix: Matrix, cohort: Cohort, rankings: list[Ranking], run: Run) -> list[Floats]:
    """For some rows of each response. Those of a single response may be `given` other features."""
    if not len(features := np.unique(np.concatenate([ranking["row"] for ranking in rankings])).astype(np.int64)):
        return [np.empty(0) for _ in rankings]
    places = [np.searchsorted(features, ranking["row"]) for ranking in rankings]
    wanted = np.zeros((len(rankings), len(features)), bool)
    for row, own in zip(wanted, places, strict=True):
        row[own] = True
    given = rankings[0]["given"][np.argsort(places[0])] if "given" in rankings[0] else np.empty((len(features), 0), int)
    n_given = given.shape[1]
    seconds = 3 * seconds_a_feature(cohort.n, 1 + len(cohort.model.covariates) + n_given, len(cohort.model.iotas))
    size = min(int(0.25 / seconds), matrix.strip_width // (1 + n_given), max(len(features) // 8, 32))
    tasks = []
    for start in range(0, len(features), max(size, 1)):
        part = slice(start, start + max(size, 1))
        needed, rows = distinct_features(given[part])
        block, pool = matrix.part(features[part]), matrix.part(needed)
        tasks.append(partial(_block_errors, block, cohort.preparation, cohort.model, wanted[:, part], pool, rows))
    errors = run.map("standard errors", tasks, counts=False).joined(axis=1)
    return [row[own] for row, own in zip(errors, places, strict=True)]


def _block_errors(
    block: Matrix, preparation: Preparation, model: Model, wanted: Bools, pool: Matrix, rows: Ints
) -> Array:
    from cpcscreen.engine.kernels import influence

    own = OwnCovariates(for_conditioning(preparation.transformed(read_whole(pool))), rows)
    return influence.standard_errors(preparation.apply(read_whole(block))[0], model, wanted, own)


def wald_log_p(rho: Floats, se: Floats) -> Floats:
    from scipy.special import log_ndtr

    return np.asarray(np.log(2) + log_ndtr(-np.abs(rho / se)))
