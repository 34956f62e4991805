"""Warnings that the values are not on the scale that the job takes them to be. They go by the numbers themselves."""

from dataclasses import replace

import numpy as np

from cpcscreen.engine.kernels.least_squares import Terms, design_of
from cpcscreen.engine.kernels.numerics.medians import row_medians
from cpcscreen.engine.kernels.responses.kinds import Phenotype
from cpcscreen.engine.planning.counts import CountSurvey
from cpcscreen.engine.planning.depth import link_to, terms_of
from cpcscreen.engine.planning.interaction import cells_of
from cpcscreen.engine.planning.options import Analysis
from cpcscreen.engine.planning.plan import Plan
from cpcscreen.engine.planning.preparation import Preparation
from cpcscreen.engine.planning.survey import some_features
from cpcscreen.storage.arrays import Floats
from cpcscreen.storage.dataset import Dataset
from cpcscreen.storage.errors import examples, quoted

_VALUES, _ENOUGH_SAMPLES, _MOST_RESPONSES = 2**17, 2**16, 10
# Among fewer, one marker could move the sum.
_FEATURES_FOR_TOTALS = 200
# Logs to base 2 of real measurements stay under this.
_LARGEST_LOG = 40
# Among counts, some features have far fewer reads than this.
_VAST = 20_000
_NEARLY_EMPTY = 0.02
USE_COUNTS = "Use transform=counts."


