"""What is done to a strip of the matrix before a kernel sees it."""

from dataclasses import dataclass

import numpy as np

from cpcscreen.engine.kernels.numerics.infinities import with_finite_extremes
from cpcscreen.storage.arrays import Array, Bools, Floats, Ints


@dataclass(frozen=True)
class Preparation:
    samples: Ints
    transform: str = "none"
    # Each sample's total, for logcpm.
    totals: Floats | None = None
    min_nonzero: float = 0.0
    missing: str = "pairwise"

    def transformed(self, strip: Array) -> Floats:
        if len(self.samples) < strip.shape[1]:
            strip = strip[:, self.samples]
        values = np.ascontiguousarray(strip, np.float64)
        if self.transform == "log1p":
            return np.log1p(values)
        if self.totals is not None:
            with np.errstate(invalid="ignore", divide="ignore"):
                return np.log2(1 + values * 1e6 / self.totals[self.samples])
        # A read-only array would make Numba compile everything a second time.
        return values if values.flags.writeable else values.copy()

    def apply(self, strip: Array) -> tuple[Floats, Bools]:
        """The values for a kernel, and which features are filtered out. Untouched float32 is left for it to widen."""
        is_ready = self.transform == "none" and self.missing == "pairwise" and strip.dtype == np.float32
        if is_ready and len(self.samples) == strip.shape[1]:
            values = np.require(strip, requirements=["C", "W"])
        else:
            values = self.transformed(strip)
        filtered = np.zeros(len(values), bool)
        if self.min_nonzero:
            filtered = (np.abs(values) > 0).sum(axis=1) < self.min_nonzero * len(self.samples) * (1 - 1e-12)
        fill = {"median": with_medians, "lowest": with_floors}.get(self.missing)
        return fill(values) if fill else values, filtered


def row_medians(values: Floats) -> Floats:
    """Ignores NaN, and gives NaN for an empty row."""
    ordered, counts = np.sort(values, axis=1), (~np.isnan(values)).sum(axis=1, keepdims=True)
    low = np.take_along_axis(ordered, np.maximum(counts - 1, 0) // 2, axis=1)[:, 0]
    high = np.take_along_axis(ordered, counts // 2, axis=1)[:, 0]
    with np.errstate(invalid="ignore"):
        return np.where(np.isinf(low) & np.isinf(high), low, low / 2 + high / 2)


def with_medians(values: Floats) -> Floats:
    missing = np.isnan(values)
    incomplete = missing.any(axis=1)
    if not incomplete.any():
        return values
    medians = np.zeros(len(values))
    medians[incomplete] = row_medians(values[incomplete])
    return np.where(missing, medians[:, None], values)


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
