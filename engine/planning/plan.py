"""From a dataset and options to what the kernels need. A job that can be seen to be wrong stops here."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cpcscreen.engine.kernels.by_groups.partition import Partition, partition_of
from cpcscreen.engine.kernels.codes import SPARE_SAMPLES
from cpcscreen.engine.kernels.model import Model
from cpcscreen.engine.kernels.responses.kinds import GROUPS, CompositeModel, Phenotype, straight
from cpcscreen.engine.planning.checks import check_variables
from cpcscreen.engine.planning.counts import CountSurvey
from cpcscreen.engine.planning.design import columns_and_design, model_of
from cpcscreen.engine.planning.interaction import (
    cells_of,
    crossed,
    grouped_columns,
    read_interaction,
    without_lone_sides,
)
from cpcscreen.engine.planning.options import Analysis
from cpcscreen.engine.planning.preparation import Preparation
from cpcscreen.engine.planning.responses import Question, Response, events_in, read_response
from cpcscreen.engine.planning.study import Study, study_of
from cpcscreen.engine.planning.sums import on_rows, rows_of
from cpcscreen.engine.planning.usage import Usage
from cpcscreen.engine.planning.variables import Variable, labels_of
from cpcscreen.storage.arrays import Array, Bools, Floats, Ints
from cpcscreen.storage.dataset import Dataset
from cpcscreen.storage.errors import counted, examples, quoted
from cpcscreen.storage.sheet import is_missing, is_text

_FEW_SAMPLES = 30
_MOST_WARNINGS = 30
_VALUES_FOR_A_CURVE = 10
_MOST_GROUPS_TOGETHER = 100


@dataclass
class Cohort:
    """Responses that have the same samples, and so share each feature's fit."""

    responses: list[int]
    preparation: Preparation
    model: Model
    # The design's columns, made orthonormal, as rows.
    design: Floats
    phenotypes: list[Phenotype]
    # The covariates in which a response could be curved.
    measurements: dict[str, Floats]

    @property
    def n(self) -> int:
        return len(self.design.T)

    def only(self, responses: list[int]) -> "Cohort":
        rows = [self.responses.index(response) for response in responses]
        model = self.model._replace(responses=self.model.responses[rows])
        return replace(self, responses=responses, model=model, phenotypes=[self.phenotypes[row] for row in rows])

    def split(self, most: int) -> list["Cohort"]:
        """Into even parts, with no more responses than that."""
        if len(self.responses) <= most:
            return [self]
        return [self.only(part.tolist()) for part in np.array_split(self.responses, -(-len(self.responses) // most))]

    @property
    def composite_model(self) -> CompositeModel:
        measurements = np.array(list(self.measurements.values())).reshape(-1, self.n)
        is_of_counts = self.preparation.scale is not None and self.preparation.sides is None
        keeps_fit = self.preparation.missing == "quick"
        return CompositeModel(self.phenotypes, self.model.covariates, measurements, is_of_counts, keeps_fit=keeps_fit)

    @cached_property
    def partition(self) -> Partition | None:
        return partition_of(self.composite_model)


@dataclass
class Plan:
    cohorts: list[Cohort]
    # One for each ranking.
    responses: list[Response]
    # For each response, the features that serve as it or as its covariates, and are not screened.
    in_use: list[list[int]]
    warnings: list[str]
    usage: Usage

    def cohort_of(self, response: int) -> Cohort:
        return next(cohort for cohort in self.cohorts if response in cohort.responses)


def make_plan(
    dataset: Dataset,
    options: Analysis,
    among: Bools | None = None,
    cautions: Callable[[Response, Floats], list[str]] = lambda response, design: [],
) -> Plan:
    """`among` restricts the job to some samples, such as a training split. `cautions` are the method's own."""
    warnings: list[str] = []
    study, sharing = study_of(dataset, options, among, warnings), dict[tuple[bytes, str], list[int]]()
    questions, events = study.questions, None
    if "event" in study.marks:
        events = events_in(study.marks["event"], options, study.usable & questions[0].is_answered, warnings)
    usage = Usage(dataset, options, study, events)
    # A part of the samples, such as a training split, belongs to a job that has been checked.
    warnings += check_variables(usage) if among is None else []
    are_groups = options.each_group and _is_one_of_groups(questions[0], options)
    for position, question in enumerate(questions):
        # Counts are normalised in the light of the response, and an interaction has it among the covariates.
        is_alone = (options.transform == "counts" and not are_groups) or options.interaction is not None
        own = question.name if is_alone else ""
        sharing.setdefault(((study.usable & question.is_answered).tobytes(), own), []).append(position)
    cohorts, responses = [], dict[int, Response]()
    for positions in sharing.values():
        cohort, own_responses = _cohort_for(positions, study, events, dataset, options, warnings)
        warnings += [caution for response in own_responses for caution in cautions(response, cohort.design)]
        cohorts.append(cohort)
        responses |= zip(positions, own_responses, strict=True)
    in_order = [responses[position] for position in range(len(questions))]
    shared = [covariate.feature for covariate in study.covariates]
    in_use = [[f for f in (question.variable.feature, *shared) if f is not None] for question in questions]
    return Plan(cohorts, in_order, in_use, abridged(warnings), usage)


def _cohort_for(
    positions: list[int], study: Study, events: Bools | None, dataset: Dataset, options: Analysis, warnings: list[str]
) -> tuple[Cohort, list[Response]]:
    asked, covariates, survey = [study.questions[position] for position in positions], study.covariates, None
    kept = np.flatnonzero(study.usable & asked[0].is_answered)
    kept = without_lone_sides(study, asked[0], kept, options, warnings)
    used = {asked[0].variable.name: asked[0].variable.values} | study.needed
    gaps, preparation = _gaps(used, study.chosen), replace(study.everyone, samples=kept)
    if len(kept) < _FEW_SAMPLES and options.declared_method.spare_samples == SPARE_SAMPLES:
        subject = f"For {examples([one.name for one in asked], 3)}: " if len(options.response) > 1 else ""
        warnings.append(f"{subject}With only {len(kept)} samples there is little power to find anything.")
    if options.transform == "counts" and len(kept):
        survey = CountSurvey(dataset, replace(preparation, rows=rows_of(study, asked[0], kept, options)))
        preparation = survey.prepared()
        covariates = [on_rows(one, dataset, preparation, options) for one in covariates]
        asked = [replace(one, variable=on_rows(one.variable, dataset, preparation, options)) for one in asked]
        kept = kept[preparation.firsts]
    columns, design = columns_and_design(covariates, kept, asked[0].name, gaps, options, warnings)
    responses = [read_response(one, kept, events, study.marks.get("subject"), options, warnings) for one in asked]
    interaction = (
        read_interaction(responses[0], study, kept, columns, options) if "interaction" in study.marks else None
    )
    if survey and interaction:
        preparation = survey.prepared(cells_of(interaction), design, grouped_columns(interaction))
    elif survey and _is_one_of_groups(asked[0], options):
        codes = np.unique(asked[0].variable.values[kept], return_inverse=True)[1]
        preparation = survey.prepared(straight(GROUPS, codes), design)
    elif survey:
        preparation = survey.prepared(responses[0].phenotype, design)
    if interaction:
        response, covariates, kept, sides = crossed(interaction, asked[0], covariates, kept, study, options)
        responses, preparation = [response], replace(preparation, sides=sides)
        columns, design = columns_and_design(covariates, kept, response.name, gaps, options, warnings)
    model, phenotypes = model_of(responses, columns, design, options, warnings), [one.phenotype for one in responses]
    measurements = _measurements(covariates, kept, options)
    return Cohort(positions, preparation, model, design, phenotypes, measurements), responses


def _is_one_of_groups(question: Question, options: Analysis) -> bool:
    """Then the counts are normalised for all the column's groups, so that their markers can share one pass."""
    if len(question.contrast) != 1 or options.subject is not None:
        return False
    return len(labels_of(question.variable.values)) <= _MOST_GROUPS_TOGETHER


def abridged(warnings: list[str]) -> list[str]:
    warnings = list(dict.fromkeys(warnings))
    if len(warnings) > _MOST_WARNINGS:
        warnings[_MOST_WARNINGS:] = [f"{len(warnings) - _MOST_WARNINGS} more warnings like these are not shown."]
    return warnings


def _gaps(columns: dict[str, Array], chosen: Bools) -> str:
    """A sentence that names the columns with gaps, or nothing."""
    counts = {name: count for name, column in columns.items() if (count := int(is_missing(column)[chosen].sum()))}
    most = sorted(counts, key=lambda name: -counts[name])[:5]
    return " " + "; ".join(f"{quoted(name)} has {counted(counts[name], 'gap')}" for name in most) + "." if most else ""


def _measurements(covariates: list[Variable], kept: Ints, options: Analysis) -> dict[str, Floats]:
    numeric = {
        one.name: one.values[kept] for one in covariates if not is_text(one.values) and one.name not in options.factors
    }
    return {name: values for name, values in numeric.items() if can_curve(values)}


def can_curve(values: Floats) -> bool:
    return len(np.unique(values)) >= _VALUES_FOR_A_CURVE
