"""With transform=counts, the samples of a subject are added up, and the sums are the rows that are tested."""

from dataclasses import replace

import numpy as np

from cpcscreen.engine.kernels.responses.subjects import Subjects
from cpcscreen.engine.planning.options import Analysis
from cpcscreen.engine.planning.preparation import Preparation
from cpcscreen.engine.planning.responses import Question
from cpcscreen.engine.planning.study import Study
from cpcscreen.engine.planning.variables import Variable
from cpcscreen.storage.arrays import Ints
from cpcscreen.storage.dataset import Dataset, read_whole
from cpcscreen.storage.sheet import is_text


def rows_of(study: Study, question: Question, kept: Ints, options: Analysis) -> Ints | None:
    """Samples make one row if they share the subject, the response and every grouping covariate."""
    if "subject" not in study.marks:
        return None
    groupings = [one.values for one in study.covariates if _is_grouping(one, options)]
    keys = [*study.marks.values(), *groupings, *([question.labels] if question.variable.feature is None else [])]
    codes = [np.unique(key[kept], return_inverse=True)[1] for key in keys]
    rows = np.unique(np.array(codes), axis=1, return_inverse=True)[1]
    return rows if rows.max() + 1 < len(kept) else None


def on_rows(variable: Variable, dataset: Dataset, preparation: Preparation, options: Analysis) -> Variable:
    """With each row's value in the place of its first sample. Numbers are averaged, and features normalised."""
    if variable.feature is not None:
        (row,) = preparation.transformed(read_whole(dataset.matrix.part(np.array([variable.feature]))))
    elif preparation.rows is not None and not _is_grouping(variable, options):
        (row,) = Subjects(preparation.rows).means(variable.values[None, preparation.samples])
    else:
        return variable
    values = variable.values.copy()
    values[preparation.samples[preparation.firsts]] = row
    return replace(variable, values=values)


def _is_grouping(variable: Variable, options: Analysis) -> bool:
    """A response from the sheet is the same throughout a row, and its mean could differ by rounding."""
    if variable.feature is not None:
        return False
    return is_text(variable.values) or variable.name in [*options.factors, *options.response]
