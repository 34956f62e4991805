"""How many selected features several results have in common."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from cpcscreen.engine.screening.result_view import ResultView
from cpcscreen.storage.stores.feature_spool import numbered


def overlap_table(named: Iterable[tuple[str, ResultView, list[int]]]) -> pd.DataFrame:
    """A row and a column for each result and response. Features are matched by id."""
    labels, selections = [], []
    for name, results, responses in named:
        for response in responses:
            labels.append(
                name
                if len(responses) == 1 and not results.options.each_group
                else f"{name}: {results.responses[response]}"
            )
            selections.append(set(results.selected_ids(response)))
    counts = [[len(first & second) for second in selections] for first in selections]
    return pd.DataFrame(counts, numbered(labels), numbered(labels))


def shared_features(first: tuple[ResultView, int], second: tuple[ResultView, int], most: int) -> pd.DataFrame:
    """Those that two rankings both select, in the first one's order, with its rho in each."""
    tables = []
    for results, response in (first, second):
        places = np.flatnonzero(results.column("selected", response))
        names = {"feature": results.ids_at(response, places), "label": results.labels_at(response, places)}
        tables.append(pd.DataFrame(names | {"rho": results.column("rho", response, places)}))
    return tables[0].merge(tables[1].drop(columns="label"), on="feature", suffixes=("_first", "_second"))[:most]
