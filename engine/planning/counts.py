"""What transform=counts needs to know before any block is read: size factors, the filter, and whether to thin."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xxhash

from cpcscreen.engine.kernels.least_squares import Terms, design_of
from cpcscreen.engine.kernels.numerics.medians import row_medians, with_medians
from cpcscreen.engine.kernels.responses.kinds import Phenotype
from cpcscreen.engine.planning.depth import link_to, terms_of
from cpcscreen.engine.planning.levelling import levelled
from cpcscreen.engine.planning.options import OutlierOptions
from cpcscreen.engine.planning.preparation import CountScale, Preparation, require_totals, transforming
from cpcscreen.engine.planning.survey import some_features
from cpcscreen.engine.planning.variables import samples_without
from cpcscreen.storage.arrays import Array, Bools, Floats
from cpcscreen.storage.dataset import Dataset

# Of the survey: the values that it usually holds, the most, and the most that are read for them.
_USUAL_VALUES, _MOST_VALUES, _MOST_READ = 2**21, 2**24, 2**30
_ENOUGH_FEATURES, _MOST_FEATURES = 2000, 60_000
# A feature is well measured if it has reads in this share of the rows, and usually _LEAST_READS. The median of ratios
# needs so many of them, and such a share of those that are seen at all.
_MOSTLY, _LEAST_MEASURED, _LEAST_MEASURED_SHARE = 0.8, 20, 0.05
_LEAST_READS, _FEW_VALUES = 10, 5
_STRONG_FDR, _STRONG_EFFECT = 0.05, 0.5
_COMMON_ZEROS = 0.1
# What is left of the depth may give its own link to the response this z, in units of the cap.
_SLACK = 0.4


class CountSurvey:
    """Of the rows of a preparation, whatever its transform."""

    def __init__(self, dataset: Dataset, preparation: Preparation) -> None:
        self._preparation, n = preparation, preparation.n_rows
        self.totals = preparation.selected(dataset.summary.sample_totals[None])[0]
        self._ids = dataset.sample_ids[preparation.samples]
        require_totals("counts", self._ids[preparation.firsts], self.totals)
        count = max(_USUAL_VALUES // n, min(_ENOUGH_FEATURES, _MOST_VALUES // n))
        count = min(count, _MOST_FEATURES, _MOST_READ // dataset.matrix.shape[1])
        counts = some_features(dataset.matrix, count, preparation.selected)
        self._counts = counts[(counts > 0).any(axis=1)]
        is_measured = (self._counts > 0).sum(axis=1) >= _MOSTLY * (~np.isnan(self._counts)).sum(axis=1)
        is_measured &= (self._counts >= _LEAST_READS).sum(axis=1) >= n / 2
        self.has_ratios = bool(is_measured.sum() >= max(_LEAST_MEASURED, _LEAST_MEASURED_SHARE * len(self._counts)))
        wanted = int(np.clip(_USUAL_VALUES // (4 * n), _ENOUGH_FEATURES // 2, _ENOUGH_FEATURES))
        self._measured = self._counts[is_measured][:: max(int(is_measured.sum()) // wanted, 1)]
        self._sizes = self._median_ratios(self._measured) if self.has_ratios else self.totals / np.median(self.totals)

    def _median_ratios(self, counts: Floats) -> Floats:
        """Anders and Huber's size factors, with the middle one at 1. A nearly empty row goes by its total."""
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.log2(counts)
            medians = row_medians(np.ascontiguousarray((logs - logs.mean(1, keepdims=True, where=counts > 0)).T))
        by_totals = np.log2(self.totals)
        if not (is_sound := (counts > 0).sum(axis=0) > 0.75 * (~np.isnan(counts)).sum(axis=0)).all():
            offset = np.median((medians - by_totals)[is_sound]) if is_sound.any() else 0
            medians = np.where(is_sound, medians, by_totals + offset)
        return np.asarray(np.exp2(medians - np.median(medians)))

    def prepared(
        self, response: Phenotype | None = None, design: Floats | None = None, crossed: Sequence[Floats] = ()
    ) -> Preparation:
        """Without a response, as for principal components, nothing is thinned.

        If the response's groups are the cells of an interaction, `crossed` has the columns that make them.
        """
        terms = None if response is None or design is None else terms_of(response, design)
        scale = self.scale_for(response, terms, crossed)
        if response is not None and terms is not None and self.has_common_zeros(scale):
            alone = terms_of(response, design_of(np.empty((0, len(self.totals)))))
            # Depth as a covariate does not undo its zeros.
            if min(link_to(one, scale.sizes).p_value for one in (terms, alone)) < 0.05:
                scale = replace(scale, thinned_to=_even_depth(scale.sizes, [terms, alone]), seeds=self._seeds())
        return replace(self._preparation, scale=scale)

    def scale_for(self, response: Phenotype | None, terms: Terms | None, crossed: Sequence[Floats] = ()) -> CountScale:
        n = len(self.totals)
        has_groups = response is not None and response.has_groups
        smallest = np.unique(response.outcome[0], return_counts=True)[1].min() if response and has_groups else n // 10
        smallest = int(min(max(smallest, 2 if has_groups else 3), n))
        sizes = self._sizes
        if not self.has_ratios:
            if response and has_groups:
                sizes = levelled(self._counts, sizes, crossed or [response.outcome[0]])
            return CountScale(sizes, 0, min(smallest, _FEW_VALUES))
        for _ in range(2):
            if terms is None or not len(terms.directions) or terms.freedom < 1:
                break
            is_strong = _is_strong(with_medians(np.log2(1 + self._measured / sizes)), terms)
            if not 0 < is_strong.sum() <= len(is_strong) - _LEAST_MEASURED:
                break
            sizes = self._median_ratios(self._measured[~is_strong])
        # A feature with about that many reads in one group passes in only half of its samples.
        return CountScale(sizes, _LEAST_READS, max(math.ceil(smallest / 2), min(smallest, 3)))

    def kept_by(self, scale: CountScale) -> Bools:
        return ~scale.is_too_low(scale.logs(self._counts))

    def has_common_zeros(self, scale: CountScale) -> bool:
        kept = self._counts[self.kept_by(scale)]
        return not self.has_ratios or bool(np.sum(kept == 0) > _COMMON_ZEROS * kept.size)

    def _seeds(self) -> Array:
        seeds = np.array([xxhash.xxh3_64_intdigest(name.encode()) for name in self._ids.tolist()], np.uint64)
        if (rows := self._preparation.rows) is None:
            return seeds
        np.add.at(summed := np.zeros(len(self.totals), np.uint64), rows, seeds)
        return summed


