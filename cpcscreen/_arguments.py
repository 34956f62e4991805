"""From a caller's arguments to a dataset, validated options and a run."""

import logging
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field

from cpcscreen._progress import ProgressBar
from cpcscreen.engine.pairs.options import EVERY_COLUMN, PairOptions
from cpcscreen.engine.pairs.plan import PairPlan, plan_pairs, with_every_column
from cpcscreen.engine.planning.choosing import AnyAnalysis, hint_for, with_chosen_method
from cpcscreen.engine.planning.options import Options
from cpcscreen.engine.running import Run, active_client
from cpcscreen.engine.screening.searching import names_in
from cpcscreen.storage.dataset import Dataset
from cpcscreen.storage.errors import InputError
from cpcscreen.storage.gene_sets import GeneSets, read_gmt
from cpcscreen.storage.labelled import as_text, is_instance
from cpcscreen.storage.opening import (
    TemporaryFolder,
    as_files,
    columns_from,
    is_path,
    may_need_its_sheet,
    open_data,
    with_frame,
)
from cpcscreen.storage.read_options import OPTIONS_FOR_ANY_MATRIX, ReadOptions
from cpcscreen.storage.stores.remote import with_urls
from cpcscreen.storage.validation import Description

_ONE_COLUMN = ("event", "subject", "interaction")
_FEWEST_SAMPLES = 4


class ScreenWarning(UserWarning):
    """Something about the data or the job that its user should know. The result keeps it too."""

    __module__ = "cpcscreen"


class Execution(Description):
    threads: int | None = Field(None, ge=1)
    block_size: int | None = Field(None, ge=1)
    progress: bool = False


def open_from_keywords(data: Any, keywords: dict[str, Any]) -> tuple[Dataset, bool]:
    samples, annotations = keywords.pop("samples", None), keywords.pop("annotations", None)
    (data,) = with_urls(keywords.pop("storage_options", None), data)
    return open_data(data, samples, annotations, ReadOptions.take_from(keywords))


def prepare(
    kind: type[AnyAnalysis], data: Any, response: Any, covariates: Any, keywords: dict[str, Any]
) -> tuple[Dataset, AnyAnalysis]:
    """Values given in place of a name become sheet columns, so that the rest knows only names."""
    given = {
        "response": _names_or_values(response, "response"),
        "covariates": _names_or_values(covariates, "covariate"),
    }
    given |= {role: _one_column(keywords[role], role) for role in _ONE_COLUMN if keywords.get(role) is not None}
    names: dict[str, Any] = {
        role: one if isinstance(one, list) else as_text(one[0].columns) for role, one in given.items()
    }
    names |= {role: names[role][0] for role in _ONE_COLUMN if role in names}
    of_input = "samples", "annotations", "storage_options", *ReadOptions.model_fields
    input_keywords = {name: keywords.pop(name) for name in of_input if name in keywords}
    # Before the data is read, which may take long.
    options = kind.parse({**keywords, **names})
    dataset, has_ids = open_from_keywords(data, input_keywords)
    frames = {role: one for role, one in given.items() if not isinstance(one, list)}
    indexes = [frame.index for frame, is_labelled in frames.values() if is_labelled]
    if not has_ids and not all(index.equals(indexes[0]) for index in indexes):
        raise InputError(
            f"The data has no sample ids to join on, and the {' and '.join(frames)} differ in their index."
        )
    for role, (frame, is_labelled) in frames.items():
        dataset = with_frame(dataset, frame, has_ids and is_labelled, f"`{role}`")
    chosen = with_chosen_method(dataset, options)
    print_hints(hint_for(options, chosen.method) if isinstance(options, Options) else [])
    return dataset, chosen


