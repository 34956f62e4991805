"""Fitting each response's model once, on all its samples, to find its curves and what the covariates leave of it."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from cpcscreen.engine.kernels.codes import OK
from cpcscreen.engine.kernels.numerics.splines import spline_columns
from cpcscreen.engine.kernels.responses.kinds import CompositeModel
from cpcscreen.engine.planning.plan import Cohort
from cpcscreen.engine.running import Run
from cpcscreen.storage.arrays import Array, Floats

_AT_ONCE = 32


class Examined(NamedTuple):
    position: int
    status: int
    # How many samples carry no information.
    n_idle: int
    # The covariates in which it is curved, and the splines for them.
    curved: list[str]
    curves: Floats


def examine_responses(cohorts: list[Cohort], run: Run) -> Iterator[Examined]:
    tasks = [
        partial(_examine, replace(cohort.composite_model, responses=cohort.phenotypes[first : first + _AT_ONCE]))
        for cohort in cohorts
        for first in range(0, len(cohort.responses), _AT_ONCE)
    ]
    found = chain.from_iterable(run.map("fitting the response", tasks, counts=False).each() if tasks else ())
    for cohort in cohorts:
        for position, row in zip(cohort.responses, found, strict=False):
            curved = [name for name, pieces in zip(cohort.measurements, row[2:], strict=True) if pieces]
            curves = spline_columns(cohort.composite_model.measurements, row[2:])
            yield Examined(position, int(row[0]), int(row[1]), curved, curves)


def _examine(model: CompositeModel) -> Array:
    """For each response: a status, how many samples carry no information, and the pieces of each spline."""
    from cpcscreen.engine.kernels.deciles import Adjustment
    from cpcscreen.engine.kernels.responses.curves import find_curves
    from cpcscreen.engine.kernels.responses.fitting import NoFitError

    adjustment, out = (
        Adjustment(model.covariates),
        np.zeros((len(model.responses), 2 + len(model.measurements)), np.int64),
    )
    for row, response in zip(out, model.responses, strict=True):
        try:
            pieces, fitted = find_curves(response, adjustment, model.measurements)
            row[0], row[1], row[2:] = OK, np.count_nonzero(~fitted.is_informative), pieces
        except NoFitError as error:
            row[0] = error.status
    return out
