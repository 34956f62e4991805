"""Joint screening: the paper's Case 1 without covariates, and Case 3 with them.

Each step screens every unpicked feature given the covariates, the features picked so far and its own
confounder set, and picks the strongest. A last pass, given all the picks, ranks the rest.
"""

import math
from contextlib import nullcontext
from functools import partial

import numpy as np

from cpcscreen.engine.kernels.codes import OK, SPARE_SAMPLES
from cpcscreen.engine.kernels.model import Model, OwnCovariates
from cpcscreen.engine.planning.options import Options
from cpcscreen.engine.planning.plan import Cohort
from cpcscreen.engine.planning.preparation import Preparation, for_conditioning
from cpcscreen.engine.running import Run
from cpcscreen.engine.screening.blocks import (
    MOST_STATISTICS,
    cut_into_blocks,
    distinct_features,
    screen_block,
    seconds_a_feature,
    set_aside,
)
from cpcscreen.engine.screening.ranking import order_with_ties
from cpcscreen.engine.screening.scratch_features import ScratchFeatures
from cpcscreen.storage.arrays import Array, Ints
from cpcscreen.storage.dataset import Matrix, read_whole
from cpcscreen.storage.errors import InputError

# The confounders of a block are in memory together.
_MOST_POOL_VALUES = 2**22
# However small its block, a task reads a whole chunk and fetches confounders from all files.
_SHORTEST_TASK_SECONDS = 0.15


def count_steps(n: int) -> int:
    return int(2 * math.sqrt(n / math.log(n)))


def most_confounders(n: int, options: Options) -> int:
    return 0 if options.confounders == "none" else int(math.sqrt(n / math.log(n)))


def count_slots(n: int, options: Options) -> int:
    """The most features that one can be conditioned on."""
    return count_steps(n) + most_confounders(n, options)


def count_stages(n: int, options: Options) -> int:
    return count_steps(n) + 1 + (options.confounders != "none")


def require_enough_samples(cohort: Cohort, options: Options) -> None:
    n, fixed = cohort.n, 1 + len(cohort.model.covariates)
    steps, own = count_steps(n), most_confounders(n, options)
    if n < fixed + steps + own + SPARE_SAMPLES:
        raise InputError(
            f"{options.method} would condition on {fixed + steps + own} columns ({fixed} for the intercept "
            "and covariates, "
            f"{steps} picked features and {own} confounders). "
            f"That needs {fixed + steps + own + SPARE_SAMPLES} samples, "
            f"and there are {n}. Use fewer covariates, confounders=none, or a method that is not joint."
        )


def screen_jointly(
    matrix: Matrix, options: Options, cohort: Cohort, in_use: list[int], run: Run
) -> tuple[Array, Ints, Array]:
    """Each feature's statistics, the picks in order, and the features that each was conditioned on (then -1)."""
    n, n_steps, model = cohort.n, count_steps(cohort.n), cohort.model
    sets = _find_confounders(matrix, options, cohort, in_use, run)
    features = _to_scratch(matrix, cohort.preparation, in_use, None, run)
    blocks = _step_blocks(matrix, cohort, n_steps, sets.shape[1], run.block_size)
    picks: list[int] = []
    as_picked = []
    for step in range(1, n_steps + 2):
        given_picks = model._replace(
            covariates=np.vstack([model.covariates, features.rows(np.array(picks, np.int64)).reshape(-1, n)])
        )
        tasks = [
            partial(
                _screen_step,
                matrix.part(block),
                cohort.preparation,
                given_picks,
                options.method,
                features,
                sets[block],
            )
            for block in blocks
        ]
        stage = f"step {step} of {n_steps}" if step <= n_steps else "ranking the rest"
        statistics = run.map(stage, tasks, f"step-{step}").joined(axis=1)[0]
        set_aside(statistics, in_use + picks)
        candidates = np.flatnonzero(statistics["status"] == OK)
        if step > n_steps or not len(candidates):
            break
        picks.append(int(candidates[order_with_ties(np.abs(statistics["z"][candidates]))[0][0]]))
        as_picked.append(statistics[picks[-1]].copy())
    for pick, record in zip(picks, as_picked, strict=True):
        statistics[pick] = record
    return (
        statistics,
        np.array(picks, np.int64),
        _conditioning(picks, n_steps, sets, statistics["status"] == OK),
    )


