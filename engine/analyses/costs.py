"""What a job will cost, from its options and the sheet alone: the disk at its peak, and a rough time."""

import numpy as np

from cpcscreen.engine.analyses.components import blocks_for, pass_shape
from cpcscreen.engine.analyses.prediction import screen_options
from cpcscreen.engine.planning.options import Options, OutlierOptions, PredictionOptions
from cpcscreen.engine.planning.variables import samples_where
from cpcscreen.engine.screening.blocks import ROW_SECONDS, STAGE_SECONDS, VALUE_SECONDS, Cost, Size
from cpcscreen.engine.screening.stages import stages_for
from cpcscreen.storage.dataset import Column, Dataset
from cpcscreen.storage.sheet import is_missing, is_text

# A store's metadata, and what each ranking adds to it.
_STORE_BYTES, _RANKING_BYTES = 50_000, 2_500
# A row of a result, before compression.
_ROW_BYTES = 64
_SPLINE_COLUMNS = 4
_RANKING_SECONDS = 0.03


def screen_cost(dataset: Dataset, options: Options) -> Cost:
    size = _size(dataset, options)
    passes = stages_for(dataset, options).cost(size)
    ranking = size.features * _ROW_BYTES + len(dataset.sample_ids) + _RANKING_BYTES
    names = _text_bytes(dataset.feature_ids, dataset.sample_ids, *dataset.annotations.values()) + 8 * size.features
    stored = _STORE_BYTES + 4 * len(ascii(options)) + names + size.rankings * ranking
    storing = size.rankings * (_RANKING_SECONDS + ROW_SECONDS * size.features)
    return Cost(passes.disk_bytes + stored, passes.worker_seconds, passes.serial_seconds + storing)


def prediction_cost(dataset: Dataset, options: PredictionOptions) -> Cost:
    """Each split's scratch files go before the next split's come."""
    size, n_screens = _size(dataset, options), 1 if options.optimistic else options.splits
    n_screens += options.declared_method.finds_signals
    passes = stages_for(dataset, options).cost(size)
    kept = options.splits * (400 + 8 * min(screen_options(options).top or size.samples, size.samples, size.features))
    fitting = options.splits * (0.03 + 5e-6 * size.samples)
    return Cost(
        _STORE_BYTES + 4 * len(ascii(options)) + passes.disk_bytes + kept,
        n_screens * passes.worker_seconds + fitting,
        n_screens * (passes.serial_seconds + ROW_SECONDS * size.features),
    )


def outliers_cost(dataset: Dataset, options: OutlierOptions) -> Cost:
    n_features, n_samples = dataset.matrix.shape
    seconds = 4 * VALUE_SECONDS * n_features * n_samples
    # Each block keeps a count for each sample.
    n_blocks = 50 + int(2 * seconds)
    counts = 17 * n_features + (n_blocks + 1) * (8 * n_samples + 128)
    return Cost(_STORE_BYTES + _text_bytes(dataset.feature_ids, dataset.sample_ids) + counts, seconds, STAGE_SECONDS)


def components_cost(dataset: Dataset, options: OutlierOptions) -> Cost:
    (n_features, n_samples), (n_passes, width) = dataset.matrix.shape, pass_shape(dataset.matrix.shape[1])
    scratch = (len(blocks_for(dataset.matrix)) + n_passes) * (8 * (width + 5) * n_samples + 128)
    stored = _STORE_BYTES + 2 * _text_bytes(dataset.sample_ids) + 104 * n_samples + 500 * len(dataset.sheet)
    seconds = n_passes * n_features * n_samples * (2 * VALUE_SECONDS + 1e-10 * width)
    return Cost(scratch + stored, seconds, n_passes * STAGE_SECONDS)


def _size(dataset: Dataset, options: Options) -> Size:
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
    return Size(dataset.matrix.shape[0], max(int(used.sum()), 2), 1 + columns, rankings)


def _text_bytes(*columns: Column) -> int:
    """Judged by each one's first entries."""
    firsts = [column[:1000].tolist() for column in columns]
    means = [4 + len("".join(first).encode(errors="replace")) / len(first) for first in firsts]
    return int(sum(2_000 + len(column) * (mean + 3) for column, mean in zip(columns, means, strict=True)))
