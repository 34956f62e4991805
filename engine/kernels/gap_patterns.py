"""Features that lack the same samples share a design and the response's fit."""

import math
from typing import NamedTuple

import numpy as np

from cpcscreen.engine.kernels.array_types import Bools, Floats, Ints
from cpcscreen.engine.kernels.model import OwnCovariates
from cpcscreen.engine.kernels.numerics.jit import hot, kernel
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


@kernel
def observed_samples(row: Floats) -> Ints:
    samples, count = np.empty(len(row), np.int64), 0
    for i in range(len(row)):
        samples[count] = i
        count += not math.isnan(row[i])
    return samples[:count]


@kernel
def design_for(
    feature: int, samples: Ints, are_new: bool, covariates: Floats, own: OwnCovariates, room: Design, work: Workspace
) -> Design:
    """The orthonormal design on some samples, without its redundant columns. It lives in `room`.

    Unless the samples `are_new`, the shared covariates' columns are still there from the last call.
    """
    if are_new:
        rank = start_design(room, len(samples))
        for row in range(len(covariates)):
            rank = add_column(room, rank, covariates[row], samples, work)
        work.shared_rank[0] = rank
    rank = work.shared_rank[0]
    for row in own.rows[feature]:
        if row >= 0:
            rank = add_column(room, rank, own.pool[row], samples, work)
    fill_rows(room, len(samples), rank)
    return Design(len(samples), rank, room.columns, room.rows)


@hot
def gather(row: Floats, samples: Ints, out: Floats) -> None:
    if len(samples) == len(row):
        for i in range(len(row)):
            out[i] = row[i]
    else:
        for i in range(len(samples)):
            out[i] = row[samples[i]]
