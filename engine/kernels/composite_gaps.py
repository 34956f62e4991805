"""missing=quick: a feature with a few gaps is tested against the response's model on all samples, with no refit.

The feature itself is fitted on its own samples and scores 0 at its gaps. Its scores are then still orthogonal to the
whole design, so the test is as valid as without gaps.
"""

import numpy as np

from cpcscreen.engine.kernels.array_types import Array, Bools, Floats
from cpcscreen.engine.kernels.codes import FEW_GAPS, OK
from cpcscreen.engine.kernels.composite_tests import Responses, tests_on_all
from cpcscreen.engine.kernels.deciles import scores_on_own_samples
from cpcscreen.engine.kernels.numerics.medians import with_medians
from cpcscreen.engine.kernels.numerics.rows import products
from cpcscreen.engine.kernels.numerics.structs import as_doubles
from cpcscreen.engine.kernels.responses.kinds import CompositeModel
from cpcscreen.engine.kernels.responses.subjects import Subjects

# Gaps may take this share of a group or of what the samples say of a response, and this much leverage. More could be
# most of a small batch.
_MOST_OF_A_RESPONSE, _MOST_LEVERAGE = 0.1, 0.5


def can_keep_fit(values: Floats, model: CompositeModel) -> Bools:
    """Responses x features. A feature without gaps has no need."""
    gaps, out = np.isnan(values), np.zeros((len(model.responses), len(values)), bool)
    counts = np.count_nonzero(gaps, axis=1)
    if model.is_of_counts or not (has_few := (counts > 0) & (counts <= FEW_GAPS * values.shape[1])).any():
        return out
    tests, gaps, switched_off = tests_on_all(model), as_doubles(gaps), model.remembered(Responses.of).switched_off
    for row, response in enumerate(model.responses):
        if response.subjects is None and row not in switched_off:
            test = tests.test(row)
            lost = products(gaps, np.array([(test.a**2).sum(axis=0), (test.design**2).sum(axis=0)]))
            out[row] = has_few & (lost[:, 0] <= _MOST_OF_A_RESPONSE) & (lost[:, 1] <= _MOST_LEVERAGE)
            if response.has_groups:
                groups = Subjects(response.outcome[0].astype(np.int64))
                out[row] &= (groups.sums(gaps) <= _MOST_OF_A_RESPONSE * groups.sizes).all(axis=1)
    return out


def with_kept_fit(values: Floats, model: CompositeModel, effects: bool) -> Array:
    """Responses x features. The guards that look at the values see a feature's median at its gaps."""
    gaps = np.isnan(values := as_doubles(values))
    filled, counts = with_medians(values), np.count_nonzero(~gaps, axis=1)
    scores, status = scores_on_own_samples(values, model.covariates)
    with np.errstate(invalid="ignore", over="ignore"):
        means = values.sum(axis=1, where=~gaps) / counts
    out = tests_on_all(model).of_scored([filled, np.sort(filled, axis=1), scores, values], status, effects)
    out["n"], out["mean"] = counts, np.where(out["status"] == OK, means, np.nan)
    return out
