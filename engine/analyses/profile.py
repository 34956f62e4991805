"""One feature's rho at every pair of levels, and its values."""

from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from cpcscreen.engine.analyses.named_features import read_named_features
from cpcscreen.engine.kernels.codes import OK, STATUSES
from cpcscreen.engine.kernels.model import Model
from cpcscreen.engine.planning.options import ProfileOptions
from cpcscreen.engine.screening.intervals import interval, wald_log_p
from cpcscreen.storage.arrays import Floats
from cpcscreen.storage.dataset import Dataset


@dataclass(frozen=True)
class Profile:
    """One feature at every pair of levels.

    `grid` has tau, iota, rho, se, ci_low, ci_high, z, p_value and status. `points` has each sample's
    `value` and `response`, and with covariates their residuals from median regression too.
    """

    feature: str
    response: str
    covariates: list[str]
    grid: pd.DataFrame
    points: pd.DataFrame
    warnings: list[str]
    # A DataFrame, as `Result.variables` is.
    variables: Any = field(default=None, compare=False, repr=False)


def profile_feature(dataset: Dataset, options: ProfileOptions, feature: str) -> Profile:
    from cpcscreen.engine.kernels.median_residuals import median_residuals

    values, cohort, warnings, variables = read_named_features(dataset, options, [feature])
    model, present = cohort.model, ~np.isnan(values[0])
    grid = pd.DataFrame(
        [_cell(values, model, tau, iota, options.test) for tau, iota in product(options.levels, repeat=2)]
    )
    samples = dataset.sample_ids[cohort.preparation.samples[cohort.preparation.firsts][present]].astype(object)
    points = pd.DataFrame({"sample": samples, "value": values[0, present], "response": model.responses[0, present]})
    if len(model.covariates) and (grid["status"] == "ok").any():
        for name in ("value", "response"):
            points[f"{name}_residual"] = median_residuals(
                points[name].to_numpy(copy=True), model.covariates[:, present]
            )
    return Profile(feature, options.response[0], options.covariates, grid, points, warnings, variables)


def _cell(values: Floats, model: Model, tau: float, iota: float, test: str) -> dict[str, object]:
    from cpcscreen.engine.kernels.correlation import correlate
    from cpcscreen.engine.kernels.influence import standard_errors

    model = model._replace(taus=np.array([tau]), iotas=np.array([iota]))
    found = correlate(values, model)
    se = standard_errors(values, model, found["status"] == OK)
    low, high = interval(found["rho"], se)
    p_value = np.exp(wald_log_p(found["rho"], se) if test == "wald" else found["log_p"])
    numbers = {
        "rho": found["rho"],
        "se": se,
        "ci_low": low,
        "ci_high": high,
        "z": found["z"],
        "p_value": p_value,
    }
    return {
        "tau": tau,
        "iota": iota,
        **{name: one.item() for name, one in numbers.items()},
        "status": STATUSES[found["status"].item()],
    }
