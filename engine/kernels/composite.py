"""The composite method: a feature's scores at the deciles, against the scores of a model of the response.

    b   = sum over the deciles iota of score(x, Z, iota) / sqrt(iota (1 - iota)), less its fit on W
    a   = the response's scores on W, which is Z and any splines that the response needs
    rho = a.b / (|a| |b|),    z = rho sqrt(n - w)

Where a has several columns, rho is the multiple correlation. docs/statistics.md has the rest.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from cpcscreen.engine.kernels.array_types import Array, Bools, Floats, Ints
from cpcscreen.engine.kernels.codes import COLLINEAR, CONSTANT, OK, TOO_FEW
from cpcscreen.engine.kernels.composite_tests import Tests
from cpcscreen.engine.kernels.gap_patterns import group_by_gaps
from cpcscreen.engine.kernels.model import COMPOSITE_STATISTICS, blank_statistics, no_own_covariates
from cpcscreen.engine.kernels.numerics.splines import QUARTILES, natural_spline
from cpcscreen.engine.kernels.numerics.structs import plain
from cpcscreen.engine.kernels.responses.fitting import Features, NoFitError
from cpcscreen.engine.kernels.responses.kinds import NUMBER, CompositeModel
from cpcscreen.engine.kernels.tails.switched_off import is_mostly_tied, switched_off_groups


def correlate(values: Floats, model: CompositeModel, effects: bool = True) -> Array:
    """Statistics (responses x features) for `values` (features x samples, NaN where missing)."""
    out = _statistics(values, model, effects)
    for is_off, rows, some in model.remembered(_switched_off):
        # A feature that is off in the same samples as the response takes its p-value from the others.
        features = np.flatnonzero(is_mostly_tied(values[:, is_off]))
        found = _statistics(np.where(is_off, np.nan, values[features]), some, False)
        cells = np.ix_(np.array(rows), features)
        both_ok = (found["status"] == OK) & (out["status"][cells] == OK)
        out["log_p"][cells] = np.where(both_ok, found["log_p"], out["log_p"][cells])
    return out


def _switched_off(model: CompositeModel) -> list[tuple[Bools, list[int], CompositeModel]]:
    """Each set of such samples, with the responses that have it and their model."""
    numbers = [row for row, one in enumerate(model.responses) if one.kind is NUMBER and one.subjects is None]
    if not (numbers and len(model.covariates)):
        return []
    groups = switched_off_groups(np.vstack([model.responses[row].outcome for row in numbers]), model.covariates)
    found = [(is_off, [numbers[place] for place in places]) for is_off, places in groups]
    return [(is_off, rows, replace(model, responses=[model.responses[row] for row in rows])) for is_off, rows in found]


def _statistics(values: Floats, model: CompositeModel, effects: bool) -> Array:
    out = blank_statistics(len(model.responses), len(values), COMPOSITE_STATISTICS)
    values = plain(values)
    patterns = group_by_gaps(values, no_own_covariates(values))
    for start, stop in pairwise(patterns.starts.tolist()):
        members = patterns.features[start:stop]
        samples = np.flatnonzero(~np.isnan(values[members[0]]))
        out["n"][:, members], out["status"][:, members] = len(samples), TOO_FEW
        if not len(samples):
            continue
        x = values if len(members) == len(values) else values[members]
        x = x if len(samples) == x.shape[1] else x.take(samples, axis=1)
        tests = model.remembered(_tests_on) if len(samples) == values.shape[1] else _tests_on(model, samples)
        ordered = np.sort(x, axis=1)
        scores, status = tests.design.decile_scores(x, ordered)
        out["status"][:, members] = status
        if (ok := status == OK).any():
            features = Features(x, ordered, scores) if ok.all() else Features(x[ok], ordered[ok], scores[ok])
            for row in range(len(model.responses)):
                try:
                    out[row, members[ok]] = tests[row].statistics(features, effects)
                except NoFitError as error:
                    # The response was checked on all samples, so this feature's are too few for it to vary.
                    out["status"][row, members[ok]] = TOO_FEW if error.status in (CONSTANT, COLLINEAR) else error.status
    return out


def _tests_on(model: CompositeModel, samples: Ints | None = None) -> Tests:
    samples = np.arange(model.covariates.shape[1]) if samples is None else samples
    return Tests(model.responses, model.covariates, model.remembered(_splines), samples)


def _splines(model: CompositeModel) -> list[Floats]:
    return [natural_spline(row, pieces) for row in model.measurements for pieces in (QUARTILES, 2 * QUARTILES)]
