"""Features that lack the same samples share a design and the response's fit."""

import math
from typing import NamedTuple

import numpy as np

from cpcscreen.engine.kernels.array_types import Bools, Floats, Ints
from cpcscreen.engine.kernels.model import OwnCovariates
from cpcscreen.engine.kernels.numerics.jit import hot, kernel
from cpcscreen.engine.kernels.numerics.structs import Struct, as_doubles, zeros
from cpcscreen.engine.kernels.solver.design import Design, Workspace, add_column, fill_rows, start_design


class GapPatterns(NamedTuple):
    """Group g is `features[starts[g] : starts[g + 1]]`. Features with covariates of their own stand alone."""

    features: Ints
    starts: Ints
    # Whether a group has other samples than the one before it.
    has_new_samples: Bools


def group_by_gaps(values: Floats, own: OwnCovariates) -> GapPatterns:
    labels = np.zeros(len(values), np.int64)
    # A minimum is NaN where the row has one.
    incomplete = np.flatnonzero(np.isnan(values.min(axis=1)))
    if len(incomplete):
        patterns = np.packbits(np.isnan(values[incomplete]), axis=1)
        labels[incomplete] = 1 + np.unique(patterns.view(f"V{patterns.shape[1]}")[:, 0], return_inverse=True)[1]
    features = np.argsort(labels, kind="stable")
    is_new = np.diff(labels[features], prepend=-1) != 0
    starts = np.arange(len(values)) if own.rows.size else np.flatnonzero(is_new)
    return GapPatterns(features, np.append(starts, len(values)), is_new[starts])


class Grouping(Struct):
    """For compiled code: the features' groups, their covariates, and the samples of the group in hand."""

    def __init__(self, values: Floats, covariates: Floats, own: OwnCovariates) -> None:
        self.features, self.starts, self.has_new_samples = group_by_gaps(values, own)
        self.values = values if values.dtype == np.float32 and values.flags.carray else as_doubles(values)
        self.covariates, self.pool = as_doubles(covariates), as_doubles(own.pool)
        self.own_rows = np.array(own.rows, np.int64, order="C")
        self.samples = zeros(values.shape[1], dtype=np.int64)
        self.most_columns = 1 + len(covariates) + own.rows.shape[1]
        super().__init__()


@hot
def set_design(grouping: Grouping, group: int, design: Design, work: Workspace) -> None:
    """Find a group's samples, and the orthonormal design on them. Groups must be taken in order."""
    feature, samples = grouping.features[grouping.starts[group]], grouping.samples
    if grouping.has_new_samples[group]:
        count = 0
        for i in range(len(samples)):
            samples[count] = i
            count += not math.isnan(grouping.values[feature, i])
        _set_shared_design(grouping.covariates, samples, count, design, work)
    design.q = design.shared_rank
    for slot in range(grouping.own_rows.shape[1]):
        if grouping.own_rows[feature, slot] >= 0:
            add_column(design, grouping.pool[grouping.own_rows[feature, slot]], samples, work)
    if grouping.own_rows.shape[1]:
        fill_rows(design, design.shared_rank)


@hot
def _set_shared_design(covariates: Floats, samples: Ints, n: int, design: Design, work: Workspace) -> None:
    start_design(design, n)
    for row in range(len(covariates)):
        add_column(design, covariates[row], samples, work)
    design.shared_rank = design.q
    fill_rows(design, 0)


def design_on(covariates: Floats) -> tuple[Design, Workspace]:
    """For all samples. `covariates` is columns x n."""
    n, q = covariates.shape[1], len(covariates) + 1
    design, work = Design(n, q), Workspace(n, q)
    _set_whole_design(as_doubles(covariates), np.arange(n), design, work)
    return design, work


@kernel
def _set_whole_design(covariates: Floats, samples: Ints, design: Design, work: Workspace) -> None:
    _set_shared_design(covariates, samples, len(samples), design, work)
