"""What is done to a strip of the matrix before a kernel sees it."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cpcscreen.engine.kernels.numerics.far_values import within_fences
from cpcscreen.engine.kernels.numerics.infinities import with_finite_extremes
from cpcscreen.engine.kernels.numerics.medians import row_medians, with_medians
from cpcscreen.engine.kernels.responses.subjects import Subjects, changes
from cpcscreen.engine.planning.survey import some_features
from cpcscreen.storage.arrays import Array, Bools, Floats, Ints
from cpcscreen.storage.dataset import Dataset
from cpcscreen.storage.errors import InputError, examples

_PICKS_REACH = 0.25


@dataclass(frozen=True)
class CountScale:
    """How counts become log2(1 + normalised count). The arrays have one entry a row."""

    sizes: Floats
    # A feature needs so many normalised reads, or with 0 just any, in so many rows.
    least_reads: int = 0
    least_rows: int = 0
    # The size to which larger rows are thinned.
    thinned_to: float | None = None
    seeds: Array | None = None

    def logs(self, counts: Floats) -> Floats:
        sizes = self.sizes
        if self.thinned_to is not None and self.seeds is not None:
            from cpcscreen.engine.kernels.thinning import thinned

            counts = thinned(counts, np.minimum(self.thinned_to / sizes, 1), self.seeds)
            sizes = np.minimum(sizes / self.thinned_to, 1)
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.asarray(np.log2(1 + counts / sizes))

    def is_too_low(self, logs: Floats) -> Bools:
        return np.asarray((logs > max(math.log2(1 + self.least_reads) - 1e-9, 0)).sum(axis=1) < self.least_rows)


@dataclass(frozen=True)
class Preparation:
    samples: Ints
    transform: str = "none"
    # Each sample's total, for logcpm.
    totals: Floats | None = None
    min_nonzero: float = 0.0
    missing: str = "pairwise"
    # For counts. Where samples are added up, `rows` has the row of each.
    scale: CountScale | None = None
    rows: Ints | None = None
    min_maf: float = 0.0
    # Where each subject's change is tested: each row's subject and side, as `changes` takes them.
    sides: Ints | None = None

    @property
    def n_rows(self) -> int:
        return len(self.samples) if self.rows is None else int(self.rows.max()) + 1

    @property
    def firsts(self) -> Ints:
        """The place among `samples` of each row's first."""
        return np.arange(len(self.samples)) if self.rows is None else np.unique(self.rows, return_index=True)[1]

    @cached_property
    def _is_rising(self) -> bool:
        return bool((np.diff(self.samples) > 0).all())

    def _in_order(self, strip: Array) -> Array:
        is_whole = len(self.samples) == strip.shape[1] and self._is_rising
        return strip if is_whole else strip.take(self.samples, axis=1)

    def selected(self, strip: Array) -> Floats:
        """The rows, before any transform."""
        values = np.ascontiguousarray(self._in_order(strip), np.float64)
        return values if self.rows is None else Subjects(self.rows).sums(values)

    def transformed(self, strip: Array) -> Floats:
        values = self.selected(strip)
        if self.scale is not None:
            return self.scale.logs(values)
        if self.transform == "log1p":
            return np.log1p(values)
        if self.transform == "log2":
            return np.log2(np.where(values > 0, values, np.nan))
        if self.totals is not None:
            with np.errstate(invalid="ignore", divide="ignore"):
                return np.log2(1 + values * 1e6 / self.totals[self.samples])
        # A read-only array would make Numba compile everything a second time.
        return values if values.flags.writeable else values.copy()

    def apply(self, strip: Array) -> tuple[Floats, Bools]:
        """The values for a kernel, and which features are filtered out. Untouched float32 is left for it to widen."""
        fill = {"median": with_medians, "lowest": with_floors}.get(self.missing)
        is_ready = self.transform == "none" and not fill and strip.dtype == np.float32
        values = np.require(self._in_order(strip), requirements=["C", "W"]) if is_ready else self.transformed(strip)
        filtered = self.is_too_low(values)
        if self.min_nonzero:
            is_seen = ~np.isnan(values) if self.transform == "log2" else np.abs(values) > 0
            filtered |= is_seen.sum(axis=1) < self.min_nonzero * values.shape[1] * (1 - 1e-12)
        if self.min_maf:
            filtered |= minor_allele_frequencies(values) < self.min_maf * (1 - 1e-7)
        return fill(values) if fill else values, filtered

    def tested(self, values: Floats) -> Floats:
        return values if self.sides is None else changes(values, self.sides)

    def is_too_low(self, values: Floats) -> Bools:
        return np.zeros(len(values), bool) if self.scale is None else self.scale.is_too_low(values)