def _conditioning(picks: list[int], n_steps: int, sets: Ints, is_ranked: Array) -> Array:
    given = np.full((len(sets), n_steps + sets.shape[1]), -1, np.int32)
    given[:, : len(picks)] = picks
    for step, pick in enumerate(picks):
        given[pick, step:n_steps] = -1
    repeats = (sets[:, :, None] == given[:, None, :n_steps]).any(axis=2)
    given[:, n_steps:] = np.where(repeats, -1, sets)
    given[~is_ranked] = -1
    return given


def _step_blocks(matrix: Matrix, cohort: Cohort, n_steps: int, n_own: int, size: int | None) -> list[slice]:
    model = cohort.model
    n_fits = len(model.iotas) + (len(model.taus) if n_own else 0)
    seconds = seconds_a_feature(cohort.n, 1 + len(model.covariates) + n_steps + n_own, max(n_fits, 1))
    most = _MOST_POOL_VALUES // (cohort.n * n_own) if n_own else MOST_STATISTICS
    return cut_into_blocks(matrix, seconds, most, size, _SHORTEST_TASK_SECONDS)


def _find_confounders(matrix: Matrix, options: Options, cohort: Cohort, in_use: list[int], run: Run) -> Ints:
    from threadpoolctl import threadpool_limits

    n_features, most = matrix.shape[0], most_confounders(cohort.n, options)
    if most == 0:
        return np.empty((n_features, 0), np.int64)
    vectors = _to_scratch(matrix, cohort.preparation, in_use, options.confounders, run)
    # Each task reads all features, so it must have enough of its own to be worth that.
    size = run.block_size or int(np.clip(1e10 / (n_features * (cohort.n + 20)), 256, max(n_features // 16, 256)))
    tasks = [
        partial(
            _block_confounders,
            vectors,
            np.arange(start, min(start + size, n_features)),
            most,
            options.confounders,
        )
        for start in range(0, n_features, size)
    ]
    # Dask's own workers start with one BLAS thread.
    with nullcontext() if run.client else threadpool_limits(1, "blas"):
        return run.map("finding confounders", tasks, "confounders").joined()


def _to_scratch(
    matrix: Matrix, preparation: Preparation, in_use: list[int], kind: str | None, run: Run
) -> ScratchFeatures:
    """The features as covariates, or with a `kind` as vectors for that correlation."""
    width = matrix.strip_width
    blocks = [slice(start, min(start + width, matrix.shape[0])) for start in range(0, matrix.shape[0], width)]
    tasks = [
        partial(
            _prepare_block,
            matrix.part(block),
            preparation,
            [f - block.start for f in in_use if block.start <= f < block.stop],
            kind,
        )
        for block in blocks
    ]
    return ScratchFeatures.of(run.map("preparing", tasks, f"features-{kind or 'values'}", counts=False), blocks)


def _prepare_block(block: Matrix, preparation: Preparation, in_use: list[int], kind: str | None) -> Array:
    from cpcscreen.engine.kernels.confounder_sets import correlation_vectors

    values, is_left_out = preparation.apply(read_whole(block))
    is_left_out[in_use] = True
    values = np.where(is_left_out[:, None], 0.0, for_conditioning(values))
    return np.ascontiguousarray(values if kind is None else correlation_vectors(values, kind))


def _block_confounders(vectors: ScratchFeatures, features: Ints, most: int, kind: str) -> Array:
    from cpcscreen.engine.kernels.confounder_sets import confounder_sets

    return confounder_sets(vectors.rows(features), vectors, most, kind)


def _screen_step(
    block: Matrix, preparation: Preparation, model: Model, method: str, features: ScratchFeatures, sets: Ints
) -> Array:
    needed, rows = distinct_features(sets)
    return screen_block(block, preparation, model, method, OwnCovariates(features.rows(needed), rows))
