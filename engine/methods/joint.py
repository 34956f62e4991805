"""Joint screening: the paper's Case 1 without covariates, and Case 3 with them.

Each step screens every unpicked feature given the covariates, the features picked so far and its own
confounder set, and picks the strongest. A last pass, given all the picks, ranks the rest.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from cpcscreen.engine.kernels.codes import OK, SPARE_SAMPLES
from cpcscreen.engine.kernels.model import STATISTICS, Model, OwnCovariates, with_fields
from cpcscreen.engine.methods.paper import Correlation
from cpcscreen.engine.methods.scratch_features import ScratchFeatures
from cpcscreen.engine.planning.options import Analysis
from cpcscreen.engine.planning.plan import Cohort, Plan
from cpcscreen.engine.planning.preparation import Preparation, for_conditioning
from cpcscreen.engine.running import Run
from cpcscreen.engine.screening.blocks import (
    MOST_STATISTICS,
    STAGE_SECONDS,
    Cost,
    Size,
    cost_of_a_pass,
    cut_into_blocks,
    distinct_features,
    screen_block,
    seconds_a_feature,
    set_aside,
)
from cpcscreen.storage.arrays import Array, Bools, Ints
from cpcscreen.storage.dataset import Matrix, read_whole
from cpcscreen.storage.errors import InputError

# The confounders of a block are in memory together.
_MOST_POOL_VALUES = 2**22
# However small its block, a task reads a whole chunk and fetches confounders from all files.
_SHORTEST_TASK_SECONDS = 0.15


def count_steps(n: int) -> int:
    return int(2 * math.sqrt(n / math.log(n)))


def _most_confounders(n: int, options: Analysis) -> int:
    return 0 if options.confounders == "none" else int(math.sqrt(n / math.log(n)))


class Joint(Correlation):
    caveats = (
        "The p-values, q-values and intervals of a joint method are not adjusted for the picking, "
        "so they are optimistic.",
    )

    def prepare(self, among: Bools | None = None) -> Plan:
        for cohort in (plan := super().prepare(among)).cohorts:
            n, fixed = cohort.n, len(cohort.design)
            steps, own = count_steps(n), _most_confounders(n, self.options)
            if n < (total := fixed + steps + own) + SPARE_SAMPLES:
                raise InputError(
                    f"{self.options.method} would condition on {total} columns ({fixed} for the intercept and "
                    f"covariates, {steps} picked features and {own} confounders). That needs {total + SPARE_SAMPLES} "
                    f"samples, and there are {n}. Use fewer covariates, confounders=none, or a method that is not "
                    "joint."
                )
        return plan

    def passes(self, plan: Plan) -> Iterator[tuple[Cohort, Array]]:
        """Each pick calls for another pass, so the responses share none."""
        for response, in_use in enumerate(plan.in_use):
            with self.run.within(f"response-{response}"):
                cohort = plan.cohort_of(response).only([response])
                yield cohort, self._stepwise(cohort, in_use)[None]

    def _stepwise(self, cohort: Cohort, in_use: list[int]) -> Array:
        matrix, run, n_steps, model = self.dataset.matrix, self.run, count_steps(cohort.n), cohort.model
        sets = _find_confounders(matrix, self.options, cohort, in_use, run)
        features = _to_scratch(matrix, cohort.preparation, in_use, None, run)
        blocks = _step_blocks(matrix, cohort, n_steps, sets.shape[1], run.block_size)
        picks, as_picked = list[int](), []
        for step in range(1, n_steps + 2):
            picked = features.rows(np.array(picks, np.int64)).reshape(-1, cohort.n)
            given_picks = model._replace(covariates=np.vstack([model.covariates, picked]))
            tasks = [
                partial(_screen_step, matrix.part(block), cohort.preparation, given_picks, features, sets[block])
                for block in blocks
            ]
            stage = f"step {step} of {n_steps}" if step <= n_steps else "ranking the rest"
            statistics = run.map(stage, tasks, f"step-{step}").joined(axis=1)[0]
            set_aside(statistics, in_use + picks)
            if step > n_steps or not (is_candidate := statistics["status"] == OK).any():
                break
            picks.append(int(super().order(statistics, is_candidate)[0][0]))
            as_picked.append(statistics[picks[-1]].copy())
        statistics[picks] = np.array(as_picked, statistics.dtype)
        out = with_fields(statistics, ("step", "i4"), ("given", "i4", (n_steps + sets.shape[1],)))
        out["step"][picks] = np.arange(1, len(picks) + 1)
        out["given"] = _conditioning(picks, n_steps, sets, statistics["status"] == OK)
        return out

    def order(self, statistics: Array, among: Bools) -> tuple[Ints, Ints]:
        """The picks lead."""
        steps, picks = statistics["step"], np.flatnonzero(statistics["step"])
        rest, ranks = super().order(statistics, among & (steps == 0))
        return np.append(picks[np.argsort(steps[picks])], rest), np.append(np.sort(steps[picks]), len(picks) + ranks)

    def count_passes(self, plan: Plan) -> int:
        more = 1 + (self.options.confounders != "none")
        return sum(len(cohort.responses) * (count_steps(cohort.n) + more) for cohort in plan.cohorts)

    def cost(self, size: Size) -> Cost:
        features, n, n_passes = size.features, size.samples, count_steps(size.samples) + 1
        slots, has_sets = n_passes - 1 + _most_confounders(n, self.options), self.options.confounders != "none"
        n_fits = self.count_fits(1) + has_sets * len(self.options.tau)
        step = cost_of_a_pass(Size(features, n, size.columns + slots // 2, 1), n_fits, STATISTICS.itemsize)
        disk = n_passes * (step.disk_bytes + 4_000) + features * (8 * n * (1 + has_sets) + 12 * slots)
        seconds = n_passes * step.worker_seconds + has_sets * 1e-10 * features**2 * (n + 20)
        return Cost(size.rankings * disk, size.rankings * seconds, size.rankings * (n_passes + 3) * STAGE_SECONDS)

    @classmethod
    def test_sentence(cls, summary: dict[str, Any], options: Analysis) -> str:
        caveat = "They are not adjusted for the stepwise choice of conditioning features."
        return f"{super().test_sentence(summary, options)} {caveat}"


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


def _find_confounders(matrix: Matrix, options: Analysis, cohort: Cohort, in_use: list[int], run: Run) -> Ints:
    n_features, most = matrix.shape[0], _most_confounders(cohort.n, options)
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
    with run.one_thread_each():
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


def _screen_step(block: Matrix, preparation: Preparation, model: Model, features: ScratchFeatures, sets: Ints) -> Array:
    needed, rows = distinct_features(sets)
    return screen_block(block, preparation, model, Joint.score, OwnCovariates(features.rows(needed), rows))
