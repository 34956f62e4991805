"""Other quantile regressions, each timed in its barest loop and checked against ours."""

import os
import subprocess
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from pyqreg.c.fit_coefs import fit_coefs
from sklearn.linear_model import QuantileRegressor
from statsmodels.regression.quantile_regression import QuantReg

from benchmarks.common import best_time
from cpcscreen.engine.kernels.median_residuals import median_residuals


def _loop(solve, designs, features, repeats=3):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return best_time(lambda: [solve(design, x) for design, x in zip(designs, features, strict=True)], repeats)


def _quantreg(method, designs, features):
    with tempfile.TemporaryDirectory() as folder:
        np.array([design.T for design in designs]).tofile(Path(folder, "designs"))
        np.array(features).tofile(Path(folder, "features"))
        command = ["Rscript", Path(__file__).with_name("peers.R"), folder, str(len(features[0])), method]
        subprocess.run(command, check=True, env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"})
        answer = np.fromfile(Path(folder, "answer"))
    return answer[0], answer[1:].reshape(len(features), -1)


def _scikit_learn(design, x):
    return QuantileRegressor(alpha=0, fit_intercept=False, solver="highs-ipm").fit(design, x).coef_


# Each with the share of the sample of fits that it is timed on.
PEERS = {
    "pyqreg2": (partial(_loop, lambda design, x: np.array(fit_coefs(design, x, 0.5, 1e-6))), 1),
    "quantreg br": (partial(_quantreg, "br"), 0.5),
    "quantreg fnb": (partial(_quantreg, "fnb"), 0.5),
    "statsmodels": (partial(_loop, lambda design, x: QuantReg(x, design).fit(0.5).params, repeats=1), 0.03),
    "scikit-learn": (partial(_loop, _scikit_learn, repeats=1), 0.03),
}


def seconds_a_fit(designs, features):
    """For each peer. Designs are n x q, with the intercept first. No peer may find a lower loss than ours."""
    designs = [np.asfortranarray(design) for design in designs]
    ours = np.array(
        [np.abs(median_residuals(x, design.T[1:])).sum() for design, x in zip(designs, features, strict=True)]
    )
    timings = {}
    for name, (run, share) in PEERS.items():
        count = max(int(share * len(features)), 2)
        seconds, coefficients = run(designs[:count], features[:count])
        theirs = np.array([np.abs(features[j] - designs[j] @ coefficients[j]).sum() for j in range(count)])
        assert (ours[:count] <= theirs * (1 + 1e-10)).all(), f"{name} found a better fit"
        assert np.allclose(ours[:count], theirs, rtol=1e-3), f"{name} disagrees"
        timings[name] = seconds / count
    return timings
