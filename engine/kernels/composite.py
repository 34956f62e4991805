"""The composite method: a feature's scores at the deciles, against the scores of a model of the response.

    b   = sum over the deciles iota of score(x, Z, iota) / sqrt(iota (1 - iota)), less its fit on W
    a   = the response's scores on W, which is Z and any splines that the response needs
    rho = a.b / (|a| |b|),    z = rho sqrt(n - w)

Where a has several columns, rho is the multiple correlation. `composite_guards` lists what is done to the
p-values, and docs/statistics.md has the rest.
"""

from itertools import pairwise

import numpy as np

from cpcscreen.engine.kernels.array_types import Array, Floats
from cpcscreen.engine.kernels.by_groups.partition import Partition
from cpcscreen.engine.kernels.by_groups.statistics import statistics_of
from cpcscreen.engine.kernels.codes import TOO_FEW
from cpcscreen.engine.kernels.composite_gaps import can_keep_fit, with_kept_fit
from cpcscreen.engine.kernels.composite_tests import Responses, Tests, tests_on_all
from cpcscreen.engine.kernels.gap_patterns import group_by_gaps
from cpcscreen.engine.kernels.model import COMPOSITE_STATISTICS, blank_statistics, no_own_covariates
from cpcscreen.engine.kernels.responses.kinds import CompositeModel


def correlate(values: Floats, model: CompositeModel | Partition, effects: bool = True) -> Array:
    """Statistics (responses x features) for `values` (features x samples, NaN where missing)."""
    if isinstance(model, Partition):
        out, is_left = statistics_of(values, model, effects)
        if is_left.any():
            out[:, is_left] = _by_gap_patterns(values[is_left], model.as_model(), effects)
        return out
    if not (model.keeps_fit and (is_quick := can_keep_fit(values, model)).any()):
        return _by_gap_patterns(values, model, effects)
    out = blank_statistics(len(model.responses), len(values), COMPOSITE_STATISTICS)
    quick, others = is_quick.any(axis=0), ~is_quick.all(axis=0)
    out[:, others] = _by_gap_patterns(values[others], model, effects)
    out[is_quick] = with_kept_fit(values[quick], model, effects)[is_quick[:, quick]]
    return out


def _by_gap_patterns(values: Floats, model: CompositeModel, effects: bool) -> Array:
    out = blank_statistics(len(model.responses), len(values), COMPOSITE_STATISTICS)
    out["status"], patterns = TOO_FEW, group_by_gaps(values, no_own_covariates(values))
    for start, stop in pairwise(patterns.starts.tolist()):
        members = patterns.features[start:stop]
        x = values if len(members) == len(values) else values[members]
        if len(samples := np.flatnonzero(~np.isnan(x[0]))) == x.shape[1]:
            out[:, members] = tests_on_all(model).statistics(x, effects)
        elif len(samples):
            out[:, members] = Tests(model.remembered(Responses.of), samples).statistics(
                x.take(samples, axis=1), effects
            )
    return out
