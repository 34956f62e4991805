"""The composite method: a model of each response, against each feature's scores at the deciles."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cpcscreen.engine.kernels.by_groups.partition import MANY_SAMPLES, Partition
from cpcscreen.engine.kernels.codes import COLLINEAR, CONSTANT, FEW_GAPS, INFINITE, OK, TOO_FEW
from cpcscreen.engine.kernels.responses.kinds import (
    BYTES_FOR_TESTS,
    TIME,
    CompositeModel,
    Phenotype,
    bytes_of_a_test,
)
from cpcscreen.engine.kernels.responses.subjects import Subjects
from cpcscreen.engine.methods.response_models import examine_responses
from cpcscreen.engine.planning.gaps import scattered_gaps
from cpcscreen.engine.planning.options import Analysis
from cpcscreen.engine.planning.plan import Cohort, Plan, abridged
from cpcscreen.engine.planning.responses import Response
from cpcscreen.engine.screening.account import changes_words, unit_of
from cpcscreen.engine.screening.blocks import screen_block
from cpcscreen.engine.screening.stages import Kernel, Stages
from cpcscreen.storage.arrays import Array, Bools, Floats
from cpcscreen.storage.errors import InputError, counted, examples, quoted
from cpcscreen.storage.stores.result_store import Ranking

_FITS_A_TASK = 200
_FITTED = ("effect", "effect_low", "effect_high")
# Of the response's variance.
_BETWEEN_SUBJECTS = 0.1
_NOTHING_LEFT = "is wholly determined by the covariates, so no sample carries information. Use fewer covariates."
_FAULTS = {
    COLLINEAR: _NOTHING_LEFT,
    CONSTANT: _NOTHING_LEFT,
    TOO_FEW: "has too few independent samples or subjects for its groups and covariates. Use fewer of those.",
    INFINITE: "has so many infinite values that a fitted decile is infinite. Replace them, or mark them as missing.",
}


class Composite(Stages):
    score = Kernel("composite:correlate")

    @property
    def scorer(self) -> Callable[..., Array]:
        return Kernel("composite_linear:correlate") if self.is_linear else self.score

    @property
    def is_linear(self) -> bool:
        return self.options.feature_scores == "linear"

    @property
    def _can_keep_fit(self) -> bool:
        return not (self.is_linear or self.options.subject or self.options.transform == "counts")

    def prepare(self, among: Bools | None = None) -> Plan:
        plan = super().prepare(among)
        if among is None and self.options.missing == "pairwise" and self._can_keep_fit:
            plan.warnings += scattered_gaps(self.dataset, plan)
        return plan

    def cautions(self, response: Response, design: Floats) -> list[str]:
        return _between_subjects(response, self.options)

    def model(self, plan: Plan) -> Plan:
        responses, warnings = list(plan.responses), []
        # Groups of many samples, with no covariates, need no fit.
        fitted = [cohort for cohort in plan.cohorts if not cohort.partition]
        if not fitted:  # new cohorts would have to find their partitions again
            return plan
        for position, status, n_idle, curved, curves in examine_responses(fitted, self.run):
            response = responses[position]
            warnings += _findings(response, status, n_idle, curved)
            responses[position] = replace(response, phenotype=response.phenotype._replace(curves=curves), curved=curved)
        cohorts = [replace(one, phenotypes=[responses[k].phenotype for k in one.responses]) for one in plan.cohorts]
        return replace(plan, cohorts=cohorts, responses=responses, warnings=plan.warnings + abridged(warnings))

    def kernel_input(self, cohort: Cohort) -> CompositeModel | Partition:
        return self._partition(cohort) or cohort.composite_model

    def _partition(self, cohort: Cohort) -> Partition | None:
        return None if self.is_linear else cohort.partition

    def most_in_a_pass(self, cohort: Cohort) -> int:
        """Scoring the features again costs far less than fitting the responses again for each strip of them."""
        if self._partition(cohort):
            return len(cohort.responses)
        sizes = [
            bytes_of_a_test(cohort.n, len(cohort.design) + len(one.curves), _count_scores(one))
            for one in cohort.phenotypes
        ]
        return max(BYTES_FOR_TESTS * len(sizes) // sum(sizes), 1)

    @classmethod
    def finished_columns(cls, options: Analysis) -> list[str]:
        return ["effect_low", "effect_high"] if options.event or options.feature_scores == "linear" else []

    def finish(self, cohort: Cohort, selected: list[Ranking]) -> list[Ranking]:
        """A full fit of the response's model with the feature in it, which is too slow for every feature."""
        matrix, tasks, counts = self.dataset.matrix, [], []
        for response, ranking in zip(cohort.responses, selected, strict=True):
            features = np.unique(ranking["row"].astype(np.int64))
            model, size = (
                replace(cohort.only([response]).composite_model, is_final=True),
                min(matrix.strip_width, _FITS_A_TASK),
            )
            parts = [matrix.part(features[start : start + size]) for start in range(0, len(features), size)]
            tasks += [partial(screen_block, part, cohort.preparation, model, self.scorer) for part in parts]
            counts.append(len(features))
        if not tasks:
            return [{} for _ in selected]
        (fitted,) = self.run.map("fitting the effects", tasks, counts=False).joined(axis=1)
        return [
            {name: found[name][np.unique(ranking["row"], return_inverse=True)[1]] for name in _FITTED}
            for found, ranking in zip(np.split(fitted, np.cumsum(counts)[:-1]), selected, strict=True)
        ]

    def count_fits(self, n_responses: int) -> float:
        """The deciles together cost about four, and each response one. Linear scores and plain markers need less."""
        options, has_many = self.options, len(self.dataset.sample_ids) >= MANY_SAMPLES
        if self.is_linear:
            return n_responses / 4
        is_by_groups = options.each_group and has_many and not (options.covariates or options.subject)
        return 1 + n_responses / 8 if is_by_groups else 4 + n_responses

    def words(self, response: Response) -> dict[str, str]:
        kind = response.kind
        words = {
            "method": "The method is composite, which is robust to outliers.",
            "effect": response.effect_words("Huber's regression", self.options.transform),
            "model": response.phenotype.kind.model.format(**response.names),
            "subjects": _subjects(response, self.options),
            "test": _test(response),
        }
        if self.options.missing == "quick" and self._can_keep_fit:
            words["gaps"] = (
                f"Each feature was fitted on its complete samples. One that lacked at most {FEW_GAPS:.0%} of them "
                "could score 0 at its gaps, and be tested against the response's model on all samples."
            )
        if not self.is_linear:
            return words
        unit = unit_of(self.dataset.counted_allele)
        return words | {
            "method": "The method is composite with linear scores, which is robust to outliers in the response only.",
            "effect": kind.per_unit.format(**response.names, unit=unit),
            "unit": unit,
        }

    @classmethod
    def statistic_sentences(cls, summary: dict[str, Any]) -> list[str]:
        words, curved = summary["words"], ", ".join(summary["curved"])
        scored = "Each feature's regression rank scores at the nine deciles were summed, and"
        if "unit" in words:
            scored = "Each feature, with its mean in place of missing values and less its least-squares fit, was"
        return [
            f"{scored} correlated with the response's scores: {words['model']}.",
            f"The response was curved in {curved}, which its model took as natural cubic splines." if curved else "",
            words["subjects"].replace("It ", "The response ", 1),
            words["sign"].replace("`", ""),
            f"The effect is {words['effect']}.",
        ]


