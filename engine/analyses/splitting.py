"""Random splits into training and test samples."""

from collections.abc import Iterator

import numpy as np

from cpcscreen.engine.kernels.responses.kinds import NUMBER, Phenotype
from cpcscreen.engine.planning.options import PredictionOptions
from cpcscreen.storage.arrays import Bools, Ints


def training_sets(response: Phenotype, options: PredictionOptions) -> Iterator[Bools]:
    """Each split in turn. A subject's samples stay together, and groups and events keep their shares."""
    rng, n = np.random.default_rng(options.seed), response.outcome.shape[1]
    if not options.asks_for_metric:
        yield from (rng.permutation(n) >= max(round(options.test_share * n), 1) for _ in range(options.splits))
        return
    units = np.arange(n) if response.subjects is None else response.subjects
    strata = _strata(response, np.unique(units, return_index=True)[1])
    for _ in range(options.splits):
        is_training = np.ones(units.max() + 1, bool)
        for members in strata:
            # A group of one could not be screened.
            n_test = max(min(max(round(options.test_share * len(members)), 1), len(members) - 2), 0)
            is_training[rng.permutation(members)[:n_test]] = False
        yield is_training[units]


def _strata(response: Phenotype, firsts: Ints) -> list[Ints]:
    if response.kind is NUMBER or response.varies_in_subjects:
        return [np.arange(len(firsts))]
    labels = response.outcome[-1, firsts]
    return [np.flatnonzero(labels == label) for label in np.unique(labels)]
