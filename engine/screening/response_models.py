"""Fitting each response's model once, on all its samples, to find its curves and what the covariates leave of it."""

from dataclasses import replace
from functools import partial

import numpy as np

from cpcscreen.engine.kernels.codes import COLLINEAR, CONSTANT, INFINITE, OK, TOO_FEW
from cpcscreen.engine.kernels.numerics.splines import spline_columns
from cpcscreen.engine.kernels.responses.kinds import TIME, CompositeModel
from cpcscreen.engine.planning.options import Analysis
from cpcscreen.engine.planning.plan import Plan, abridged
from cpcscreen.engine.planning.responses import Response
from cpcscreen.engine.running import Run
from cpcscreen.storage.arrays import Array
from cpcscreen.storage.errors import InputError, counted, examples, quoted

_AT_ONCE = 32
_NOTHING_LEFT = "is wholly determined by the covariates, so no sample carries information. Use fewer covariates."
_FAULTS = {
    COLLINEAR: _NOTHING_LEFT,
    CONSTANT: _NOTHING_LEFT,
    TOO_FEW: "has too few independent samples or subjects for its groups and covariates. Use fewer of those.",
    INFINITE: "has so many infinite values that a fitted decile is infinite. Replace them, or mark them as missing.",
}


def with_response_models(plan: Plan, options: Analysis, run: Run) -> Plan:
    """The plan with each response's curves. A method that cannot use them gets a warning in their place."""
    is_modelled = options.declared_method.models_response
    cohorts = [cohort for cohort in plan.cohorts if is_modelled or cohort.measurements]
    if not cohorts:
        return plan
    tasks = [
        partial(_examine, replace(cohort.composite_model, responses=cohort.phenotypes[first : first + _AT_ONCE]))
        for cohort in cohorts
        for first in range(0, len(cohort.responses), _AT_ONCE)
    ]
    found = (row for part in run.map("fitting the response", tasks, counts=False).each() for row in part)
    responses, warnings = list(plan.responses), list[str]()
    for cohort in cohorts:
        for position in cohort.responses:
            row, response = next(found), responses[position]
            curved = [name for name, pieces in zip(cohort.measurements, row[2:], strict=True) if pieces]
            if is_modelled:
                warnings += _findings(response, int(row[0]), int(row[1]), curved)
                phenotype = response.phenotype._replace(
                    curves=spline_columns(cohort.composite_model.measurements, row[2:])
                )
                responses[position] = replace(response, phenotype=phenotype, curved=curved)
            elif curved:
                warnings.append(
                    f"The response {quoted(response.name)} is curved in {examples(curved)}. Features that are "
                    f"curved in it too will seem significant under {options.method}. method=composite allows for that."
                )
    cohorts = [replace(one, phenotypes=[responses[k].phenotype for k in one.responses]) for one in plan.cohorts]
    return replace(plan, cohorts=cohorts, responses=responses, warnings=plan.warnings + abridged(warnings))


def _examine(model: CompositeModel) -> Array:
    """For each response: a status, how many samples carry no information, and the pieces of each spline."""
    from cpcscreen.engine.kernels.deciles import Basis
    from cpcscreen.engine.kernels.responses.curves import find_curves
    from cpcscreen.engine.kernels.responses.fitting import NoFitError

    design, out = Basis(model.covariates), np.zeros((len(model.responses), 2 + len(model.measurements)), np.int64)
    for row, response in zip(out, model.responses, strict=True):
        try:
            pieces, fitted = find_curves(response, design, model.measurements)
            row[0], row[1], row[2:] = OK, np.count_nonzero(~fitted.is_informative), pieces
        except NoFitError as error:
            row[0] = error.status
    return out


def _findings(response: Response, status: int, n_idle: int, curved: list[str]) -> list[str]:
    subject, findings = f"The response {quoted(response.name)}", []
    if status != OK:
        fault = _FAULTS.get(status, "could not be modelled on these covariates. Look for far outliers in them.")
        raise InputError(f"{subject} {fault}")
    if curved:
        findings.append(f"{subject} is curved in {examples(curved, 20)}, so its model has a spline for that.")
    if response.phenotype.kind is TIME:
        # Those who leave before the first event are never at risk, which is usual.
        times, events = response.phenotype.outcome
        n_idle -= int(np.count_nonzero(times < times[events == 1].min()))
    if n_idle > 0:
        findings.append(
            f"{subject} is fixed by the covariates in {counted(n_idle, 'sample')}, as in a site that has only "
            "controls. Those carry no information, and the test rests on the others."
        )
    return findings
