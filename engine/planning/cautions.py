"""The warning for a time that was given without its events."""

import re

from cpcscreen.engine.kernels.responses.kinds import NUMBER
from cpcscreen.engine.planning.options import Analysis
from cpcscreen.engine.planning.responses import EVENT_CODES, Response
from cpcscreen.engine.planning.variables import labels_of
from cpcscreen.storage.dataset import Dataset
from cpcscreen.storage.errors import quoted

_TIME = re.compile(
    r"time|surv|follow|\b(os|pfs|dfs|rfs|dss|dmfs|efs|pfi|dfi|ttp|fu|days?|weeks?|months?|years?|duration)\b"
)
_EVENT = re.compile(r"event|status|dead|death|died|deceased|alive|vital|cens|relaps|recur|metasta|progress")


def unused_events(dataset: Dataset, responses: list[Response], options: Analysis) -> list[str]:
    """Judged by the columns' names, since the values of a time are like any others."""
    times = [
        response.column
        for response in responses
        if response.phenotype.kind is NUMBER and response.values.min() >= 0 and response.column in dataset.sheet
        if _TIME.search(words := _words(response.column)) and "age" not in words.split()
    ]
    warnings = []
    for time in times[:3]:
        own = set(_words(time).split())
        # As `OS` is to `OS.time`.
        alike = [name for name in dataset.sheet if _EVENT.search(_words(name)) or set(_words(name).split()) <= own]
        alike.sort(key=lambda name: (-len(own.intersection(_words(name).split())), "status" in _words(name)))
        codes = {name: labels_of(dataset.sheet[name][:]) for name in alike if name not in options.where}
        if events := [name for name, labels in codes.items() if len(labels) == 2]:
            is_plain = all(label.lower() in EVENT_CODES for label in codes[events[0]])
            warnings.append(
                f"{quoted(time)} looks like a time to an event, which {' or '.join(map(quoted, events[:4]))} may mark. "
                "Every time was taken as complete, which is wrong if some are censored. If so, use method=composite "
                f"and name that column in `event`{'' if is_plain else ', with its `event_value`'}."
            )
    return warnings


def _words(name: str) -> str:
    return " ".join(re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).lower()))
