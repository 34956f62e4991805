"""Natural cubic splines."""

import numpy as np

from cpcscreen.engine.kernels.array_types import Floats, Ints

QUARTILES = 4


def natural_spline(values: Floats, pieces: int = QUARTILES) -> Floats:
    """Columns x samples, with knots at equally spaced quantiles. Ties among those leave fewer columns."""
    from scipy.interpolate import CubicSpline

    knots = np.unique(np.quantile(values, np.linspace(0, 1, pieces + 1)))
    if len(knots) < 3:
        return values[None]
    return np.asarray(CubicSpline(knots, np.eye(len(knots)), bc_type="natural")(values).T[1:])


def spline_columns(variables: Floats, pieces: Ints) -> Floats:
    """The splines of those variables (rows) that have pieces, one under another."""
    splines = [natural_spline(values, count) for values, count in zip(variables, pieces.tolist(), strict=True) if count]
    return np.vstack([variables[:0], *splines])
