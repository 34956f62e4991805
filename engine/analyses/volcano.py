"""The points of a volcano plot, few enough to draw."""

import numpy as np
import pandas as pd

from cpcscreen.engine.screening.result_view import ResultView
from cpcscreen.storage.arrays import Ints
from cpcscreen.storage.errors import InputError


def volcano(results: ResultView, response: int, by: str = "rho", also: Ints | None = None) -> pd.DataFrame:
    """`feature`, the column `by`, `neg_log10_p` and `selected`, by place. One point stands for all in its spot.

    The places in `also` have a point of their own.
    """
    n_tested = results.threshold(response).n_tested
    sizes, height, selected = (
        results.column(name, response, slice(0, n_tested)) for name in (by, "neg_log10_p", "selected")
    )
    if not n_tested or np.isnan(height[0]):
        raise InputError("This result has no p-values to plot.")
    known = np.where(np.isfinite(sizes), sizes, 0)
    across, up = (np.rint(100 * values / (np.abs(values).max() or 1)).astype(np.int32) for values in (known, height))
    cells = ((across + 100) * 101 + up) * 2 + selected
    first_in_cell = np.full(cells.max() + 1, n_tested)
    np.minimum.at(first_in_cell, cells, np.arange(n_tested))
    places = np.union1d(first_in_cell[first_in_cell < n_tested], np.arange(min(n_tested, 200)))
    places = places if also is None else np.union1d(places, also[also < n_tested])
    names = results.ids_at(response, places)
    return pd.DataFrame(
        {"feature": names, by: sizes[places], "neg_log10_p": height[places], "selected": selected[places]}, places
    )
