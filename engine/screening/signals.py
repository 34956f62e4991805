"""The signals of a joint screen, as a table and in words."""

import numpy as np
import pandas as pd

from cpcscreen.engine.screening.result_view import ResultView
from cpcscreen.storage.errors import InputError, counted

# A stand-in with this share of its lead's weight is about as likely.
_AHEAD = 0.9
_ORDINALS = "first", "second", "third", "fourth", "fifth"


def signals_of(results: ResultView, response: int) -> pd.DataFrame:
    """A row for each member of a signal, with the lead first and then by weight. The index has their places."""
    if not results.options.declared_method.finds_signals:
        raise InputError(f"Only composite-joint finds signals, and this result is of {results.options.method}.")
    frame = results.frame(response, places := np.flatnonzero(results.column("signal", response))).set_axis(places)
    frame = frame.assign(is_lead=frame["step"].notna()).astype({"signal": np.int64})
    kept = ["signal", "feature", "weight", "is_lead", *["response"] * ("response" in frame)]
    kept += [name for name in results.annotation_headings if name not in kept]
    return frame.sort_values(["signal", "is_lead", "weight"], ascending=[True, False, False], kind="stable")[kept]


def signals_in_words(results: ResultView, response: int) -> str:
    signals, noun = signals_of(results, response), results.noun
    if not (count := signals["signal"].nunique()):
        is_any_picked = bool(results.column("step", response, slice(0, 1))[0])
        if is_any_picked:
            return f"There is no clear signal. Something goes with the response, but unrelated {noun}s fit it as well."
        return f"There is no signal: none of the {counted(results.threshold(response).n_tested, noun)} passes."
    parts = []
    for ordinal, (_, members) in zip(_ORDINALS, signals.groupby("signal"), strict=False):
        (lead,) = results.labels_at(response, members.index.to_numpy()[:1])
        is_ahead = (members["weight"].iloc[1:] < _AHEAD * members["weight"].iloc[0]).all()
        which = f"one of {len(members):,} {noun}s, {'most likely' if is_ahead else 'such as'} {lead}"
        which = which if len(members) > 1 else lead
        parts.append(f"{'It' if count == 1 else f'The {ordinal}'} is {which}.")
    return " ".join(["There is one signal." if count == 1 else f"There are {count:,} independent signals.", *parts])
