"""The values of a few named features, on the samples of a job."""

from dataclasses import replace
from typing import Any

import numpy as np

from cpcscreen.engine.kernels.responses.kinds import GROUPS, NUMBER, TWO_GROUPS
from cpcscreen.engine.planning.options import Analysis
from cpcscreen.engine.planning.plan import Cohort
from cpcscreen.engine.planning.responses import Response
from cpcscreen.engine.planning.scale_warnings import scale_warnings
from cpcscreen.engine.planning.usage import as_frame
from cpcscreen.engine.planning.variables import locate_features
from cpcscreen.engine.screening.screen import check_screen
from cpcscreen.storage.arrays import Floats
from cpcscreen.storage.dataset import Dataset, read_whole
from cpcscreen.storage.errors import InputError, quoted


def read_named_features(dataset: Dataset, options: Analysis, names: list[str]) -> tuple[Floats, Cohort, list[str], Any]:
    """Their values, their cohort, the warnings, and the table of variables."""
    # A method that takes other responses is let through, because only its options can describe them.
    if not ((method := options.declared_method).has_profile or method.takes):
        raise InputError(
            f"Only cc and cpc have the standard errors that this needs, and the method is {options.method}."
        )
    if len(options.response) > 1 or options.each_group:
        raise InputError("This takes one response at a time." + " Name one group in `contrast`." * options.each_group)
    plan, positions = check_screen(dataset, options), locate_features(dataset, names)
    _require_quantiles(plan.responses[0], options)
    for name, position in zip(names, positions, strict=True):
        if position in plan.in_use[0]:
            raise InputError(f"The feature {quoted(name)} is the response or a covariate.")
    cohort = plan.cohorts[0]
    values = cohort.preparation.apply(read_whole(dataset.matrix.part(np.array(positions))))[0]
    warnings = plan.warnings + scale_warnings(dataset, options, plan)
    if (groups := plan.responses[0].groups) and (options.contrast or "groups" in method.takes):
        warnings.append(TWO_GROUPS.sign.format(first=groups[-1], second=groups[0]))
    if not method.has_profile:
        warnings.append(f"This is CC or CPC at single levels, so its rho is not that of the {method.name} method.")
        cohort = replace(cohort, model=cohort.model._replace(taus=np.array(options.tau), iotas=np.array(options.iota)))
    return values, cohort, warnings, as_frame(plan.usage.table())


def _require_quantiles(response: Response, options: Analysis) -> None:
    kind, opening = response.kind, "Profiles and comparisons"
    if kind not in (NUMBER, TWO_GROUPS):
        cure = " Name two of the groups, or one, in `contrast`." if kind is GROUPS else ""
        raise InputError(
            f"{opening} cut the response at its quantiles, and {quoted(response.name)} is {kind.noun}, "
            f"for which those are not known.{cure}"
        )
    if options.subject is not None:
        raise InputError(
            f"{opening} take the samples as independent, so with `subject` their intervals would be wrong."
        )
