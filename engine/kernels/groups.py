"""Features that lack the same samples share a design and the response's fit."""

import math
from typing import NamedTuple

import numpy as np

from cpcscreen.engine.kernels.design import Design, Workspace, add_column, fill_rows, start_design
from cpcscreen.engine.kernels.jit import hot, kernel
from cpcscreen.engine.kernels.model import OwnCovariates
from cpcscreen.storage.arrays import Floats, Ints


class Groups(NamedTuple):
    """Group g is `features[starts[g] : starts[g + 1]]`."""

    features: Ints
    starts: Ints


def group_features(values: Floats, own: OwnCovariates) -> Groups:
    if own.rows.size:
        return Groups(np.arange(len(values)), np.arange(len(values) + 1))
    labels = np.zeros(len(values), np.int64)
    # A minimum is NaN where the row has one.
    incomplete = np.flatnonzero(np.isnan(values.min(axis=1)))
    if len(incomplete):
        patterns = np.packbits(np.isnan(values[incomplete]), axis=1)
        labels[incomplete] = 1 + np.unique(patterns.view(f"V{patterns.shape[1]}")[:, 0], return_inverse=True)[1]
    sizes = np.bincount(labels)
    return Groups(np.argsort(labels, kind="stable"), np.concatenate([[0], np.cumsum(sizes[sizes > 0])]))


@kernel
def observed_samples(row: Floats) -> Ints:
    samples, count = np.empty(len(row), np.int64), 0
    for i in range(len(row)):
        samples[count] = i
        count += not math.isnan(row[i])
    return samples[:count]


@kernel
def design_for(
    feature: int, samples: Ints, covariates: Floats, own: OwnCovariates, room: Design, work: Workspace
) -> Design:
    """The orthonormal design on some samples, without its redundant columns. It lives in `room`."""
    rank = start_design(room, len(samples))
    for row in range(len(covariates)):
        rank = add_column(room, rank, covariates[row], samples, work)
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
