"""The screens that one response's search for signals asks for, as tasks."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cpcscreen.engine.kernels.codes import COLLINEAR, OK, SPARE_SAMPLES
from cpcscreen.engine.kernels.model import COMPOSITE_STATISTICS, blank_statistics
from cpcscreen.engine.kernels.numerics.infinities import with_finite_extremes
from cpcscreen.engine.kernels.responses.kinds import CompositeModel
from cpcscreen.engine.methods.composite import Composite
from cpcscreen.engine.methods.response_models import examine_responses
from cpcscreen.engine.planning.plan import Cohort, can_curve
from cpcscreen.engine.planning.preparation import Preparation, as_picks
from cpcscreen.engine.screening.blocks import cut_into_blocks, screen_block, seconds_a_feature, set_aside
from cpcscreen.engine.screening.stages import Kernel
from cpcscreen.storage.arrays import Array, Floats, Ints
from cpcscreen.storage.dataset import Matrix, read_whole
from cpcscreen.storage.errors import counted


@dataclass
class PickScreens:
    """The search is the same each time, so a job that is resumed finds its screens by their number."""

    stages: Composite
    cohort: Cohort
    in_use: list[int]
    name: str
    # Passes over all features count as progress until the job has come so far.
    last_stage: int
    count: int = 0

    def given(self, picks: list[int], among: Ints | None) -> Array:
        stage = f"screening {'all' if among is None else 'the best'} given {counted(len(picks), 'pick')}"
        statistics, aside = self._screen(stage, picks, among, False), self.in_use + picks
        set_aside(statistics, aside if among is None else np.isin(among, aside))
        return statistics

    def finished(self, pick: int, others: list[int]) -> Array:
        return self._screen("fitting the effects", others, np.array([pick]), True)

    def likeness(self, picks: list[int], among: Ints | None) -> Floats:
        task = partial(_likeness, self.cohort.preparation, self._values(picks), self.stages.is_linear)
        return self._map("finding stand-ins", task, among, seconds_a_feature(self.cohort.n, 1, 4), axis=0)

    def _screen(self, stage: str, picks: list[int], among: Ints | None, is_final: bool) -> Array:
        stages, cohort = self.stages, self.cohort
        kernel: Callable[..., Array] = stages.scorer
        if among is not None and not (is_final or stages.is_linear):
            kernel = partial(kernel, effects=False)
        model = stages.kernel_input(cohort)
        if picks or is_final:
            values = self._values(sorted(picks))
            # Where a pick has a gap, its neighbours would stand in for it, and so pass for further signals.
            samples = np.flatnonzero(~np.isnan(values).any(axis=0))
            given = self._model(values[:, samples], samples)
            model = replace(given or cohort.composite_model, is_final=is_final)
            kernel = partial(_on_samples, kernel if given else _nothing_left, samples)
        task = partial(screen_block, preparation=cohort.preparation, model=model, kernel=kernel)
        seconds = seconds_a_feature(cohort.n, len(cohort.design) + len(picks), stages.count_fits(1))
        return np.asarray(self._map(stage, task, among, seconds, axis=1)[0])

    def _model(self, picks: Floats, samples: Ints) -> CompositeModel | None:
        """None if the picks leave nothing of the response, or too few samples.

        Where it follows a pick in a curve, or beyond where that is clipped, the pick's neighbours would pass for
        further signals too. So a pick gets a spline when it needs one, as any covariate does.
        """
        cohort, picks = self.cohort, with_finite_extremes(picks.astype(np.float64))
        if len(samples) < len(cohort.design) + len(picks) + SPARE_SAMPLES:
            return None
        phenotype = cohort.phenotypes[0].on(samples)
        covariates = np.vstack([cohort.model.covariates[:, samples], as_picks(picks, self.stages.is_linear)])
        candidates = [*(row[samples] for row in cohort.measurements.values()), *filter(can_curve, picks)]
        given = replace(
            cohort,
            model=cohort.model._replace(covariates=covariates),
            design=cohort.design[:, samples],
            phenotypes=[phenotype._replace(curves=phenotype.curves[:0])],
            measurements={str(k): row for k, row in enumerate(candidates)},
        )
        (found,) = examine_responses([given], self.stages.run)
        curved = phenotype._replace(curves=found.curves)
        return replace(given.composite_model, responses=[curved]) if found.status == OK else None

    def count_complete(self, picks: list[int]) -> int:
        return int(np.count_nonzero(~np.isnan(self._values(picks)).any(axis=0)))

    def _values(self, picks: list[int]) -> Floats:
        return self.cohort.preparation.apply(read_whole(self.stages.dataset.matrix.part(np.array(picks, np.int64))))[0]

    def _map(self, stage: str, task: Callable[[Matrix], Array], among: Ints | None, seconds: float, axis: int) -> Array:
        matrix, run = self.stages.dataset.matrix, self.stages.run
        matrix = matrix if among is None else matrix.part(among)
        tasks = [partial(task, matrix.part(block)) for block in cut_into_blocks(matrix, seconds, size=run.block_size)]
        self.count += 1
        counts = among is None and run.stages_done < self.last_stage
        return run.map(stage, tasks, f"{self.name}/{self.count}", counts).joined(axis=axis)


def _on_samples(kernel: Callable[..., Array], samples: Ints, values: Floats, model: CompositeModel) -> Array:
    return kernel(values if len(samples) == values.shape[1] else values.take(samples, axis=1), model)


def _nothing_left(values: Floats, model: CompositeModel) -> Array:
    out = blank_statistics(1, len(values), COMPOSITE_STATISTICS)
    out["n"], out["status"] = np.count_nonzero(~np.isnan(values), axis=1), COLLINEAR
    return out


def _likeness(preparation: Preparation, picks: Floats, is_linear: bool, block: Matrix) -> Array:
    likeness = Kernel("likeness:likeness")
    return np.concatenate([likeness(preparation.apply(strip)[0], picks, is_linear) for strip in block.strips()])