def prepare_pairs(features: Any, responses: Any, covariates: Any, keywords: dict[str, Any]) -> PairPlan:
    """The sheet and any covariates given as values are joined to the responses."""
    given, samples = _names_or_values(covariates, "covariate"), keywords.pop("samples", None)
    features, responses = with_urls(keywords.pop("storage_options", None), features, responses)
    reading = ReadOptions.take_from(keywords)
    reading.refuse(
        [name for name in reading.model_dump(exclude_defaults=True) if name not in OPTIONS_FOR_ANY_MATRIX],
        "There are two matrices here, so import the one that needs an option of reading first.",
    )
    options = PairOptions.parse(
        keywords | {"covariates": given if isinstance(given, list) else as_text(given[0].columns)}
    )
    # The smaller side first, so that a fault in the sheet shows soon.
    of_responses, has_ids = open_data(responses, samples, None, reading)
    of_features, features_have_ids = open_data(
        features, samples if may_need_its_sheet(features) else None, None, reading
    )
    if not (has_ids and features_have_ids) and len(of_features.sample_ids) != len(of_responses.sample_ids):
        raise InputError(
            f"The features have {len(of_features.sample_ids):,} samples and the responses have "
            f"{len(of_responses.sample_ids):,}, with no ids on both sides to join them by."
        )
    if not isinstance(given, list):
        of_responses = with_frame(of_responses, given[0], has_ids and given[1], "`covariates`")
    notes: list[str] = []
    if samples is not None and EVERY_COLUMN in options.covariates:
        options, notes = with_every_column(options, columns_from(samples, of_responses, reading))
    return plan_pairs(of_features, replace(of_responses, warnings=of_responses.warnings + notes), options)


def as_names(given: Any) -> list[str]:
    """Of features: from a text with several, a list, one number, or None."""
    if isinstance(given, str):
        return names_in(given)
    return [] if given is None else list(map(str, given if isinstance(given, Iterable) else [given]))


def as_gene_sets(gmt: Any) -> GeneSets:
    if isinstance(gmt, Mapping):
        return GeneSets.of(gmt)
    if not is_path(gmt):
        raise InputError("Gene sets must be the path of a GMT file, or a dict of each set's members.")
    return read_gmt(*as_files(gmt))


def print_hints(hints: list[str]) -> None:
    """Not as warnings, which a program that worked may have made errors."""
    for hint in hints:
        logging.getLogger("cpcscreen").warning(hint)


def _one_column(given: Any, noun: str) -> list[str] | tuple[pd.DataFrame, bool]:
    """Only one name makes sense here, so a list of strings is values."""
    if (
        isinstance(given, list | tuple)
        and 0 < len(given) < _FEWEST_SAMPLES
        and all(isinstance(one, str) for one in given)
    ):
        raise InputError(f"`{noun}` takes one column, so give its name and not a list.")
    found = _names_or_values(np.array(given, object) if isinstance(given, list | tuple | pd.Index) else given, noun)
    if not isinstance(found, list) and found[0].shape[1] != 1:
        raise InputError(f"`{noun}` must be one name, or one value for each sample.")
    return found


def _names_or_values(given: Any, noun: str) -> list[str] | tuple[pd.DataFrame, bool]:
    """Names, or else a frame of values and whether its index came with them."""
    if given is None or isinstance(given, str):
        return [] if given is None else [given]
    if isinstance(given, list | tuple | pd.Index) and all(isinstance(name, str) for name in given):
        return list(given)
    if is_instance(given, "xarray", "DataArray"):
        has_labels = given.ndim > 0 and given.dims[0] in given.coords
        given = given.to_pandas() if has_labels else given.values
    if isinstance(given, pd.Series):
        return given.to_frame(noun if given.name is None else given.name), True
    if isinstance(given, pd.DataFrame):
        return given, True
    if isinstance(given, Mapping):
        try:
            return pd.DataFrame(given), any(isinstance(column, pd.Series) for column in given.values())
        except ValueError as error:
            raise InputError(f"The {noun}s given as a dict do not make a table: {error}.") from None
    if isinstance(given, pd.api.extensions.ExtensionArray):
        return pd.DataFrame({noun: given}), False
    values = np.ma.filled(given.astype(float), np.nan) if isinstance(given, np.ma.MaskedArray) else given
    values = np.asarray(values, object if isinstance(values, list | tuple) else None)
    if values.ndim not in (1, 2):
        raise InputError(f"A {noun} must be a name or have one value for each sample, but its shape is {values.shape}.")
    names = [noun] if values.ndim == 1 else [f"{noun}_{k + 1}" for k in range(values.shape[1])]
    return pd.DataFrame(values.reshape(len(values), -1), columns=names), False


@contextmanager
def running(execution: Execution, on_disk: bool = False) -> Iterator[Run]:
    """`on_disk` gives the run a scratch folder for what need not stay in memory."""
    folder = TemporaryFolder() if on_disk else None
    with ProgressBar(execution.progress) as bar:
        yield Run(
            active_client(),
            execution.threads,
            execution.block_size,
            folder.path if folder else None,
            bar.show,
        )


def warn_of(messages: Iterable[str]) -> None:
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("cpcscreen."):
        level, frame = level + 1, frame.f_back
    for message in messages:
        warnings.warn(message, ScreenWarning, stacklevel=level)
