"""From a dataset and options to what the kernels need. A job that can be seen to be wrong stops here."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from cpcscreen.engine.kernels.model import Model
from cpcscreen.engine.kernels.responses.kinds import CompositeModel, Phenotype
from cpcscreen.engine.planning.cautions import unused_events
from cpcscreen.engine.planning.design import columns_and_design, model_of
from cpcscreen.engine.planning.methods import FOR_ANY_QUESTION
from cpcscreen.engine.planning.options import Analysis
from cpcscreen.engine.planning.preparation import Preparation
from cpcscreen.engine.planning.responses import Question, Response, events_in, questions_for, read_response
from cpcscreen.engine.planning.variables import Variable, find_variables, labels_of, samples_where, sheet_column
from cpcscreen.storage.arrays import Array, Bools, Floats, Ints
from cpcscreen.storage.dataset import Dataset
from cpcscreen.storage.doubts import missing_as_group_warning
from cpcscreen.storage.errors import InputError, counted, examples, quoted
from cpcscreen.storage.sheet import is_missing, is_text

AnyAnalysis = TypeVar("AnyAnalysis", bound=Analysis)

_FEW_SAMPLES = 30
_MOST_WARNINGS = 30
_VALUES_FOR_A_CURVE = 10
# The options that name a further column of the sheet.
_MARKS = ("event", "subject")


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
        return len(self.preparation.samples)

    def only(self, responses: list[int]) -> "Cohort":
        rows = [self.responses.index(response) for response in responses]
        model = self.model._replace(responses=self.model.responses[rows])
        return replace(self, responses=responses, model=model, phenotypes=[self.phenotypes[row] for row in rows])

    @property
    def composite_model(self) -> CompositeModel:
        measurements = np.array(list(self.measurements.values())).reshape(-1, self.n)
        return CompositeModel(self.phenotypes, self.model.covariates, measurements)


@dataclass
class Plan:
    cohorts: list[Cohort]
    # One for each ranking.
    responses: list[Response]
    # For each response, the features that serve as it or as its covariates, and are not screened.
    in_use: list[list[int]]
    warnings: list[str]

    def cohort_of(self, response: int) -> Cohort:
        return next(cohort for cohort in self.cohorts if response in cohort.responses)


def with_default_method(dataset: Dataset, options: AnyAnalysis) -> AnyAnalysis:
    """Only the data can say that a response is text with three or more values, which calls for composite."""
    if options.names_method or options.method == FOR_ANY_QUESTION or options.contrast:
        return options
    texts = [column for name in options.response if name in dataset.sheet and is_text(column := dataset.sheet[name][:])]
    if not texts:
        return options
    used = samples_where(dataset, options, [])
    variables = find_variables(dataset, options, transforming(dataset, options.transform), [])
    for name in options.covariates:
        used &= ~is_missing(variables[name].values)
    has_groups = any(len(labels_of(column[used])) > 2 for column in texts)
    return options.with_method(FOR_ANY_QUESTION) if has_groups else options


def make_plan(
    dataset: Dataset,
    options: Analysis,
    among: Bools | None = None,
    cautions: Callable[[Response, Floats], list[str]] = lambda response, design: [],
) -> Plan:
    """`among` restricts the job to some samples, such as a training split. `cautions` are the method's own."""
    warnings: list[str] = []
    everyone = replace(
        transforming(dataset, options.transform), min_nonzero=options.min_nonzero, missing=options.missing
    )
    variables = find_variables(dataset, options, everyone, warnings)
    covariates = [variables[name] for name in options.covariates]
    marks = {role: sheet_column(dataset, name, role) for role in _MARKS if (name := getattr(options, role)) is not None}
    chosen = samples_where(dataset, options, warnings) & (True if among is None else among)
    needed = {one.name: one.values for one in covariates} | {getattr(options, role): marks[role] for role in marks}
    usable = chosen & ~np.any([is_missing(column) for column in needed.values()], axis=0)
    questions = questions_for(options, variables, usable)
    if everyone.totals is not None:
        is_screened = questions[0].is_answered if len(questions) == 1 else True
        require_totals(dataset, everyone.totals, usable & is_screened)
    events = (
        events_in(marks["event"], options, usable & questions[0].is_answered, warnings) if "event" in marks else None
    )
    sharing: dict[bytes, list[int]] = {}
    for position, question in enumerate(questions):
        sharing.setdefault((usable & question.is_answered).tobytes(), []).append(position)
    cohorts, responses = [], dict[int, Response]()
    for mask, positions in sharing.items():
        kept = np.flatnonzero(np.frombuffer(mask, bool))
        asked = [questions[position] for position in positions]
        used = {asked[0].variable.name: asked[0].variable.values} | needed
        gaps = _gaps(used, chosen)
        warnings += _sample_warnings(dataset, options, asked, chosen, kept, gaps)
        for name, column in (used | {question.variable.name: question.variable.values for question in asked}).items():
            warnings += [] if name in options.factors else missing_as_group_warning(name, column[kept])
        columns, design = columns_and_design(covariates, kept, asked[0].name, gaps, options, warnings)
        for position in positions:
            responses[position] = read_response(
                questions[position], kept, events, marks.get("subject"), options, warnings
            )
        own = [responses[position] for position in positions]
        model = model_of(own, columns, design, options, warnings)
        warnings += [caution for response in own for caution in cautions(response, design)]
        phenotypes, measurements = [response.phenotype for response in own], _measurements(covariates, kept, options)
        cohorts.append(Cohort(positions, replace(everyone, samples=kept), model, design, phenotypes, measurements))
    in_order = [responses[position] for position in range(len(questions))]
    warnings += unused_events(dataset, in_order, options)
    shared = [covariate.feature for covariate in covariates]
    in_use = [[f for f in (question.variable.feature, *shared) if f is not None] for question in questions]
    return Plan(cohorts, in_order, in_use, abridged(warnings))