class Appearance:
    """What some features say of the whole matrix."""

    def __init__(self, dataset: Dataset) -> None:
        everyone = Preparation(np.arange(len(dataset.sample_ids)))
        values = some_features(dataset.matrix, _VALUES // everyone.n_rows, everyone.selected)
        values[~np.isfinite(values)] = np.nan
        self.values, some = values, values[:, :: max(everyone.n_rows // _ENOUGH_SAMPLES, 1)]
        known = some[~np.isnan(some)]
        self.is_amounts = bool(len(known) and known.min() >= 0 and known.max() > 0)
        self.is_logs = self.is_counts = self.spans_orders = self.is_vast = False
        if not len(known) or known.min() < 0:
            self.is_logs = bool(len(known) and np.abs(known).max() < _LARGEST_LOG)
            return
        is_whole, largest = bool((known == np.floor(known)).all()), known.max()
        self.is_logs = not is_whole and largest < _LARGEST_LOG
        levels = row_medians(np.where(some > 0, some, np.nan))
        low, high = np.quantile(levels[levels > 0], [0.05, 0.95]) if self.is_amounts else (1, 1)
        # Intensities are seldom near zero, and fractional counts are.
        is_fractional_counts = not is_whole and not self.is_logs and low < 50 and (known == 0).mean() > 0.001
        self.is_vast = bool(low > _VAST)
        self.is_counts = is_fractional_counts or (is_whole and not self.is_vast and dataset.looks_like_counts)
        self.spans_orders = self.is_vast or bool(high > 100 * low and largest > 1000)

    def totals(self, dataset: Dataset) -> Floats:
        """The largest of some intensities would own a sum, so theirs go by the typical feature."""
        if not self.spans_orders and len(self.values) < min(_FEATURES_FOR_TOTALS, dataset.matrix.shape[0]):
            return dataset.sample_totals
        if not self.spans_orders:
            return np.asarray(np.nansum(self.values, axis=0))
        values = np.where(self.values > 0, self.values, np.nan)
        return np.nan_to_num(row_medians((values / row_medians(values)[:, None]).T), nan=1.0)


def report_warnings(dataset: Dataset, preparation: Preparation) -> list[str]:
    """For principal components and outliers."""
    transform = preparation.transform
    if (appearance := Appearance(dataset)).is_counts and transform == "none":
        return [f"The matrix looks like raw counts, so depth and the largest genes rule these. {USE_COUNTS}"]
    warnings = _transform_warnings(appearance, transform)
    if not warnings and transform in ("logcpm", "counts"):
        return _nearly_empty(dataset, preparation)
    return warnings


def _nearly_empty(dataset: Dataset, preparation: Preparation) -> list[str]:
    totals = dataset.summary.sample_totals[preparation.samples]
    ids = dataset.sample_ids[preparation.samples[totals < _NEARLY_EMPTY * np.median(totals)]].tolist()
    if not ids or preparation.rows is not None:
        return []
    return [
        f"Under {_NEARLY_EMPTY:.0%} of the median sample's reads are in {examples(ids, 10)}. Normalising cannot make "
        "up for so few, so consider leaving such samples out with `exclude`."
    ]


def _transform_warnings(appearance: Appearance, transform: str) -> list[str]:
    if transform in ("logcpm", "counts", "log2") and appearance.is_logs:
        return [
            f"transform={transform} is for {'raw intensities' if transform == 'log2' else 'raw counts'}, and these "
            f"values look like logs already, or like shares: they are fractions, up to about "
            f"{np.nanmax(appearance.values):.3g}. If they are logs, use transform=none."
        ]
    if transform in ("logcpm", "counts") and appearance.is_vast:
        return [
            f"transform={transform} is for raw counts, and even the weak features here are too large for that. "
            "If they are intensities, use transform=log2."
        ]
    if transform == "none" and appearance.spans_orders and not appearance.is_counts:
        return [
            "The values span orders of magnitude, as raw intensities do, so the largest features rule the effects and "
            "the figures. Use transform=log2, or for sequencing counts transform=counts."
        ]
    return []


def scale_warnings(dataset: Dataset, options: Analysis, plan: Plan, appearance: Appearance | None = None) -> list[str]:
    if dataset.counted_allele:
        return []
    appearance = appearance or Appearance(dataset)
    if (warnings := _transform_warnings(appearance, options.transform)) and options.transform != "none":
        return warnings
    if not appearance.is_amounts:
        return warnings
    is_for_counts = appearance.is_counts or options.transform in ("logcpm", "counts")
    if appearance.is_counts and options.transform in ("none", "log1p", "log2"):
        warnings += _raw_counts(dataset.summary.sample_totals, plan)
    if options.transform in ("logcpm", "counts"):
        warnings += _nearly_empty(dataset, plan.cohorts[0].preparation)
    if options.transform == "logcpm":
        warnings += _faults_of_logcpm(dataset, plan)
    # Logs add up to nothing that has a meaning, unless their zeros show the depth.
    if is_for_counts or not appearance.is_logs or (appearance.values == 0).mean() > 0.1:
        totals = dataset.summary.sample_totals if is_for_counts else appearance.totals(dataset)
        warnings += _totals_follow(totals, is_for_counts, plan)
    return warnings


def _raw_counts(totals: Floats, plan: Plan) -> list[str]:
    """Sequencing depth scales every gene of a sample, and so relates them all."""
    cohort = plan.cohorts[0]
    depth = totals[cohort.preparation.samples]
    if not 1.02 * depth.min() < depth.max() < np.inf:
        return []
    for form in (depth, np.log1p(depth)):
        centred = form - form.mean()
        if cohort.preparation.sides is None and np.sum((cohort.design @ centred) ** 2) > 0.9 * np.sum(centred**2):
            return []
    return [
        f"The matrix looks like raw counts, and its samples' totals run from {depth.min():,.0f} to {depth.max():,.0f}. "
        f"Sequencing depth can make unrelated features significant, and a logarithm is no cure. {USE_COUNTS}"
    ]


def _on_samples(plan: Plan, position: int) -> tuple[Phenotype, Terms]:
    """What the samples' totals must not follow."""
    phenotype, design = plan.responses[position].phenotype, plan.cohort_of(position).design
    if interaction := plan.responses[position].interaction:
        phenotype, design = cells_of(interaction), design_of(interaction.covariates)
    return phenotype, terms_of(phenotype, design)


def _totals_follow(totals: Floats, is_for_counts: bool, plan: Plan) -> list[str]:
    for position, response in enumerate(plan.responses[:_MOST_RESPONSES]):
        preparation = plan.cohort_of(position).preparation
        own = preparation.selected(totals[None])[0]
        # Sums of cells differ with their number, which says nothing of the sequencing.
        if preparation.rows is not None or not 0 < own.max() < np.inf:
            continue
        if (link := link_to(_on_samples(plan, position)[1], np.maximum(own, 1e-3 * own.mean()))).is_marked:
            if preparation.scale:
                cure = "transform=counts allows for that. If the samples were sequenced in batches, adjust for those."
            else:
                cure = "That alone can make many features significant. "
                cure += (
                    USE_COUNTS if is_for_counts else "Normalise the samples first, or for counts use transform=counts."
                )
            return [f"The samples' totals follow {quoted(response.name)}, by a factor of {link.fold:.2g}. {cure}"]
    return []


def _faults_of_logcpm(dataset: Dataset, plan: Plan) -> list[str]:
    cohort, faults = plan.cohorts[0], []
    survey = CountSurvey(dataset, replace(cohort.preparation, totals=None))
    phenotype, terms = _on_samples(plan, cohort.responses[0])
    scale = survey.scale_for(phenotype, terms)
    if link_to(terms, survey.totals / scale.sizes).is_marked:
        faults.append("some features move the totals with the response, so that all others seem to change")
    if survey.has_common_zeros(scale):
        faults.append("zeros are common, so the effects are no fold changes, and depth is not fully removed")
    elif (share := 1 - survey.kept_by(scale).mean()) > 0.2 and not cohort.preparation.min_nonzero:
        faults.append(f"about {share:.0%} of the features that it tests have very few reads, which costs power")
    return [f"logcpm misleads on these counts: {'; '.join(faults)}. {USE_COUNTS}"] if faults else []
