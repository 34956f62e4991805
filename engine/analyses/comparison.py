"""The test that two features are equally strong."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cpcscreen.engine.analyses.named_features import read_named_features
from cpcscreen.engine.kernels.codes import OK, STATUSES
from cpcscreen.engine.planning.options import Analysis
from cpcscreen.engine.screening.intervals import interval, wald_log_p
from cpcscreen.storage.dataset import Dataset
from cpcscreen.storage.errors import InputError, quoted


@dataclass(frozen=True)
class Comparison:
    """The paper's test that two features have the same rho, on the `n` samples that have both."""

    first: str
    second: str
    response: str
    n: int
    rho_first: float
    rho_second: float
    difference: float
    se: float
    ci_low: float
    ci_high: float
    z: float
    p_value: float
    warnings: list[str]
    # A DataFrame, as `Result.variables` is.
    variables: Any = field(default=None, compare=False, repr=False)


def compare_features(dataset: Dataset, options: Analysis, first: str, second: str) -> Comparison:
    from cpcscreen.engine.kernels.correlation import correlate
    from cpcscreen.engine.kernels.influence import influence_values, standard_error

    if first == second:
        raise InputError("Name two different features.")
    values, cohort, warnings, variables = read_named_features(dataset, options, [first, second])
    complete = ~np.isnan(values).any(axis=0)
    values = np.ascontiguousarray(np.where(complete, values, np.nan))
    statistics = correlate(values, cohort.model)[0]
    for name, status in zip((first, second), statistics["status"], strict=True):
        if status != OK:
            raise InputError(
                f"On the {complete.sum()} samples that have both, {quoted(name)} has the status {STATUSES[status]}."
            )
    xi = influence_values(values, cohort.model)[:, complete]
    rho_first, rho_second = statistics["rho"].tolist()
    difference, se = rho_first - rho_second, standard_error(xi[0] - xi[1])
    if rho_first * rho_second < 0:
        warnings.append("The two have opposite signs. The test is of rho itself, and not of its size.")
    low, high = interval(np.array(difference), np.array(se), bound=2)
    p_value = math.exp(wald_log_p(np.array(difference), np.array(se)))
    return Comparison(
        first, second, options.response[0], int(complete.sum()), rho_first, rho_second,
        difference, se, float(low), float(high), difference / se, p_value, warnings, variables,
    )  # fmt: skip
