"""Warnings for a response that the chosen method takes as something that it is not."""

import re

import numpy as np

from cpcscreen.engine.kernels.model import quantile_position
from cpcscreen.engine.kernels.responses.kinds import NUMBER, TIME, TWO_GROUPS
from cpcscreen.engine.kernels.responses.subjects import Subjects
from cpcscreen.engine.planning.options import Analysis
from cpcscreen.engine.planning.responses import EVENT_CODES, Response
from cpcscreen.engine.planning.variables import labels_of
from cpcscreen.storage.arrays import Floats
from cpcscreen.storage.dataset import Dataset
from cpcscreen.storage.errors import examples, quoted

_FEW_VALUES = 10
# Of the variance of the groups' indicator, beyond what chance would explain.
_WELL_PREDICTED = 0.1
# Of the response's variance.
_BETWEEN_SUBJECTS = 0.1
_TIME = re.compile(
    r"time|surv|follow|\b(os|pfs|dfs|rfs|dss|dmfs|efs|pfi|dfi|ttp|fu|days?|weeks?|months?|years?|duration)\b"
)
_EVENT = re.compile(r"event|status|dead|death|died|deceased|alive|vital|cens|relaps|recur|metasta|progress")


def cautions(response: Response, basis: Floats, options: Analysis) -> list[str]:
    """`basis` is the orthonormal design."""
    if options.declared_method.models_response:
        return _between_subjects(response, options)
    if response.phenotype.kind is TWO_GROUPS:
        return _well_predicted(response, basis, options)
    return _cut_in_two(response, options)


def _between_subjects(response: Response, options: Analysis) -> list[str]:
    phenotype, values = response.phenotype, response.values
    if phenotype.subjects is None or phenotype.is_of_subjects or options.subject in options.covariates:
        return []
    if phenotype.kind is TIME:
        return []
    if response.groups:
        rows = (values == np.unique(values)[:, None]) * 1.0
    else:
        rows = np.unique(values, return_inverse=True)[1][None] * 1.0
    total = np.sum((rows - rows.mean(axis=1, keepdims=True)) ** 2)
    between = 1 - np.sum(Subjects(phenotype.subjects).deviations(rows) ** 2) / total if total else 0
    if between <= _BETWEEN_SUBJECTS:
        return []
    return [
        f"{between:.0%} of the variation in {quoted(response.name)} lies between subjects, so the test and the effect "
        "compare subjects with each other too. To compare only within each, name "
        f"{quoted(options.subject)} in `covariates` as well."
    ]


def _well_predicted(response: Response, basis: Floats, options: Analysis) -> list[str]:
    from scipy.special import betaincc

    indicator, (q, n) = response.values == response.values.max(), basis.shape
    explained = float(np.sum((basis[1:] @ indicator) ** 2) / (n * indicator.var()))
    beyond_chance = 1 - (1 - explained) * (n - 1) / (n - q)
    if q == 1 or beyond_chance < _WELL_PREDICTED or betaincc((q - 1) / 2, (n - q) / 2, min(explained, 1)) > 0.01:
        return []
    return [
        f"The covariates ({examples(options.covariates)}) predict the two groups of {quoted(response.name)} well. "
        f"The p-values of {options.method} can then be far too small. Use method=composite, which models the groups."
    ]


def _cut_in_two(response: Response, options: Analysis) -> list[str]:
    values = np.sort(response.values)
    n_values = 1 + np.count_nonzero(values[1:] != values[:-1])
    if (
        "tau" not in options.declared_method.options
        or len(options.tau) > 1
        or n_values > min(_FEW_VALUES, len(values) / 3)
    ):
        return []
    cut = values[quantile_position(len(values), options.tau[0])]
    return [
        f"The response {quoted(response.name)} has only {n_values} values, and tau = {options.tau[0]:g} cuts them in "
        f"two at {cut:g}{', before the covariates shift the cut' if options.covariates else ''}: "
        f"{(values < cut).sum()} samples are below it, {(values == cut).sum()} on it and {(values > cut).sum()} above. "
        "Differences on either side are lost. method=composite uses them, in order or, with `categorical`, as groups."
    ]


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