def transforming(dataset: Dataset, transform: str) -> Preparation:
    """The transform alone, on all samples. For counts it is rough, and goes by the totals."""
    everyone = np.arange(len(dataset.sample_ids))
    if dataset.counted_allele and transform != "none":
        raise InputError(f"These are genotypes, which count alleles, so the transform {transform} does not apply.")
    if transform in ("none", "log2"):
        return Preparation(everyone, transform)
    if dataset.summary.has_negative:
        raise InputError(
            f"The transform {transform} is for counts, and the matrix has negative values. "
            "It may have been transformed already."
        )
    totals = dataset.summary.sample_totals
    if transform == "counts":
        return Preparation(everyone, transform, scale=CountScale(np.maximum(totals / (np.median(totals) or 1), 1e-9)))
    return Preparation(everyone, transform, totals if transform == "logcpm" else None)


def minor_allele_frequencies(counts: Floats) -> Floats:
    n_alleles = 2 * np.maximum(np.count_nonzero(counts == counts, axis=1), 1)
    frequencies = np.fmax(counts, 0).sum(axis=1, dtype=np.float64) / n_alleles
    return np.asarray(np.minimum(frequencies, 1 - frequencies))


def require_allele_counts(dataset: Dataset, everyone: Preparation) -> None:
    if dataset.counted_allele:
        return
    values = some_features(dataset.matrix, 2**17 // everyone.n_rows, everyone.transformed)
    if len(strays := values[(values < 0) | (values > 2.01)]):
        raise InputError(f"min_maf is for counts of an allele, from 0 to 2, and the features have {strays[0]:.4g}.")


def require_totals(transform: str, ids: Array, totals: Floats) -> None:
    if len(empty := ids[~((totals > 0) & np.isfinite(totals))]):
        raise InputError(
            f"The transform {transform} divides by each sample's total, which is zero or infinite for "
            f"{examples(empty.tolist())}. Leave those out with `where`, or remove them from the matrix."
        )


def with_floors(values: Floats) -> Floats:
    """Gaps become a tie just under each feature's smallest value."""
    missing = np.isnan(values)
    if not (incomplete := missing.any(axis=1)).any():
        return values
    floors, some = np.zeros(len(values)), values[incomplete]
    lowest = np.fmin.reduce(some, axis=1)
    with np.errstate(invalid="ignore"):
        heights = some - lowest[:, None]
        # The step follows the feature's own spread, so that units change nothing.
        spread = row_medians(np.where((heights > 0) & np.isfinite(heights), heights, np.nan))
        spread = np.where(np.isnan(spread), np.where(np.isfinite(lowest) & (lowest != 0), np.abs(lowest), 1.0), spread)
    floors[incomplete] = np.minimum(lowest - 1e-6 * spread, np.nextafter(lowest, -np.inf))
    return np.where(missing, floors[:, None], values)


def for_conditioning(values: Floats) -> Floats:
    """Features fit to be covariates: gaps take the median, and infinities the largest or smallest finite value."""
    return with_finite_extremes(with_medians(values))


def as_picks(values: Floats, is_linear: bool) -> Floats:
    """Finite values, as composite-joint adjusts for them. Under linear scores they are trusted."""
    return values if is_linear else np.array([within_fences(row, _PICKS_REACH) for row in values]).reshape(values.shape)
