"""Saying so when scattered gaps will make the composite method slow."""

import numpy as np

from cpcscreen.engine.kernels.codes import FEW_GAPS
from cpcscreen.engine.planning.plan import Plan
from cpcscreen.engine.planning.survey import some_features
from cpcscreen.storage.dataset import Dataset, MemoryMatrix

# Each takes some milliseconds.
_MANY_REFITS = 5000
_VALUES, _FEATURES = 2**19, 256


def scattered_gaps(dataset: Dataset, plan: Plan) -> list[str]:
    matrix, cohort = dataset.matrix, plan.cohorts[0]
    n_pairs, preparation = matrix.shape[0] * len(plan.responses), cohort.preparation
    # In memory, the summary would take a pass over all values.
    may_have_gaps = isinstance(matrix, MemoryMatrix) or preparation.transform == "log2" or dataset.summary.n_missing
    if n_pairs < _MANY_REFITS or not may_have_gaps or cohort.partition:
        return []
    count = min(_VALUES // cohort.n, _FEATURES)
    gaps = some_features(matrix, count, lambda strip: np.isnan(preparation.tested(preparation.transformed(strip))))
    counts = np.count_nonzero(gaps, axis=1)
    share = len({row.tobytes() for row in gaps[(counts > 0) & (counts <= FEW_GAPS * cohort.n)]}) / len(gaps)
    if share < 0.1 or share * n_pairs < _MANY_REFITS:
        return []
    return [
        f"About {share:.0%} of the features have a few gaps of their own, and fitting the response anew for each makes "
        "the job several times slower. Use missing=quick, which fits it once and gives nearly the same result."
    ]
