"""Natural cubic splines."""

import numpy as np

from cpcscreen.engine.kernels.array_types import Floats, Ints

QUARTILES = 4


def natural_spline(values: Floats, pieces: int = QUARTILES) -> Floats:
    """Columns x samples, with knots at equally spaced quantiles. Ties among those leave fewer columns."""
    knots = np.unique(np.quantile(values, np.linspace(0, 1, pieces + 1)))
    if len(knots) < 3:
        return values[None]
    # SciPy's CubicSpline gives the same, but importing it takes longer than a small screen does.
    heights, widths = np.eye(len(knots)), np.diff(knots) / (knots[-1] - knots[0])
    system = np.diag(2 * (widths[:-1] + widths[1:])) + np.diag(widths[1:-1], 1) + np.diag(widths[1:-1], -1)
    bends = np.zeros_like(heights)
    bends[1:-1] = np.linalg.solve(system, np.diff(np.diff(heights, axis=0) / widths[:, None], axis=0))
    piece = np.minimum(np.searchsorted(knots, values, side="right"), len(knots) - 1) - 1
    share, lines = (values - knots[piece]) / np.diff(knots)[piece], np.zeros((len(knots), len(values)))
    lines[piece, np.arange(len(values))], lines[piece + 1, np.arange(len(values))] = 1 - share, share
    return np.asarray(lines + bends.T @ (lines * (lines * lines - 1) * widths[piece] ** 2))[1:]


def spline_columns(variables: Floats, pieces: Ints) -> Floats:
    """The splines of those variables (rows) that have pieces, one under another."""
    splines = [natural_spline(values, count) for values, count in zip(variables, pieces.tolist(), strict=True) if count]
    return np.vstack([variables[:0], *splines])
