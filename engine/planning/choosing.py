"""Which method runs, where only the data can say."""

from typing import TypeVar

import numpy as np

from cpcscreen.engine.kernels.numerics.splines import QUARTILES
from cpcscreen.engine.planning.methods import AUTO, FOR_ANY_QUESTION, FOR_SMALL_STUDIES, METHODS
from cpcscreen.engine.planning.options import Analysis
from cpcscreen.engine.planning.responses import Question
from cpcscreen.engine.planning.study import Study, study_of
from cpcscreen.engine.planning.variables import Variable, labels_of
from cpcscreen.storage.arrays import Bools
from cpcscreen.storage.dataset import Dataset
from cpcscreen.storage.sheet import is_text

AnyAnalysis = TypeVar("AnyAnalysis", bound=Analysis)

# Under these, ranks hold too little to find much.
_ENOUGH_ROWS, ENOUGH_IN_A_GROUP = 20, 8
# Among few samples a covariate's quantile fits take much of the signal, about as if each column cost this many.
_FEW_SAMPLES, _SAMPLES_A_COLUMN = 40, 4


def with_chosen_method(dataset: Dataset, options: AnyAnalysis) -> AnyAnalysis:
    """It looks at the design alone, so the choice cannot favour a result."""
    if dataset.counted_allele and (options.declared_method.chooses_scores or not options.names_method):
        method = options.method if options.names_method and options.method != AUTO else FOR_ANY_QUESTION
        settled = {"method": method, "feature_scores": options.feature_scores or "linear"}
        return options.parse(options.model_dump() | settled)
    if options.method == AUTO:
        if (
            options.event
            or options.feature_scores
            or (options.missing == "lowest" and not METHODS[FOR_SMALL_STUDIES].ranks_features)
        ):
            return options.with_method(FOR_ANY_QUESTION)
        study = study_of(dataset, options, None, [])
        # One method serves all rankings, and a single rare cell type should not choose it.
        is_small = np.mean([_is_small(question, study, options) for question in study.questions]) >= 0.5
        return options.with_method(FOR_SMALL_STUDIES if is_small else FOR_ANY_QUESTION)
    if options.names_method or options.method == FOR_ANY_QUESTION or options.contrast:
        return options
    texts = [column for name in options.response if name in dataset.sheet and is_text(column := dataset.sheet[name][:])]
    usable = study_of(dataset, options, None, []).usable if texts else None
    has_groups = any(len(labels_of(column[usable])) > 2 for column in texts)
    return options.with_method(FOR_ANY_QUESTION) if has_groups else options


def possible_choices(options: Analysis) -> list[dict[str, str]]:
    """The changes that `with_chosen_method` may make."""
    methods = [options.method] if options.names_method else [options.method, FOR_ANY_QUESTION]
    methods = [FOR_SMALL_STUDIES, FOR_ANY_QUESTION] if options.method == AUTO else methods
    scores = [{}] if options.feature_scores else [{}, {"feature_scores": "linear"}]
    return [{"method": method} | more for method in methods for more in scores]


def hint_for(options: Analysis, chosen: str) -> list[str]:
    """For a call that names no method, and gets one of the paper's."""
    if options.names_method or chosen == FOR_ANY_QUESTION:
        return []
    return [f"No method was named, so this uses {chosen}. method={AUTO} suits most studies better."]


def _is_small(question: Question, study: Study, options: Analysis) -> bool:
    kept = study.usable & question.is_answered
    units = np.unique(study.marks.get("subject", np.arange(len(kept)))[kept], return_inverse=True)[1]
    if len(np.unique(units)) < _ENOUGH_ROWS:
        return True
    if kept.sum() < _FEW_SAMPLES:
        covariates = [one for one in study.covariates if one.name != options.subject]
        n_columns = sum(_count_columns(one, kept, options) for one in covariates)
        if kept.sum() - _SAMPLES_A_COLUMN * n_columns < _ENOUGH_ROWS:
            return True
    compared = {question.variable.name: question.labels} | (
        {options.interaction: study.marks["interaction"]} if options.interaction else {}
    )
    found = [(name, *np.unique(values[kept], return_inverse=True)) for name, values in compared.items()]
    groups = [codes for name, each, codes in found if len(each) <= 2 or is_text(each) or name in options.categorical]
    if not groups:
        return False
    cells = np.unique(groups, axis=1, return_inverse=True)[1] if len(groups) > 1 else groups[0]
    n_cells = cells.max() + 1
    return bool(np.bincount(np.unique(units * n_cells + cells) % n_cells).min() < ENOUGH_IN_A_GROUP)


def _count_columns(covariate: Variable, kept: Bools, options: Analysis) -> int:
    if is_text(covariate.values) or covariate.name in options.factors:
        return len(np.unique(covariate.values[kept])) - 1
    return QUARTILES if covariate.name in options.smooth else 1
