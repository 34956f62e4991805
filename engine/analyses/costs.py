"""What a job will cost, from its options and the sheet alone: the disk at its peak, and a rough time."""

from typing import NamedTuple

import numpy as np

from cpcscreen.engine.analyses.components import blocks_for, pass_shape
from cpcscreen.engine.analyses.prediction import screen_options
from cpcscreen.engine.kernels.model import COMPOSITE_STATISTICS, STATISTICS
from cpcscreen.engine.planning.options import Options, OutlierOptions, PredictionOptions
from cpcscreen.engine.planning.variables import samples_where
from cpcscreen.engine.screening import joint
from cpcscreen.engine.screening.blocks import count_fits, seconds_a_feature
from cpcscreen.storage.dataset import Column, Dataset
from cpcscreen.storage.sheet import is_missing, is_text

# A store's metadata, and what each ranking adds to it.
_STORE_BYTES, _RANKING_BYTES = 50_000, 2_500
# A row of a result, before compression.
_ROW_BYTES = 64
_SPLINE_COLUMNS = 4
# On one core of today: to read a value, to test and rank a feature, to store a ranking, and for a round of tasks.
_VALUE_SECONDS, _ROW_SECONDS, _RANKING_SECONDS, _STAGE_SECONDS = 1e-8, 3e-6, 0.03, 0.15
# The tests and the effects come on top of the fits.
_AROUND_FITS = 4


class Cost(NamedTuple):
    disk_bytes: int
    # Work that the workers share, and work that they do not.
    worker_seconds: float
    serial_seconds: float

    def seconds(self, n_threads: int) -> float:
        return self.worker_seconds / max(n_threads, 1) + self.serial_seconds


class _Size(NamedTuple):
    features: int
    samples: int
    columns: int
    rankings: int


def screen_cost(dataset: Dataset, options: Options) -> Cost:
    size = _size(dataset, options)
    passes = _passes(size, options)
    slots = joint.count_slots(size.samples, options) if options.declared_method.is_joint else 0
    ranking = size.features * (_ROW_BYTES + 4 * slots) + len(dataset.sample_ids) + _RANKING_BYTES
    names = _text_bytes(dataset.feature_ids, dataset.sample_ids, *dataset.annotations.values()) + 8 * size.features
    stored = _STORE_BYTES + 4 * len(ascii(options)) + names + size.rankings * ranking
    storing = size.rankings * (_RANKING_SECONDS + _ROW_SECONDS * size.features)
    return Cost(passes.disk_bytes + stored, passes.worker_seconds, passes.serial_seconds + storing)


def prediction_cost(dataset: Dataset, options: PredictionOptions) -> Cost:
    """Each split's scratch files go before the next split's come."""
    size, n_screens = _size(dataset, options), 1 if options.optimistic else options.splits
    passes = _passes(size, options)
    kept = options.splits * (400 + 8 * min(screen_options(options).top or size.samples, size.samples, size.features))
    fitting = options.splits * (0.03 + 5e-6 * size.samples)
    return Cost(
        _STORE_BYTES + 4 * len(ascii(options)) + passes.disk_bytes + kept,
        n_screens * passes.worker_seconds + fitting,
        n_screens * (passes.serial_seconds + _ROW_SECONDS * size.features),
    )


def outliers_cost(dataset: Dataset, options: OutlierOptions) -> Cost:
    n_features, n_samples = dataset.matrix.shape
    seconds = 4 * _VALUE_SECONDS * n_features * n_samples
    # Each block keeps a count for each sample.
    n_blocks = 50 + int(2 * seconds)
    counts = 17 * n_features + (n_blocks + 1) * (8 * n_samples + 128)
    return Cost(_STORE_BYTES + _text_bytes(dataset.feature_ids, dataset.sample_ids) + counts, seconds, _STAGE_SECONDS)


def components_cost(dataset: Dataset, options: OutlierOptions) -> Cost:
    (n_features, n_samples), (n_passes, width) = dataset.matrix.shape, pass_shape(dataset.matrix.shape[1])
    scratch = (len(blocks_for(dataset.matrix)) + n_passes) * (8 * (width + 4) * n_samples + 128)
    stored = _STORE_BYTES + 2 * _text_bytes(dataset.sample_ids) + 104 * n_samples + 500 * len(dataset.sheet)
    seconds = n_passes * n_features * n_samples * (2 * _VALUE_SECONDS + 1e-10 * width)
    return Cost(scratch + stored, seconds, n_passes * _STAGE_SECONDS)


def _passes(size: _Size, options: Options) -> Cost:
    """Of the passes over the matrix, with their scratch files."""
    features, n, method = size.features, size.samples, options.declared_method
    record = (COMPOSITE_STATISTICS if method.models_response else STATISTICS).itemsize
    if not method.is_joint:
        fits = seconds_a_feature(n, size.columns, count_fits(options, size.rankings), size.rankings)
        seconds = features * (_AROUND_FITS * fits + _VALUE_SECONDS * n + _ROW_SECONDS * size.rankings)
        return Cost(size.rankings * (features * record + 4_000), seconds, 2 * _STAGE_SECONDS)
    n_passes, slots = joint.count_steps(n) + 1, joint.count_slots(n, options)
    has_sets = options.confounders != "none"
    scratch = features * (8 * n * (1 + has_sets) + 8 * slots + n_passes * record) + n_passes * 8_000
    fits = seconds_a_feature(n, size.columns + slots // 2, count_fits(options, 1) + has_sets * len(options.tau))
    seconds = n_passes * features * (_AROUND_FITS * fits + _VALUE_SECONDS * n) + has_sets * 1e-10 * features**2 * (
        n + 20
    )
    return Cost(size.rankings * scratch, size.rankings * seconds, size.rankings * (n_passes + 3) * _STAGE_SECONDS)


def _size(dataset: Dataset, options: Options) -> _Size:
    """Samples with gaps are counted too."""
    used = samples_where(dataset, options, [])

    def count_groups(name: str, are_groups: bool) -> int:
        if name not in dataset.sheet:
            return int(used.sum()) if are_groups else 0
        column = dataset.sheet[name][:][used]
        return len(np.unique(column[~is_missing(column)])) if are_groups or is_text(column) else 0

    factors, smooth = set(options.factors), set(options.smooth)
    columns = sum(
        _SPLINE_COLUMNS if name in smooth else max(count_groups(name, name in factors) - 1, 1)
        for name in options.covariates
    )
    rankings = count_groups(options.response[0], True) if options.each_group else len(options.response)
    return _Size(dataset.matrix.shape[0], max(int(used.sum()), 2), 1 + columns, rankings)


def _text_bytes(*columns: Column) -> int:
    """Judged by each one's first entries."""
    firsts = [column[:1000].tolist() for column in columns]
    means = [4 + len("".join(first).encode(errors="replace")) / len(first) for first in firsts]
    return int(sum(2_000 + len(column) * (mean + 3) for column, mean in zip(columns, means, strict=True)))
