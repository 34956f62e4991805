"""The values of a few named features, on the samples of a job."""

import numpy as np

from cpcscreen.engine.planning.options import Analysis
from cpcscreen.engine.planning.plan import Cohort, depth_warning, make_plan
from cpcscreen.engine.planning.variables import locate_features
from cpcscreen.storage.arrays import Floats
from cpcscreen.storage.dataset import Dataset, read_whole
from cpcscreen.storage.errors import InputError, quoted


def read_named_features(dataset: Dataset, options: Analysis, names: list[str]) -> tuple[Floats, Cohort, list[str]]:
    if options.method not in ("cc", "cpc"):
        raise InputError(
            f"Only cc and cpc have the standard errors that this needs, and the method is {options.method}."
        )
    if len(options.response) > 1:
        raise InputError("This takes one response at a time.")
    plan, positions = make_plan(dataset, options), locate_features(dataset, names)
    for name, position in zip(names, positions, strict=True):
        if position in plan.in_use[0]:
            raise InputError(f"The feature {quoted(name)} is the response or a covariate.")
    cohort = plan.cohorts[0]
    values = cohort.preparation.apply(read_whole(dataset.matrix.part(np.array(positions))))[0]
    return values, cohort, plan.warnings + depth_warning(dataset, options, plan)
