"""The effects of kept pairs, by Huber's regression on the samples that have both."""

import numpy as np

from cpcscreen.engine.kernels.array_types import Floats, Ints
from cpcscreen.engine.kernels.codes import SPARE_SAMPLES
from cpcscreen.engine.kernels.huber import slopes_on_own_terms
from cpcscreen.engine.kernels.huber_targets import Targets
from cpcscreen.engine.kernels.least_squares import design_of
from cpcscreen.engine.kernels.linear_scores import residuals
from cpcscreen.engine.kernels.numerics.far_values import standardised
from cpcscreen.engine.kernels.numerics.structs import as_doubles
from cpcscreen.engine.kernels.pairs.sides import Side, groups_of, in_batches


def pair_effects(responses: Side, rows: Ints, features: Side, columns: Ints, covariates: Floats) -> Floats:
    """As in a screen: under linear scores the response's change for a unit of the feature, and otherwise the
    feature's change for one standard deviation of the response.
    """
    out, patterns = np.full(len(rows), np.nan), responses.gap_patterns()[rows]
    if features.lengths is None:
        patterns = patterns * len(features) + features.gap_patterns()[columns]
    for group in groups_of(patterns):
        is_known = ~np.isnan(responses.values[rows[group[0]]])
        if features.lengths is None:
            is_known &= ~np.isnan(features.values[columns[group[0]]])
        if is_known.sum() <= len(covariates) + SPARE_SAMPLES:
            continue
        design = design_of(covariates[:, is_known])
        for some in in_batches(group, len(is_known)):
            distinct, places = np.unique(rows[some], return_inverse=True)
            ours = responses.values[distinct].compress(is_known, axis=1)
            if features.lengths is None:
                theirs = features.values[columns[some]].compress(is_known, axis=1)
                terms = np.array([standardised(one) for one in as_doubles(ours)])[places]
                out[some] = _slopes(theirs, np.arange(len(some)), terms, design)
            else:
                terms = features.scores[columns[some]].compress(is_known, axis=1)
                out[some] = _slopes(ours, places, terms, design) / features.lengths[columns[some]]
    return out


def _slopes(targets: Floats, rows: Ints, terms: Floats, design: Floats) -> Floats:
    found, out, targets = residuals(terms, design), np.full(len(terms), np.nan), as_doubles(targets)
    if (varies := found.lengths > 1e-6).any():
        fitted = slopes_on_own_terms(
            Targets(targets, np.sort(targets, axis=1)), rows[varies], found.scores[varies], design
        )
        out[varies] = fitted.slopes[:, 0] / found.lengths[varies]
    return out
