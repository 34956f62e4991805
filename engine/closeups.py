"""A close look at one or two features: the profile over levels, and the test that two are equally strong."""

import math
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from cpcscreen.engine.intervals import interval, wald_log_p
from cpcscreen.engine.kernels.codes import OK, STATUSES
from cpcscreen.engine.kernels.model import Model
from cpcscreen.engine.options import Analysis, ProfileOptions
from cpcscreen.engine.planning import Cohort, depth_warning, make_plan
from cpcscreen.engine.variables import locate_features
from cpcscreen.storage.arrays import Floats
from cpcscreen.storage.dataset import Dataset, read_whole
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

    def plot(self) -> Any:
        """A matplotlib figure with the scatter plot and the heat map."""
        import matplotlib.pyplot as plt

        from cpcscreen.engine.plots import draw_profile

        figure = plt.figure(figsize=(9, 3.8), layout="constrained")
        draw_profile(figure, self)
        return figure


def _read(dataset: Dataset, options: Analysis, names: list[str]) -> tuple[Floats, Cohort, list[str]]:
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


def compare_features(dataset: Dataset, options: Analysis, first: str, second: str) -> Comparison:
    from cpcscreen.engine.kernels.correlation import correlate
    from cpcscreen.engine.kernels.influence import influence_values, standard_error

    if first == second:
        raise InputError("Name two different features.")
    values, cohort, warnings = _read(dataset, options, [first, second])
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
        difference, se, float(low), float(high), difference / se, p_value, warnings,
    )  # fmt: skip


def profile_feature(dataset: Dataset, options: ProfileOptions, feature: str) -> Profile:
    from cpcscreen.engine.kernels.residuals import median_residuals

    values, cohort, warnings = _read(dataset, options, [feature])
    model, present = cohort.model, ~np.isnan(values[0])
    grid = pd.DataFrame(
        [_cell(values, model, tau, iota, options.test) for tau, iota in product(options.levels, repeat=2)]
    )
    samples = dataset.sample_ids[cohort.preparation.samples[present]].astype(object)
    points = pd.DataFrame({"sample": samples, "value": values[0, present], "response": model.responses[0, present]})
    if len(model.covariates) and (grid["status"] == "ok").any():
        for name in ("value", "response"):
            points[f"{name}_residual"] = median_residuals(
                points[name].to_numpy(copy=True), model.covariates[:, present]
            )
    return Profile(feature, options.response[0], options.covariates, grid, points, warnings)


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
