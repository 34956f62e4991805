"""The paper's methods: CC, CPC and those that it compares them with. They take the response's values as they are."""

from dataclasses import replace
from typing import Any

import numpy as np

from cpcscreen.engine.kernels.codes import OK
from cpcscreen.engine.kernels.model import quantile_position
from cpcscreen.engine.kernels.responses.kinds import TWO_GROUPS
from cpcscreen.engine.methods.response_models import examine_responses
from cpcscreen.engine.planning.options import Analysis
from cpcscreen.engine.planning.plan import Cohort, Plan, abridged
from cpcscreen.engine.planning.responses import Response
from cpcscreen.engine.screening.intervals import standard_errors, wald_log_p
from cpcscreen.engine.screening.stages import PAPER, Kernel, Stages
from cpcscreen.storage.arrays import Array, Floats
from cpcscreen.storage.errors import examples, quoted
from cpcscreen.storage.stores.result_store import Ranking

_FEW_VALUES = 10
# Of the variance of the groups' indicator, beyond what chance would explain.
_WELL_PREDICTED = 0.1


class Correlation(Stages):
    score, credit = Kernel("correlation:correlate"), f"implements {PAPER}"

    def cautions(self, response: Response, design: Floats) -> list[str]:
        if response.phenotype.kind is TWO_GROUPS:
            return _well_predicted(response, design, self.options)
        return _cut_in_two(response, self.options)

    def model(self, plan: Plan) -> Plan:
        """They cannot follow a curve, so they warn of one."""
        warnings = [
            f"The response {quoted(plan.responses[found.position].name)} is curved in {examples(found.curved)}. "
            f"Features that are curved in it too will seem significant under {self.options.method}. "
            "method=composite allows for that."
            for found in examine_responses([cohort for cohort in plan.cohorts if cohort.measurements], self.run)
            if found.curved
        ]
        return replace(plan, warnings=plan.warnings + abridged(warnings))

    def pool(self, cohort: Cohort, statistics: Array) -> None:
        if self.options.test == "wald":
            rows = [{"row": np.flatnonzero(one["status"] == OK)} for one in statistics]
            for one, some in zip(statistics, rows, strict=True):
                some |= {own.stored_as: one[own.stored_as][some["row"]] for own in self.options.declared_method.columns}
            for one, some, found in zip(statistics, rows, self.finish(cohort, rows), strict=True):
                one["se"][some["row"]] = found["se"]
            statistics["log_p"] = wald_log_p(statistics["rho"], statistics["se"])

    def strengths(self, statistics: Array) -> list[Floats]:
        return [np.abs(statistics["z" if self.options.declared_method.has_test else "rho"])]

    @classmethod
    def finished_columns(cls, options: Analysis) -> list[str]:
        """Under the Wald test every feature has a standard error already."""
        return ["se"] if "test" in options.declared_method.options and options.test != "wald" else []

    def finish(self, cohort: Cohort, selected: list[Ranking]) -> list[Ranking]:
        return [{"se": errors} for errors in standard_errors(self.dataset.matrix, cohort, selected, self.run)]

    def count_fits(self, n_responses: int) -> int:
        return len(self.options.iota)

    @classmethod
    def test_sentence(cls, summary: dict[str, Any], options: Analysis) -> str:
        if options.test == "wald":
            test = "the Wald test"
        elif "ties" in options.declared_method.options:
            tails = "exact or saddlepoint" if options.ties == "split" else "normal"
            test = f"the score test, with {tails} tail probabilities"
        else:
            test = "the statistic's usual large-sample or t test"
        return f"P-values are two-sided, from {test}." if options.declared_method.has_test else ""


class Pearson(Correlation):
    score = Kernel("classical:pearson")


class Kendall(Correlation):
    score = Kernel("classical:kendall")


class Distance(Correlation):
    score = Kernel("classical:distance_correlation")


class Sirs(Correlation):
    score = Kernel("classical:sirs")


def _well_predicted(response: Response, design: Floats, options: Analysis) -> list[str]:
    from scipy.special import betaincc

    indicator, (q, n) = response.values == response.values.max(), design.shape
    explained = float(np.sum((design[1:] @ indicator) ** 2) / (n * indicator.var()))
    beyond_chance = 1 - (1 - explained) * (n - 1) / (n - q)
    if q == 1 or beyond_chance < _WELL_PREDICTED or betaincc((q - 1) / 2, (n - q) / 2, min(explained, 1)) > 0.01:
        return []
    return [
        f"The covariates ({examples(options.covariates)}) predict the two groups of {quoted(response.name)} well. "
        f"The p-values of {options.method} can then be far too small. Use method=composite, which models the groups."
    ]


def _cut_in_two(response: Response, options: Analysis) -> list[str]:
    values = np.sort(response.values)
    n_values = 1 + np.count_nonzero(values[1:] != values[:-1])
    if (
        "tau" not in options.declared_method.options
        or len(options.tau) > 1
        or n_values > min(_FEW_VALUES, len(values) / 3)
    ):
        return []
    cut = values[quantile_position(len(values), options.tau[0])]
    return [
        f"The response {quoted(response.name)} has only {n_values} values, and tau = {options.tau[0]:g} cuts them in "
        f"two at {cut:g}{', before the covariates shift the cut' if options.covariates else ''}: "
        f"{(values < cut).sum()} samples are below it, {(values == cut).sum()} on it and {(values > cut).sum()} above. "
        "Differences on either side are lost. method=composite uses them, in order or, with `categorical`, as groups."
    ]
