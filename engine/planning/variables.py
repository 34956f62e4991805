"""Finding the responses and covariates in a dataset, and turning them into numbers."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cpcscreen.engine.kernels.numerics.splines import natural_spline
from cpcscreen.engine.planning.options import ANY_RESPONSE, Analysis
from cpcscreen.engine.planning.preparation import Preparation
from cpcscreen.storage.arrays import Array, Bools, Floats
from cpcscreen.storage.dataset import Dataset, read_whole
from cpcscreen.storage.doubts import doubt_about, rival_spellings
from cpcscreen.storage.errors import InputError, counted, examples, quoted, suggestion
from cpcscreen.storage.sheet import AS_WRITTEN, as_label, is_missing, is_text


@dataclass
class Variable:
    """One entry for each sample of the dataset. `feature` is its position if it comes from the matrix."""

    name: str
    values: Array
    feature: int | None = None

    # Each group's markers ask these again, and text is slow to go through.
    @cached_property
    def is_known(self) -> Bools:
        return ~is_missing(self.values)

    @cached_property
    def doubt(self) -> str | None:
        return doubt_about(self.name, self.values)


def find_variables(
    dataset: Dataset, options: Analysis, everyone: Preparation, warnings: list[str]
) -> dict[str, Variable]:
    names = [*options.response, *options.covariates]
    features = dataset.find_features(names)
    variables = {}
    for name in names:
        _require_agreement(dataset, name)
        if name in dataset.sheet:
            column = subject_column(dataset, name) if name == options.subject else dataset.sheet[name][:]
            variables[name] = Variable(name, column)
            if features.pop(name, None) is not None:
                warnings.append(f"{quoted(name)} is both a column of the sheet and a feature. The column was used.")
        elif name not in features:
            raise _unknown(name, "response" if name in options.response else "covariate", dataset)
    rows = everyone.transformed(read_whole(dataset.matrix.part(np.array(list(features.values()), np.int64))))
    return variables | {name: Variable(name, row, features[name]) for name, row in zip(features, rows, strict=True)}


def _require_agreement(dataset: Dataset, name: str) -> None:
    if name in dataset.disputed:
        raise InputError(
            f"The column {quoted(name)} cannot be used, because a sample's rows disagree in it: "
            f"{dataset.disputed[name]}. Keep one row for each sample, and read the sheet again."
        )


def _unknown(name: str, role: str, dataset: Dataset) -> InputError:
    columns = [column for column in dataset.sheet if column != ANY_RESPONSE]
    if len(parts := [part.strip() for part in re.split("[:*\N{MULTIPLICATION SIGN}]", name)]) == 2 and set(
        parts
    ) <= set(columns):
        return InputError(
            f"The {role} {quoted(name)} is not a column of the sample sheet. To ask whether the association with "
            f"one of {examples(parts)} differs with the other, make one the response, and "
            "name the other in `interaction`."
        )
    hint = suggestion(name, columns, every=True) or suggestion(name, dataset.feature_ids[:].tolist())
    if not hint:
        hint = f" The sheet has {examples(columns, 12)}." if columns else " No sample sheet was given."
    return InputError(f"The {role} {quoted(name)} is neither a column of the sample sheet nor a feature.{hint}")


def locate_features(dataset: Dataset, names: list[str]) -> list[int]:
    found = dataset.find_features(names)
    for name in names:
        if name not in found:
            raise InputError(f"There is no feature {quoted(name)}.{suggestion(name, dataset.feature_ids[:].tolist())}")
    return [found[name] for name in names]


def sheet_column(dataset: Dataset, name: str, option: str) -> Array:
    _require_agreement(dataset, name)
    if name not in dataset.sheet:
        hint = suggestion(name, dataset.sheet, every=True)
        if dataset.find_features([name]):
            hint = (
                " It was read as a feature. If the table has samples in rows, import it with that in `sheet_columns`."
            )
        raise InputError(f"`{option}` names {quoted(name)}, which is not a column of the sample sheet.{hint}")
    return dataset.sheet[name][:]


def subject_column(dataset: Dataset, name: str) -> Array:
    """Subjects are labels, so 1.1 and 1.10 are two."""
    return sheet_column(dataset, name + AS_WRITTEN if name + AS_WRITTEN in dataset.sheet else name, "subject")


def labels_of(column: Array) -> list[str]:
    return [as_label(value) for value in np.unique(column[~is_missing(column)]).tolist()]


def samples_without(dataset: Dataset, excluded: list[str]) -> Bools:
    if not excluded:
        return np.ones(len(dataset.sample_ids), bool)
    ids, unwanted = dataset.sample_ids.tolist(), set(excluded)
    if unknown := sorted(unwanted.difference(ids)):
        hint = suggestion(unknown[0], ids) or f" The samples have ids such as {examples(ids, 3)}."
        raise InputError(f"No sample has the id {examples(unknown)}, so it cannot be excluded.{hint}")
    if len(unwanted) == len(ids):
        raise InputError("Every sample is excluded.")
    return np.array([name not in unwanted for name in ids])


def samples_where(dataset: Dataset, options: Analysis, warnings: list[str]) -> Bools:
    kept = samples_without(dataset, options.exclude)
    for name, wanted in options.where.items():
        column = sheet_column(dataset, name, "where")
        kept &= is_among(name, column, wanted)
        if rivals := rival_spellings(column):
            warnings.append(f"`where` matches {quoted(name)} exactly, and it has similar values: {examples(rivals)}.")
    if not kept.any():
        raise InputError("No sample meets all the conditions in `where`.")
    return kept


def is_among(name: str, column: Array, wanted: list[str | bool | float]) -> Bools:
    """By look-ups, since a list of sample names can be as long as the column."""
    cells = column.tolist()
    present, matched = set(column[~is_missing(column)].tolist()), set[str | float]()
    truths = {truth: set(column[is_equal(column, truth)].tolist()) for truth in (True, False) if truth in wanted}
    for value in wanted:
        found = truths[value] if isinstance(value, bool) else present & {_as_cell(column, value)}
        if not found:
            raise InputError(
                f"No sample has {quoted(value)} in {quoted(name)}. It holds {examples(labels_of(column), 10)}."
            )
        matched |= found
    return np.array([cell in matched for cell in cells], bool)


def is_equal(column: Array, value: str | bool | float) -> Bools:
    if is_text(column) and isinstance(value, bool):
        return np.asarray(np.strings.lower(column) == str(value).lower())
    return np.asarray((column == _as_cell(column, value)) & ~is_missing(column))


def _as_cell(column: Array, value: str | bool | float) -> str | float:
    if is_text(column):
        return as_label(value).encode(errors="replace").decode()
    try:
        return float(value)
    except ValueError:
        return np.nan


def covariate_columns(variable: Variable, kept: Array, options: Analysis) -> dict[str, Floats]:
    """The design columns of one covariate, by the names that warnings use."""
    name, values = variable.name, variable.values[kept]
    if is_text(values) and name in options.smooth:
        raise InputError(f"The covariate {quoted(name)} holds text, so it cannot be named in `smooth`.")
    if is_text(values) or name in options.factors:
        require_no_doubt(Variable(name, values), options)
        groups, codes = np.unique(values, return_inverse=True)
        if len(groups) > min(len(values) - options.declared_method.spare_samples, 2000):
            raise InputError(
                f"The covariate {quoted(name)} has {counted(len(groups), 'group')} among "
                f"{counted(len(values), 'sample')}, "
                "which is too many to adjust for."
            )
        columns = {f"{name}={as_label(group)}": (codes == k) * 1.0 for k, group in enumerate(groups.tolist()) if k}
        return columns or {name: np.zeros(len(values))}
    if np.isinf(values).any():
        raise InputError(f"The covariate {quoted(name)} has infinite values. Replace them, or mark them as missing.")
    return _spline_columns(name, values) if name in options.smooth else {name: values}


def require_no_doubt(variable: Variable, options: Analysis) -> None:
    if variable.name not in options.factors and variable.doubt:
        raise InputError(variable.doubt)


def _spline_columns(name: str, values: Floats) -> dict[str, Floats]:
    spline = natural_spline(values)
    return (
        {name: values} if len(spline) == 1 else {f"{name} (spline term {k + 1})": one for k, one in enumerate(spline)}
    )
