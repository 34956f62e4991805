"""Whether something about the samples, such as their sequencing depth, follows a response."""

from typing import NamedTuple

import numpy as np

from cpcscreen.engine.kernels.least_squares import Terms
from cpcscreen.engine.kernels.responses.kinds import TIME, Phenotype
from cpcscreen.storage.arrays import Floats


class Link(NamedTuple):
    p_value: float
    # The largest ratio between samples that the response accounts for.
    fold: float

    @property
    def is_marked(self) -> bool:
        """Large enough to matter, and unlikely to be chance."""
        return (self.p_value < 0.05 and self.fold > 1.5) or (self.p_value < 0.001 and self.fold > 1.1)


def terms_of(response: Phenotype, design: Floats) -> Terms:
    """Groups as their indicators, a number as its ranks, and a time as its log-rank scores."""
    values = response.outcome[0]
    if response.has_groups:
        return Terms(design, (values == np.unique(values)[:, None]) * 1.0)
    _, places, sizes = np.unique(values, return_inverse=True, return_counts=True)
    scores = np.cumsum(sizes)[places] - sizes[places] / 2
    if response.kind is TIME:
        at_risk = np.cumsum(sizes[::-1])[::-1]
        scores = response.outcome[1] - np.cumsum(np.bincount(places, response.outcome[1]) / at_risk)[places]
    return Terms(design, scores[None])


def link_to(terms: Terms, sizes: Floats) -> Link:
    """Of some positive numbers, one a sample."""
    from scipy.special import fdtrc

    squares, count = terms.fit(np.log(sizes)[None]), len(terms.directions)
    if not count or terms.freedom < 1 or squares.explained[0] < 1e-12:
        return Link(1.0, 1.0)
    ratio = squares.explained[0] / count / max(squares.residual[0] / terms.freedom, 1e-300)
    return Link(float(fdtrc(count, terms.freedom, ratio)), float(np.exp(np.ptp(squares.along @ terms.directions))))