def _is_strong(logs: Floats, terms: Terms) -> Bools:
    """Where many features move one way, they drag the median with them, so the clearest are set aside."""
    from cpcscreen.engine.kernels.shrinkage import moderated_log_p, shrunk_variances

    squares, freedom = terms.fit(logs), np.full(len(logs), float(terms.freedom))
    shrunk = shrunk_variances(squares.residual / terms.freedom, freedom, logs.mean(axis=1))
    p_values = np.exp(moderated_log_p(squares.explained, len(terms.directions), *shrunk))
    ordered = np.sort(p_values)
    cutoff = ordered[ordered <= _STRONG_FDR * np.arange(1, len(logs) + 1) / len(logs)].max(initial=-1)
    slopes = terms.slopes(squares.along)
    # A number's effect is from one standard deviation below its mean to one above.
    sizes = np.ptp(slopes, axis=1) if len(terms.mixing) > 1 else 2 * np.sqrt(squares.explained / logs.shape[1])
    return np.asarray((p_values <= cutoff) & (sizes > _STRONG_EFFECT))


def _even_depth(sizes: Floats, terms: list[Terms]) -> float:
    """The greatest depth that, as a cap, leaves none that follows the response. One shallow sample does not set it."""
    caps = np.quantile(sizes, [0.5, 0.4, 0.3, 0.2, 0.15, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0], method="lower")
    capped = np.minimum(sizes / caps[:, None], 1)
    left = np.max([one.fit(capped).explained / max(len(one.directions), 1) for one in terms], axis=0)
    return float(caps[np.argmax(left <= _SLACK**2)])


def for_report(dataset: Dataset, options: OutlierOptions) -> Preparation:
    """For one that has no response."""
    samples = np.flatnonzero(samples_without(dataset, options.exclude))
    preparation = replace(transforming(dataset, options.transform), samples=samples)
    return CountSurvey(dataset, preparation).prepared() if options.transform == "counts" else preparation
