"""Outliers by the paper's rule: |0.6745 (x - median) / MAD| > 3.5."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from cpcscreen.engine.kernels.numerics.medians import row_medians
from cpcscreen.engine.planning.counts import for_report
from cpcscreen.engine.planning.options import OutlierOptions
from cpcscreen.engine.planning.preparation import Preparation
from cpcscreen.engine.planning.scale_warnings import report_warnings
from cpcscreen.engine.running import Run
from cpcscreen.engine.screening.blocks import cut_into_blocks
from cpcscreen.storage.arrays import Array
from cpcscreen.storage.dataset import Dataset, Matrix
from cpcscreen.storage.errors import counted

_NOT_ASSESSABLE = -1


@dataclass(frozen=True)
class OutlierReport:
    """`features` and `samples` give each one's count of `outliers`, most first.

    A feature whose MAD is zero, as many count features' is, is not `assessable` and has no count.
    `share_affected` is the share of the assessable features that have an outlier.
    """

    n_features: int
    n_samples: int
    n_assessable: int
    n_affected: int
    share_affected: float | None
    features: pd.DataFrame
    samples: pd.DataFrame
    warnings: list[str]


def check_outliers(dataset: Dataset, options: OutlierOptions) -> Preparation:
    return for_report(dataset, options)


def find_outliers(dataset: Dataset, options: OutlierOptions, run: Run) -> OutlierReport:
    matrix, preparation = dataset.matrix, check_outliers(dataset, options)
    n_features, n_samples = matrix.shape[0], preparation.n_rows
    blocks = cut_into_blocks(matrix, 3e-8 * n_samples, size=run.block_size)
    by_sample, parts = np.zeros(n_samples, np.int64), []
    for counts in run.map(
        "counting outliers", [partial(_count, matrix.part(block), preparation) for block in blocks], "counts"
    ).each():
        by_sample += counts[:n_samples]
        parts.append(counts[n_samples:].copy())
    by_feature = np.concatenate(parts)
    assessable = by_feature != _NOT_ASSESSABLE
    n_assessable, n_affected = int(assessable.sum()), int((by_feature > 0).sum())
    features = {
        "feature": dataset.feature_ids[:].astype(object),
        "outliers": np.where(assessable, by_feature, np.nan),
        "assessable": assessable,
    }
    samples = {"sample": dataset.sample_ids[preparation.samples].astype(object), "outliers": by_sample}
    warnings = report_warnings(dataset, preparation)
    if n_assessable < n_features:
        warnings.append(
            f"Outliers cannot be assessed in {counted(n_features - n_assessable, 'feature')}, which are nearly empty "
            "or mostly one value." + " That does not keep a feature out of a screen." * (options.transform != "counts")
        )
    return OutlierReport(
        n_features, n_samples, n_assessable, n_affected, n_affected / n_assessable if n_assessable else None,
        _most_first(features), _most_first(samples), warnings,
    )  # fmt: skip


def _most_first(columns: dict[str, Array]) -> pd.DataFrame:
    return pd.DataFrame(columns).sort_values("outliers", ascending=False, kind="stable", ignore_index=True)


def _count(block: Matrix, preparation: Preparation) -> Array:
    """The count for each sample, followed by that for each feature."""
    by_sample, by_feature = np.zeros(preparation.n_rows, np.int64), []
    for strip in block.strips():
        values = preparation.transformed(strip)
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            distances = np.abs(values - row_medians(values)[:, None])
            spread = row_medians(distances)
            assessable = (spread > 0) & np.isfinite(spread) & ~preparation.is_too_low(values)
            is_outlier = (0.6745 * distances / spread[:, None] > 3.5) & assessable[:, None]
        by_sample += is_outlier.sum(axis=0)
        by_feature.append(np.where(assessable, is_outlier.sum(axis=1), _NOT_ASSESSABLE))
    return np.concatenate([by_sample, *by_feature])
