"""One pass over a matrix: its cost, its blocks, and the task that screens one."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cpcscreen.engine.kernels.codes import FILTERED
from cpcscreen.engine.kernels.model import OwnCovariates, blank_statistics, make_blank, with_fields
from cpcscreen.engine.planning.preparation import Preparation
from cpcscreen.storage.arrays import Array, Bools, Floats, Ints, side_by_side
from cpcscreen.storage.dataset import Matrix, MemoryMatrix

MOST_STATISTICS = 1_000_000
# The field for how many of a feature's values had no logarithm.
N_VOIDED = "n_voided"
# On one core of today: to read a value, to test and rank a feature, and for a round of tasks.
VALUE_SECONDS, ROW_SECONDS, STAGE_SECONDS = 1e-8, 3e-6, 0.15
# The tests and the effects come on top of the fits.
_AROUND_FITS = 4


class Size(NamedTuple):
    features: int
    samples: int
    columns: int
    rankings: int


class Cost(NamedTuple):
    disk_bytes: int
    # Work that the workers share, and work that they do not.
    worker_seconds: float
    serial_seconds: float
    # For a job that is refused for want of disk.
    advice: str = ""

    def seconds(self, n_threads: int) -> float:
        return self.worker_seconds / max(n_threads, 1) + self.serial_seconds


def cost_of_a_pass(size: Size, n_fits: float, record_bytes: int) -> Cost:
    fits = seconds_a_feature(size.samples, size.columns, n_fits, size.rankings)
    seconds = size.features * (_AROUND_FITS * fits + VALUE_SECONDS * size.samples + ROW_SECONDS * size.rankings)
    return Cost(size.rankings * (size.features * record_bytes + 4_000), seconds, 2 * STAGE_SECONDS)


def seconds_a_feature(n: int, q: int, n_fits: float, n_responses: int = 1) -> float:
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
    block: Matrix, preparation: Preparation, model: Any, kernel: Callable[..., Array], own: OwnCovariates | None = None
) -> Array:
    """Statistics, responses x features."""
    parts, done = [], 0
    for strip in block.strips():
        values, filtered = preparation.apply(strip)
        kept = ~filtered if filtered.any() else slice(None)
        more = () if own is None else (OwnCovariates(own.pool, own.rows[done : done + len(values)][kept]),)
        statistics = kernel(preparation.tested(values[kept]), model, *more)
        if preparation.sides is not None:
            _set_means(statistics, values[kept])
        if filtered.any():
            screened, statistics = statistics, blank_statistics(len(model.responses), len(values), statistics.dtype)
            statistics[:, kept] = screened
            statistics["n"][:, filtered] = (~np.isnan(values[filtered])).sum(axis=1)
            set_aside(statistics, filtered)
        if preparation.transform == "log2":
            statistics = with_fields(statistics, (N_VOIDED, "i4"))
            statistics[N_VOIDED] = (preparation.selected(strip) <= 0).sum(axis=1)
        parts.append(statistics)
        done += len(values)
    return parts[0] if len(parts) == 1 else side_by_side(parts, axis=1)


def _set_means(statistics: Array, values: Floats) -> None:
    """Those of the values, where the kernel saw only their changes."""
    is_known = np.isfinite(values)
    means = values.sum(axis=1, where=is_known, dtype=np.float64) / np.maximum(is_known.sum(axis=1), 1)
    statistics["mean"] = np.where(np.isnan(statistics["mean"]), np.nan, means)


def set_aside(statistics: Array, features: Bools | list[int]) -> None:
    statistics["status"][..., features] = FILTERED
    make_blank(statistics, features)


def distinct_features(given: Array) -> tuple[Ints, Ints]:
    """The distinct features in an array, and the array as positions among them. -1 stays."""
    needed, positions = np.unique(np.append(given, -1), return_inverse=True)
    return needed[1:], positions[:-1].reshape(given.shape) - 1
