"""Responses that are groups and have no covariates, as classes of samples that agree in all of them."""

from typing import NamedTuple

import numpy as np

from cpcscreen.engine.kernels.array_types import Array, Floats, Ints
from cpcscreen.engine.kernels.responses.kinds import KINDS, CompositeModel, Kind, straight

# With fewer samples in all, or in the average class, working on whole rows is as quick.
MANY_SAMPLES, _SAMPLES_A_CLASS = 2000, 16


class Partition(NamedTuple):
    """It takes two bytes a sample, however many the responses are. They all have the same number of groups."""

    kind_name: str
    # Each sample's class, and each class's samples.
    classes: Array
    sizes: Floats
    # Responses x classes: the code of the group.
    responses: Ints
    is_of_counts: bool

    @property
    def kind(self) -> Kind:
        return KINDS[self.kind_name]

    @property
    def n_groups(self) -> int:
        return int(self.responses.max()) + 1

    @property
    def members(self) -> Floats:
        """A row for each group of each response, with 1 for its classes."""
        is_member = self.responses[:, None] == np.arange(self.n_groups)[:, None]
        return np.array(is_member, np.float64).reshape(-1, len(self.sizes))

    def as_model(self) -> CompositeModel:
        responses = [straight(self.kind, codes[self.classes]) for codes in self.responses]
        return CompositeModel(responses, np.empty((0, len(self.classes))), is_of_counts=self.is_of_counts)


def partition_of(model: CompositeModel, most_classes: int | None = None) -> Partition | None:
    """None if the model is of another sort, or would gain nothing."""
    (n_covariates, n), responses = model.covariates.shape, model.responses
    if most_classes is None:
        most_classes = min(n // _SAMPLES_A_CLASS, 2**15) if n >= MANY_SAMPLES else 0
    if n_covariates or not all(one.has_groups and one.subjects is None for one in responses):
        return None
    if len({(one.kind_name, one.outcome.max()) for one in responses}) > 1:
        return None
    classes, n_groups = np.zeros(n, np.int64), int(responses[0].outcome.max()) + 1
    for response in responses:
        classes = classes * n_groups + response.outcome[0].astype(np.int64)
        labels = np.cumsum(np.bincount(classes) > 0) - 1
        if labels[-1] >= most_classes:
            return None
        classes = labels[classes]
    classes = classes.astype(np.int16)
    _, firsts, sizes = np.unique(classes, return_index=True, return_counts=True)
    codes = np.array([one.outcome[0, firsts] for one in responses], np.int64)
    return Partition(responses[0].kind_name, classes, sizes.astype(np.float64), codes, model.is_of_counts)
