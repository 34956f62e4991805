"""Cutting a matrix into blocks, and the task that screens one."""

import math

import numpy as np

from cpcscreen.engine.kernels.codes import FILTERED
from cpcscreen.engine.kernels.model import Model, OwnCovariates, blank_statistics, make_blank
from cpcscreen.engine.kernels.responses.kinds import CompositeModel
from cpcscreen.engine.planning.methods import METHODS
from cpcscreen.engine.planning.options import Analysis
from cpcscreen.engine.planning.preparation import Preparation
from cpcscreen.storage.arrays import Array, Bools, Ints, side_by_side
from cpcscreen.storage.dataset import Matrix, MemoryMatrix

MOST_STATISTICS = 1_000_000


def count_fits(options: Analysis, n_responses: int) -> int:
    """For each feature. In the composite method, the deciles together cost about four, and each response one."""
    method = options.declared_method
    if method.models_response:
        return 4 + n_responses
    return len(options.iota) if "iota" in method.options else 1


def seconds_a_feature(n: int, q: int, n_fits: int, n_responses: int = 1) -> float:
    """A rough cost, to size blocks and to estimate a job's time."""
    return 1e-9 * n * (n_fits * (2 + 3 * q * (1 + q / 15)) + 0.3 * n_responses)


def cut_into_blocks(
    matrix: Matrix, seconds: float, most: int = MOST_STATISTICS, size: int | None = None, shortest: float = 0.02
) -> list[slice]:
    """Blocks that take from `shortest` up to about a second, with up to `most` features, along chunk edges.

    They do not depend on the number of workers, so a job that is resumed finds the same ones.
    """
    n_features, strip = matrix.shape[0], matrix.strip_width
    if size is None:
        size = int(min(max(n_features * seconds / 24, shortest), 1.0) / seconds)
        size = max(min(size, most), 1)
        if isinstance(matrix, MemoryMatrix):
            size = min(size, strip)  # its values travel with the task
        if size < strip:
            width = math.ceil(strip / math.ceil(strip / size))
            edges = [edge + offset for edge in range(0, n_features, strip) for offset in range(0, strip, width)]
            starts = [edge for edge in edges if edge < n_features]
            return [slice(start, stop) for start, stop in zip(starts, [*starts[1:], n_features], strict=True)]
        size -= size % strip
    return [slice(start, min(start + size, n_features)) for start in range(0, n_features, size)]


def screen_block(
    block: Matrix,
    preparation: Preparation,
    model: Model | CompositeModel,
    method: str,
    own: OwnCovariates | None = None,
) -> Array:
    """Statistics, responses x features."""
    kernel, parts, done = METHODS[method].kernel(), [], 0
    for strip in block.strips():
        values, filtered = preparation.apply(strip, METHODS[method].takes_float32)
        kept = ~filtered if filtered.any() else slice(None)
        more = () if own is None else (OwnCovariates(own.pool, own.rows[done : done + len(values)][kept]),)
        statistics = kernel(values[kept], model, *more)
        if filtered.any():
            screened, statistics = statistics, blank_statistics(len(model.responses), len(values), statistics.dtype)
            statistics[:, kept] = screened
            statistics["n"][:, filtered] = (~np.isnan(values[filtered])).sum(axis=1)
            set_aside(statistics, filtered)
        parts.append(statistics)
        done += len(values)
    return parts[0] if len(parts) == 1 else side_by_side(parts, axis=1)


def set_aside(statistics: Array, features: Bools | list[int]) -> None:
    statistics["status"][..., features] = FILTERED
    make_blank(statistics, features)


def distinct_features(given: Array) -> tuple[Ints, Ints]:
    """The distinct features in an array, and the array as positions among them. -1 stays."""
    needed, positions = np.unique(np.append(given, -1), return_inverse=True)
    return needed[1:], positions[:-1].reshape(given.shape) - 1