def _count_scores(phenotype: Phenotype) -> int:
    return 1 if phenotype.kind.is_signed else int(phenotype.outcome[0].max())


def _between_subjects(response: Response, options: Analysis) -> list[str]:
    phenotype, values = response.phenotype, response.values
    if phenotype.subjects is None or phenotype.is_of_subjects or options.subject in options.covariates:
        return []
    if phenotype.kind is TIME or response.interaction:
        return []
    if response.groups:
        rows = (values == np.unique(values)[:, None]) * 1.0
    else:
        rows = np.unique(values, return_inverse=True)[1][None] * 1.0
    total = np.sum((rows - rows.mean(axis=1, keepdims=True)) ** 2)
    between = 1 - np.sum(Subjects(phenotype.subjects).deviations(rows) ** 2) / total if total else 0
    if between <= _BETWEEN_SUBJECTS:
        return []
    return [
        f"{between:.0%} of the variation in {quoted(response.name)} lies between subjects, so the test and the effect "
        "compare subjects with each other too. To compare only within each, name "
        f"{quoted(options.subject)} in `covariates` as well."
    ]


def _findings(response: Response, status: int, n_idle: int, curved: list[str]) -> list[str]:
    subject, findings = response.title, []
    if status != OK:
        fault = _FAULTS.get(status, "could not be modelled on these covariates. Look for far outliers in them.")
        raise InputError(f"{subject} {fault}")
    if curved:
        findings.append(f"{subject} is curved in {examples(curved, 20)}, so its model has a spline for that.")
    if response.phenotype.kind is TIME:
        # Those who leave before the first event are never at risk, which is usual.
        times, events = response.phenotype.outcome
        n_idle -= int(np.count_nonzero(times < times[events == 1].min()))
    if n_idle > 0:
        findings.append(
            f"{subject} is fixed by the covariates in {counted(n_idle, 'sample')}, as in a site that has only "
            "controls. Those carry no information, and the test rests on the others."
        )
    return findings


def _subjects(response: Response, options: Analysis) -> str:
    phenotype = response.phenotype
    if phenotype.subjects is None:
        return changes_words(response, options)
    subjects = f"{phenotype.subjects.max() + 1:,} subjects in {options.subject}"
    if phenotype.varies_in_subjects:
        no_interval = " Its effects then have no interval." * (phenotype.kind is TIME)
        return f"It varies within the {subjects}, so the test is of the subjects' sums.{no_interval}"
    return f"It is constant within each of the {subjects}, so the subjects' means were tested as samples."


def _test(response: Response) -> str:
    is_signed = response.phenotype.kind.is_signed
    if response.phenotype.varies_in_subjects:
        name = "the t test" if is_signed else "Hotelling's test"
        test = f"{name} of the subjects' sums or the test of their signs, whichever was larger"
    else:
        test = "the score test, with exact or saddlepoint permutation tail probabilities"
    return f"P-values are {'two-sided, ' * is_signed}from {test}."
