"""From two datasets and options to what the tiles need. A job that can be seen to be wrong stops here."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cpcscreen.engine.kernels.pairs.records import PairModel
from cpcscreen.engine.pairs.options import EVERY_COLUMN, PairOptions
from cpcscreen.engine.pairs.windows import Windows, windows_for
from cpcscreen.engine.planning.options import ANY_RESPONSE, named_columns
from cpcscreen.engine.planning.plan import make_plan
from cpcscreen.engine.planning.preparation import Preparation
from cpcscreen.storage.arrays import Array, Floats, Ints
from cpcscreen.storage.dataset import Column, Dataset
from cpcscreen.storage.errors import InputError, counted, examples
from cpcscreen.storage.readers.id_matching import NoMatchError, match_samples
from cpcscreen.storage.readers.id_rules import Ids
from cpcscreen.storage.sheet import AS_WRITTEN, is_missing, is_text, sheet_checksum, stray_text


@dataclass
class PairPlan:
    features: Dataset
    responses: Dataset
    # With the covariates named, and the features' scores chosen.
    options: PairOptions
    # The same samples in the same order, in each of the two matrices.
    of_features: Preparation
    of_responses: Preparation
    model: PairModel
    design: Floats
    windows: Windows | None
    warnings: list[str]
    variables: list[dict[str, Any]]
    sheet_checksum: str

    @property
    def n(self) -> int:
        return len(self.of_features.samples)

    @property
    def n_pairs(self) -> int:
        """Before any variable is found to be unfit for a test."""
        if self.windows:
            return int(self.windows.counts.sum())
        return self.features.matrix.shape[0] * self.responses.matrix.shape[0]


def has_the_sheet(responses: Mapping[str, Any], options: PairOptions, features: Mapping[str, Any]) -> bool:
    """Whether the responses' sheet is used, or else the features'. One sheet serves, so that no name is in doubt."""
    named = set(named_columns(options.model_dump()))
    if EVERY_COLUMN in named:
        return bool(responses)
    return len(named.intersection(responses)) >= len(named.intersection(features))


def _require_one_sheet(options: PairOptions, features: Mapping[str, Any], responses: Mapping[str, Any]) -> None:
    named = named_columns(options.model_dump())
    of_features = [name for name in named if name in features and name not in responses]
    of_responses = [name for name in responses if name in named and name not in features]
    if of_features and (of_responses or (EVERY_COLUMN in named and responses)):
        raise InputError(
            f"Only the features' sheet has {examples(of_features)}, and the responses' sheet has "
            f"{examples(of_responses or responses)}. A job of pairs uses one sheet, so put all its columns in one."
        )


def with_every_column(options: PairOptions, sheet: Mapping[str, Column]) -> tuple[PairOptions, list[str]]:
    """And any warning."""
    if EVERY_COLUMN not in options.covariates:
        return options, []
    ids = [name for name in sheet if name.endswith(AS_WRITTEN) or _are_ids(sheet[name][:])]
    if not (names := [name for name in sheet if name not in ids]):
        raise InputError(f"The covariates {EVERY_COLUMN!r} are every column of the sample sheet, and there is none.")
    more = [name for name in options.covariates if name not in (EVERY_COLUMN, *names)]
    warning = f"The columns {examples(ids)} only name the samples, so they are no covariates."
    return options.changed(covariates=names + more), [warning] * bool(ids)


def _are_ids(column: Array) -> bool:
    known = column[~is_missing(column)]
    return is_text(column) and len(np.unique(known)) == len(known) > 0 and not stray_text(column)


def plan_pairs(features: Dataset, responses: Dataset, options: PairOptions) -> PairPlan:
    partners, warnings = _partners(features, responses)
    source, sheet = features, dict(features.sheet)
    if has_the_sheet(responses.sheet, options, features.sheet):
        source, sheet = responses, {name: _moved(column[:], partners) for name, column in responses.sheet.items()}
    _require_one_sheet(options, features.sheet, responses.sheet)
    if responses.sheet and not named_columns(options.model_dump()):
        warnings.append(
            f"Nothing was adjusted for, although the sheet has {examples(responses.sheet)}. The covariates are only "
            f"those that you name, and {EVERY_COLUMN!r} names every column."
        )
    options, notes = with_every_column(options, source.sheet)
    options = options.changed(
        feature_scores=options.feature_scores or ("linear" if features.counted_allele else "deciles")
    )

    # Any numbers will do for a response, if they follow nothing.
    sheet[ANY_RESPONSE] = np.where(partners >= 0, np.random.default_rng(0).normal(size=len(partners)), np.nan)
    joined = replace(features, sheet=sheet, disputed=source.disputed, missing_words=source.missing_words)
    screen = make_plan(joined, options.as_screen())
    (cohort,), windows = screen.cohorts, windows_for(features, responses, options.window, warnings)
    # With Bonferroni's correction, a p-value over 1 / features says nothing of its response.
    level = max(options.keep_p, 1 / features.matrix.shape[0])
    model = PairModel(cohort.model.covariates, options.feature_scores == "linear", options.keep_p, level)
    warnings += notes + list(map(_without_subjects, screen.warnings)) + _cautions(features, responses)
    variables = [row for row in screen.usage.table() if row["role"] != "response"]
    return PairPlan(
        features, responses, options, cohort.preparation, Preparation(partners[cohort.preparation.samples]), model,
        cohort.design, windows, warnings, variables, sheet_checksum(source.sheet, named_columns(options.model_dump())),
    )  # fmt: skip


def _partners(features: Dataset, responses: Dataset) -> tuple[Ints, list[str]]:
    """For each of the features' samples its place among the responses', or -1."""
    ours, theirs = features.sample_ids.tolist(), responses.sample_ids.tolist()
    both = f"The features have {examples(sorted(ours))}, and the responses have {examples(sorted(theirs))}."
    try:
        match = match_samples(Ids(ours), {"sample": theirs}, "sample")
    except NoMatchError:
        raise InputError(
            f"The features and the responses have no sample in common. {both} Make the ids the same in both."
        ) from None
    if match.has_repeated_rows or match.n_shared_rows:
        raise InputError(f"The samples do not pair up one to one. {both} Make the ids the same in both.")
    partners, warnings = np.full(len(ours), -1), []
    partners[list(match.rows)] = [rows[0] for rows in match.rows.values()]
    if match.rule:
        altered = (f"{ours[k]} = {theirs[row]}" for k, (row,) in match.rows.items() if ours[k] != theirs[row])
        warnings.append(f"The two matrices' sample ids matched only {match.rule}: {examples(altered, 3)}.")
    unpaired = {
        "features": features.sample_ids[partners < 0].tolist(),
        "responses": np.delete(responses.sample_ids, partners[partners >= 0]).tolist(),
    }
    for side, ids in unpaired.items():
        if ids:
            warnings.append(f"Left out {counted(len(ids), 'sample')} that only the {side} have: {examples(ids)}.")
    return partners, warnings


def _moved(column: Array, partners: Ints) -> Array:
    moved = column[partners]
    moved[partners < 0] = "" if is_text(column) else np.nan
    return moved


def _without_subjects(warning: str) -> str:
    """A screen has an option for repeated samples, and pairs do not."""
    finding, is_of_subjects, _ = warning.partition(" If equal values mark one subject")
    return finding + f"{is_of_subjects}, keep one sample of each." * bool(is_of_subjects)


def _are_counts(dataset: Dataset) -> bool:
    # Genotypes in memory are whole numbers too, and are not worth a pass over them all.
    return bool((next(dataset.matrix.strips()) > 2).any()) and dataset.looks_like_counts


def _cautions(features: Dataset, responses: Dataset) -> list[str]:
    found = [
        f"The {side} look like raw counts. Depth can make unrelated pairs significant, so normalise them first."
        for side, dataset in (("features", features), ("responses", responses))
        if _are_counts(dataset)
    ]
    if responses.counted_allele and not features.counted_allele:
        found.append("The responses are genotypes, and the features are not. In QTL mapping it is the other way round.")
    firsts = [one.feature_ids[:100].tolist() for one in (features, responses)]
    if firsts[0] == firsts[1] and features.get_checksum() == responses.get_checksum():
        found.append("Both sides are the same matrix, so each response's best feature is itself, and all are selected.")
    return found