def abridged(warnings: list[str]) -> list[str]:
    warnings = list(dict.fromkeys(warnings))
    if len(warnings) > _MOST_WARNINGS:
        warnings[_MOST_WARNINGS:] = [f"{len(warnings) - _MOST_WARNINGS} more warnings like these are not shown."]
    return warnings


def transforming(dataset: Dataset, transform: str) -> Preparation:
    """The transform alone, on all samples."""
    if transform != "none" and dataset.summary.has_negative:
        raise InputError(
            f"The transform {transform} is for counts, and the matrix has negative values. "
            "It may have been transformed already."
        )
    totals = dataset.summary.sample_totals if transform == "logcpm" else None
    return Preparation(np.arange(len(dataset.sample_ids)), transform, totals)


def require_totals(dataset: Dataset, totals: Floats, usable: Bools) -> None:
    if len(empty := dataset.sample_ids[usable & ~((totals > 0) & np.isfinite(totals))]):
        raise InputError(
            f"logcpm divides by each sample's total, which is zero or infinite for {examples(empty.tolist())}."
        )


def _gaps(columns: dict[str, Array], chosen: Bools) -> str:
    """A sentence that names the columns with gaps, or nothing."""
    counts = {name: count for name, column in columns.items() if (count := int(is_missing(column)[chosen].sum()))}
    most = sorted(counts, key=lambda name: -counts[name])[:5]
    return " " + "; ".join(f"{quoted(name)} has {counted(counts[name], 'gap')}" for name in most) + "." if most else ""


def _sample_warnings(
    dataset: Dataset, options: Analysis, questions: list[Question], chosen: Bools, kept: Ints, gaps: str
) -> list[str]:
    subject = f"For {examples([question.name for question in questions], 3)}: " if len(options.response) > 1 else ""
    # The groups that a contrast does not name were not asked for.
    is_lost = chosen & (questions[0].is_answered | is_missing(questions[0].variable.values))
    is_lost[kept], warnings = False, []
    if len(lost := dataset.sample_ids[is_lost]):
        needs = ["the response", *(f"the {role}" for role in _MARKS if getattr(options, role))]
        lacking = " or ".join(needs + ["a covariate"] * bool(options.covariates))
        warnings.append(
            f"{subject}Left out {counted(len(lost), 'sample')} that {'lacks' if len(lost) == 1 else 'lack'} {lacking}: "
            f"{examples(lost.tolist(), 10)}.{gaps}"
        )
    if len(kept) < _FEW_SAMPLES:
        warnings.append(f"{subject}With only {len(kept)} samples there is little power to find anything.")
    return warnings


def _measurements(covariates: list[Variable], kept: Ints, options: Analysis) -> dict[str, Floats]:
    numeric = {
        one.name: one.values[kept] for one in covariates if not is_text(one.values) and one.name not in options.factors
    }
    return {name: values for name, values in numeric.items() if len(np.unique(values)) >= _VALUES_FOR_A_CURVE}


def depth_warning(dataset: Dataset, options: Analysis, plan: Plan) -> list[str]:
    """Sequencing depth scales every gene of a sample, and so relates them all."""
    if options.transform == "logcpm" or not dataset.looks_like_counts:
        return []
    cohort = plan.cohorts[0]
    depth = dataset.summary.sample_totals[cohort.preparation.samples]
    if depth.max() <= 1.02 * depth.min():
        return []
    for form in (depth, np.log1p(depth)):
        centred = form - form.mean()
        if np.sum((cohort.design @ centred) ** 2) > 0.9 * np.sum(centred**2):
            return []
    return [
        f"The matrix looks like raw counts, and its samples' totals run from {depth.min():,.0f} to {depth.max():,.0f}. "
        "Sequencing depth can make unrelated features significant. Use transform=logcpm, or adjust for depth. "
        "log1p is no cure."
    ]
