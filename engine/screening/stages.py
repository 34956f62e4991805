"""The stages that every job goes through. Each method says what it does in them, in a subclass in engine/methods.

    prepare   sees the sheet and a bounded summary of the matrix
    model     sees the responses
    score     sees one block of features
    pool      sees a few numbers for every feature, which are then ranked and selected
    finish    sees the selected features

Only `score` must be given.
"""

import importlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar

import numpy as np

from cpcscreen.engine.kernels.model import STATISTICS
from cpcscreen.engine.planning.methods import Column
from cpcscreen.engine.planning.options import Analysis
from cpcscreen.engine.planning.plan import Cohort, Plan, make_plan
from cpcscreen.engine.planning.responses import Response
from cpcscreen.engine.running import Outputs, Run
from cpcscreen.engine.screening.blocks import (
    MOST_STATISTICS,
    Cost,
    Size,
    cost_of_a_pass,
    cut_into_blocks,
    screen_block,
    seconds_a_feature,
    set_aside,
)
from cpcscreen.engine.screening.ranking import order_by
from cpcscreen.storage.arrays import Array, Bools, Floats, Ints
from cpcscreen.storage.dataset import Dataset
from cpcscreen.storage.stores.result_store import Ranking

PAPER = 'Xia and Li, "Copula-based Partial Correlation Screening: a Joint and Robust Approach"'
# Responses x features that are held in memory at once.
STATISTICS_IN_MEMORY = 2_500_000


def _named(package: str, name: str) -> Any:
    module, member = name.split(":")
    return getattr(importlib.import_module(f"cpcscreen.engine.{package}.{module}"), member)


def stages_of(options: Analysis) -> "type[Stages]":
    found: type[Stages] = _named("methods", options.declared_method.stages)
    return found


def stages_for(dataset: Dataset, options: Analysis, run: Run | None = None) -> "Stages":
    return stages_of(options)(dataset, options, run or Run())


@dataclass(frozen=True)
class Kernel:
    """A "module:function" of engine/kernels. It is imported where it runs, so that a server needs no compiler."""

    name: str

    def __call__(self, *arguments: Any, **keywords: Any) -> Array:
        return np.asarray(_named("kernels", self.name)(*arguments, **keywords))


@dataclass
class Stages:
    dataset: Dataset
    options: Analysis
    run: Run = field(default_factory=Run)

    # A static function of the values (features x samples, perhaps float32, NaN where missing) and `kernel_input`.
    # It gives a record of STATISTICS for each response and feature, with any fields of its own.
    score: ClassVar[Callable[..., Array]]
    # Warnings that every result gets.
    caveats: ClassVar[tuple[str, ...]] = ()
    # What follows "The analysis used cpcscreen, which" in a methods paragraph.
    credit: ClassVar[str] = f"extends {PAPER}"

    @property
    def scorer(self) -> Callable[..., Array]:
        """`score`, unless the options call for another."""
        return type(self).score

    def prepare(self, among: Bools | None = None) -> Plan:
        """A job that can be seen to be wrong is refused here, before any task runs."""
        return make_plan(self.dataset, self.options, among, self.cautions)

    def cautions(self, response: Response, design: Floats) -> list[str]:
        return []

    def model(self, plan: Plan) -> Plan:
        return plan

    def kernel_input(self, cohort: Cohort) -> Any:
        return cohort.model

    def passes(self, plan: Plan) -> Iterator[tuple[Cohort, Array]]:
        """Some responses at a time, with their scored features. One pass over the matrix serves many."""
        bands = self._bands(plan)
        outputs = [self._one_pass(cohort, f"cohort-{k}") for k, cohort in enumerate(bands)]
        step = max(STATISTICS_IN_MEMORY // self.dataset.matrix.shape[0], 1)
        for first in range(0, len(plan.responses), step):
            for cohort, output in zip(bands, outputs, strict=True):
                if rows := [row for row, response in enumerate(cohort.responses) if first <= response < first + step]:
                    yield _scored(plan, cohort, output, slice(rows[0], rows[-1] + 1))

    def most_in_a_pass(self, cohort: Cohort) -> int:
        """How many responses a worker can hold ready."""
        return len(cohort.responses)

    def _bands(self, plan: Plan) -> list[Cohort]:
        return [band for cohort in plan.cohorts for band in cohort.split(self.most_in_a_pass(cohort))]

    def _one_pass(self, cohort: Cohort, key: str) -> Outputs:
        matrix, given, count = self.dataset.matrix, self.kernel_input(cohort), len(cohort.responses)
        seconds = seconds_a_feature(cohort.n, len(cohort.design), self.count_fits(count), count)
        tasks = [
            partial(screen_block, matrix.part(block), cohort.preparation, given, self.scorer)
            for block in cut_into_blocks(matrix, seconds, MOST_STATISTICS // count, self.run.block_size)
        ]
        return self.run.map("screening", tasks, key)

    def pool(self, cohort: Cohort, statistics: Array) -> None:
        """Change the statistics (responses x features) in the light of all features."""

    def order(self, statistics: Array, among: Bools) -> tuple[Ints, Ints]:
        """One response's features, best first, and their ranks."""
        order, ranks = order_by(*(strength[among] for strength in self.strengths(statistics)))
        return np.flatnonzero(among)[order], ranks

    def strengths(self, statistics: Array) -> list[Floats]:
        """Among equal p-values, as at the smallest possible one, the size of the effect decides, and then |z|."""
        effects = [np.nan_to_num(np.abs(statistics["effect"]))] if "effect" in (statistics.dtype.names or ()) else []
        return [-statistics["log_p"], *effects, np.abs(statistics["z"])]

    def columns(self, plan: Plan) -> list[Column]:
        """One that names a group is only for a response whose test has no sign."""
        is_signed = all(response.phenotype.kind.is_signed for response in plan.responses)
        return [one for one in self.options.declared_method.columns if not (is_signed and one.holds == "group")]

    @classmethod
    def finished_columns(cls, options: Analysis) -> list[str]:
        """Those that `finish` gives, and that are blank for the other features."""
        return []

    def finish(self, cohort: Cohort, selected: list[Ranking]) -> list[Ranking]:
        """For each response: from its selected rows, their `finished_columns`, and any that it improves."""
        return [{} for _ in selected]

    def count_fits(self, n_responses: int) -> float:
        """What a feature costs to score, in quantile regressions."""
        return 1

    def count_passes(self, plan: Plan) -> int:
        return len(self._bands(plan))

    def cost(self, size: Size) -> Cost:
        record_bytes = STATISTICS.itemsize + 8 * len(self.options.declared_method.columns)
        return cost_of_a_pass(size, self.count_fits(size.rankings), record_bytes)

    def words(self, response: Response) -> dict[str, str]:
        """Stored with the result: its `method`, `effect`, `model` and `test`, and how it took `subjects`."""
        return {}

    @classmethod
    def statistic_sentences(cls, summary: dict[str, Any]) -> list[str]:
        """For a methods paragraph, from what was stored of a response."""
        return [summary.get("words", {}).get("sign", "")]

    @classmethod
    def test_sentence(cls, summary: dict[str, Any], options: Analysis) -> str:
        return str(summary["words"]["test"])


def _scored(plan: Plan, cohort: Cohort, output: Outputs, rows: slice) -> tuple[Cohort, Array]:
    some, statistics = cohort.only(cohort.responses[rows]), output.joined(rows, axis=1)
    for row, response in zip(statistics, some.responses, strict=True):
        set_aside(row, plan.in_use[response])
    return some, statistics
