"""One quantile regression, for ordinary Python code."""

import numpy as np

from cpcscreen.engine.kernels.array_types import Floats
from cpcscreen.engine.kernels.codes import OK, SPLIT
from cpcscreen.engine.kernels.gap_patterns import design_on
from cpcscreen.engine.kernels.numerics.lanes import LANES
from cpcscreen.engine.kernels.solver.quantile import fit_once


def median_residuals(x: Floats, covariates: Floats) -> Floats:
    """What is left of x (no NaN) after median regression on the covariates (columns x n). NaN if it has no fit."""
    design, work = design_on(covariates)
    status = fit_once(design, np.pad(x, (0, LANES)), 0.5, SPLIT, work)
    return work.residuals[: len(x)] if status == OK else np.full(len(x), np.nan)
