"""The composite method's p-values for independent rows, before any guard: the tail of a.b over all their orders."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cpcscreen.engine.kernels.array_types import Floats
from cpcscreen.engine.kernels.numerics.rows import mixtures, products, squared_lengths, unit_rows, without
from cpcscreen.engine.kernels.responses.fitting import Features, Fitted
from cpcscreen.engine.kernels.tails.shuffling import shuffled_log_p
from cpcscreen.engine.kernels.tails.sphere import TAIL_STARTS, sphere_log_p, widened_log_p
from cpcscreen.engine.kernels.tails.two_valued import listed_log_p


class Evidence(NamedTuple):
    """Some features, one a row."""

    features: Features
    # Their scores, of length 1 or 0, and those times the response's directions.
    b: Floats
    along: Floats
    # The variance of a.b, over that under shuffling.
    ratios: Floats

    @property
    def squared(self) -> Floats:
        """rho^2, as it would be with the variance of shuffling."""
        return np.asarray(np.minimum(squared_lengths(self.along) / self.ratios, 1.0))

    def under(self, a: Floats, b: Floats, design: Floats) -> "Evidence":
        """For another model of the response, with the directions `a`, whose design has these further rows."""
        b = unit_rows(without(b, design))
        return self._replace(b=b, along=products(b, a))


LogP = Callable[[Evidence], Floats]


def shuffling(fitted: Fitted, a: Floats) -> LogP:
    (rank, n), columns = fitted.design.shape, len(a)

    def log_p(evidence: Evidence) -> Floats:
        squared, b, dimensions = evidence.squared, evidence.b, n - rank
        out = sphere_log_p(squared, columns, dimensions)
        if not len(far := np.flatnonzero(out < TAIL_STARTS)):
            return out
        along, rho = evidence.along[far], np.sqrt(squared[far])
        if columns > 1:
            one_sided = shuffled_log_p(mixtures(along, a), b, far, rho, dimensions, False)
            out[far] = widened_log_p(one_sided, columns, dimensions)
            return out
        rho = np.copysign(rho, along[:, 0])
        out[far] = listed_log_p(a[0], b, far, rho) if rank == 1 else np.nan
        rest = np.isnan(out[far])
        out[far[rest]] = shuffled_log_p(a, b, far[rest], rho[rest], dimensions, True)
        return out

    return log_p
