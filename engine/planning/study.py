"""What a job asks, and which samples can answer it."""

from dataclasses import dataclass, replace

import numpy as np

from cpcscreen.engine.planning.options import Analysis
from cpcscreen.engine.planning.preparation import Preparation, require_allele_counts, require_totals, transforming
from cpcscreen.engine.planning.responses import Question, events_in, questions_for
from cpcscreen.engine.planning.times import time_of
from cpcscreen.engine.planning.variables import Variable, find_variables, samples_where, sheet_column, subject_column
from cpcscreen.storage.arrays import Array, Bools
from cpcscreen.storage.dataset import Dataset
from cpcscreen.storage.errors import InputError, quoted
from cpcscreen.storage.sheet import is_missing


@dataclass
class Study:
    questions: list[Question]
    covariates: list[Variable]
    # The columns of the event, the subject and the interaction, by their role.
    marks: dict[str, Array]
    # The covariates and the marks by their names. A sample that is `chosen` is `usable` if it has all of them.
    needed: dict[str, Array]
    chosen: Bools
    usable: Bools
    everyone: Preparation


def study_of(dataset: Dataset, options: Analysis, among: Bools | None, warnings: list[str]) -> Study:
    everyone = transforming(dataset, options.transform)
    everyone = replace(everyone, min_nonzero=options.min_nonzero, missing=options.missing, min_maf=options.min_maf)
    if options.min_maf:
        require_allele_counts(dataset, everyone)
    variables = find_variables(dataset, options, everyone, warnings)
    covariates = [variables[name] for name in options.covariates]
    marks = {} if options.event is None else {"event": sheet_column(dataset, options.event, "event")}
    marks |= {} if options.subject is None else {"subject": subject_column(dataset, options.subject)}
    if options.interaction is not None:
        if options.interaction not in dataset.sheet and dataset.find_features([options.interaction]):
            raise InputError(
                f"The interaction must be a column of the sheet, and {quoted(options.interaction)} is a feature."
            )
        marks["interaction"] = sheet_column(dataset, options.interaction, "interaction")
    chosen = samples_where(dataset, options, warnings) & (True if among is None else among)
    needed = {one.name: one.values for one in covariates} | {getattr(options, role): marks[role] for role in marks}
    usable = chosen & ~np.any([is_missing(column) for column in needed.values()], axis=0)
    if options.follow_up is not None or options.start is not None:
        events = events_in(marks["event"], options, is_known := chosen & ~is_missing(marks["event"]), [])
        name = options.response[0]
        variables[name] = time_of(dataset, variables[name], events, is_known & ~events, options)
    questions = questions_for(options, variables, usable)
    if everyone.totals is not None:
        is_screened = usable & (questions[0].is_answered if len(questions) == 1 else True)
        require_totals(options.transform, dataset.sample_ids[is_screened], everyone.totals[is_screened])
    return Study(questions, covariates, marks, needed, chosen, usable, everyone)
