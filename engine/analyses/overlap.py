"""How many selected features several results have in common."""

from collections.abc import Iterable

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
