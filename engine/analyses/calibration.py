"""Whether a finished screen's p-values look as they should where most features do not matter."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpcscreen.engine.screening.ranking import p_values
from cpcscreen.engine.screening.result_view import ResultView
from cpcscreen.storage.arrays import Floats
from cpcscreen.storage.errors import InputError

_MEDIAN_CHI_SQUARE = 0.454936423119572
_CAP = 1.5
# The mean of min(Z^2, _CAP^2) for a standard normal Z.
_CAPPED_MEAN = (
    1 + (_CAP**2 - 1) * math.erfc(_CAP / math.sqrt(2)) - _CAP * math.sqrt(2 / math.pi) * math.exp(-(_CAP**2) / 2)
)


@dataclass(frozen=True)
class Calibration:
    """`inflation` is near 1 when the bulk of the features behaves as if none mattered.

    It is Huber's robust variance of the z-scores that the p-values imply. `median_inflation` is the
    usual genomic-control factor, which jumps because CC takes few values. `qq` has `expected` and
    `observed` -log10 p, thinned to about 1,000 points, and `histogram` counts p in 20 equal bins.
    """

    n_tested: int
    inflation: float
    median_inflation: float
    qq: pd.DataFrame
    histogram: list[int]


def calibration(results: ResultView, response: int) -> Calibration:
    from scipy.special import ndtri_exp

    observed = results.column("neg_log10_p", response)
    observed = np.sort(observed[~np.isnan(observed)])[::-1]
    if not len(observed):
        raise InputError("This result has no p-values to check.")
    count = len(observed)
    squares = ndtri_exp(-math.log(10) * observed - math.log(2)) ** 2
    places = np.unique(np.append(np.arange(min(count, 200)), np.geomspace(1, count, 1200).round().astype(int) - 1))
    qq = pd.DataFrame({"expected": -np.log10((places + 0.5) / count), "observed": observed[places]})
    histogram = np.histogram(p_values(observed), 20, (0, 1))[0].tolist()
    return Calibration(count, _robust_variance(squares), float(np.median(squares)) / _MEDIAN_CHI_SQUARE, qq, histogram)


def _robust_variance(descending: Floats) -> float:
    """Solves mean(min(squares / v, cap^2)) = its value under the normal. With k squares capped, that is linear in v."""
    count = len(descending)
    room = count * _CAPPED_MEAN - np.arange(count) * _CAP**2
    uncapped = np.cumsum(descending[::-1])[::-1]
    return float((uncapped[room > 0] / room[room > 0]).min())
