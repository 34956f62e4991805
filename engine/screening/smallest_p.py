"""Saying so when a study is too small for any feature to pass."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from cpcscreen.engine.kernels.responses.kinds import TIME
from cpcscreen.engine.planning.methods import FOR_SMALL_STUDIES
from cpcscreen.engine.planning.options import USUAL_FDR, Options
from cpcscreen.engine.planning.plan import Plan
from cpcscreen.engine.screening.ranking import dependence_penalty
from cpcscreen.engine.screening.stages import Stages
from cpcscreen.storage.arrays import Array, Floats
from cpcscreen.storage.errors import quoted
from cpcscreen.storage.stores.result_store import Ranking

_MOST_RESPONSES = 10


class SmallestP:
    """Takes note of rankings in which nothing passes, and then tries a perfect feature on their responses."""

    def __init__(self, stages: Stages, plan: Plan, options: Options) -> None:
        self._stages, self._plan, self._options, self._fdr = stages, plan, options, options.fdr or USUAL_FDR
        self._fruitless: dict[int, tuple[int, float]] = {}

    def note(self, response: int, ranking: Ranking) -> None:
        n_tested = np.count_nonzero(~np.isnan(ranking["q_value"]))
        has_room = len(self._fruitless) < _MOST_RESPONSES and self._options.test == "score"
        if has_room and n_tested and not (ranking["q_value"] <= self._fdr).any():
            self._fruitless[response] = int(n_tested), -math.log(10) * float(np.nanmax(ranking["neg_log10_p"]))

    def warnings(self) -> list[str]:
        if not self._fruitless:
            return []
        stages, tasks, warnings = self._stages, [], []
        for response in self._fruitless:
            cohort = self._plan.cohort_of(response).only([response])
            tasks.append(partial(_log_p, self._perfect_features(response), stages.kernel_input(cohort), stages.scorer))
        for (response, (n_tested, seen)), found in zip(
            self._fruitless.items(), stages.run.map("checking the power", tasks, counts=False).each(), strict=True
        ):
            smallest = math.exp(np.fmin.reduce(found, initial=seen))
            needed = smallest * n_tested * dependence_penalty(n_tested, self._options.correction) / self._fdr
            if needed > 1 and not np.isnan(found).all():
                warnings.append(self._warning(response, smallest, math.ceil(needed), n_tested))
        return warnings

    def _perfect_features(self, response: int) -> Floats:
        """Features without ties that follow the response. Its own ties are broken at random."""
        phenotype = self._plan.responses[response].phenotype
        values = phenotype.outcome[0]
        if phenotype.kind is TIME:
            values = np.where(phenotype.outcome[1] == 1, -values, -values.max() - 1)
        elif len(phenotype.outcome) > 1:
            values = np.prod(phenotype.outcome - phenotype.outcome.mean(axis=1, keepdims=True), axis=0)
        places = np.unique(values, return_inverse=True)[1]
        return np.asarray(places + np.random.default_rng(0).uniform(0, 1e-3, (4, len(places))))

    def _warning(self, response: int, smallest: float, needed: int, n_tested: int) -> str:
        about = self._plan.responses[response]
        has_subjects = self._options.subject is not None
        reach = f"unless {needed:,} of the {n_tested:,} reach it" if needed <= n_tested else "at all"
        if about.phenotype.kind is TIME:
            few, cure = "events", "Test fewer features, or follow more subjects for longer."
        else:
            few = "subjects" if has_subjects else "samples"
            cure = f"Use method={FOR_SMALL_STUDIES}, which assumes normal noise and can go lower."
            cure += " It needs missing=pairwise." * (self._options.missing == "lowest")
        return (
            f"The {few} are too few for {quoted(about.name)}: "
            f"the smallest possible p is {smallest:.2g}, so no feature can pass FDR {self._fdr:g} {reach}. "
            f"{cure}"
        )


def _log_p(features: Floats, model: Any, score: Callable[..., Array]) -> Array:
    return np.asarray(score(features, model)["log_p"][0])
