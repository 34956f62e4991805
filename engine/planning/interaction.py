"""With the option `interaction`: from the response and that column, the modifier, to what is tested.

As a rule that is their product, with both among the covariates. Where each subject was measured in both groups of
one, and has a single value of the other, each subject's change is a sample, and the other is the response.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cpcscreen.engine.kernels.numerics.far_values import standardised
from cpcscreen.engine.kernels.responses.kinds import GROUPS, INTERACTIONS, NUMBER, Phenotype, straight
from cpcscreen.engine.kernels.responses.subjects import Subjects, changes
from cpcscreen.engine.planning.options import Analysis
from cpcscreen.engine.planning.responses import (
    MOST_GROUPS,
    Interaction,
    Question,
    Response,
    read_response,
    with_subjects,
)
from cpcscreen.engine.planning.study import Study
from cpcscreen.engine.planning.variables import Variable, covariate_columns, labels_of
from cpcscreen.storage.arrays import Array, Floats, Ints
from cpcscreen.storage.errors import InputError, counted, examples, quoted
from cpcscreen.storage.sheet import is_text

# Of the subjects. With fewer pairs, leaving out all the others would cost more than pairing gains.
_ENOUGH_PAIRS = 0.25


class Crossed(NamedTuple):
    """What takes the place of a cohort's response and covariates. `kept` says which of the covariates' values count."""

    response: Response
    covariates: list[Variable]
    kept: Ints
    # For `Preparation.sides`.
    sides: Ints | None = None


def _paired_variable(study: Study, question: Question, kept: Ints, least_share: float = _ENOUGH_PAIRS) -> int | None:
    """0 for the response and 1 for the modifier, if that one has two groups, and enough subjects are in both."""
    if not {"subject", "interaction"} <= set(study.marks) or not len(kept):
        return None
    counts = _values_a_subject(study, question, kept)[1]
    for which, values in enumerate((question.labels, study.marks["interaction"])):
        is_paired = np.mean(counts[which] == 2) > least_share and counts[1 - which].max() == 1
        if is_paired and len(np.unique(values[kept])) == 2:
            return which
    return None


def _values_a_subject(study: Study, question: Question, kept: Ints) -> tuple[Ints, list[Ints]]:
    """Each sample's subject, and how many values each subject has of the response and of the modifier."""
    subjects, *others = (
        np.unique(values[kept], return_inverse=True)[1]
        for values in (study.marks["subject"], question.labels, study.marks["interaction"])
    )
    return subjects, [np.bincount(np.unique([subjects, codes], axis=1)[0]) for codes in others]


def without_lone_sides(study: Study, question: Question, kept: Ints, options: Analysis, warnings: list[str]) -> Ints:
    if (which := _paired_variable(study, question, kept)) is None:
        if _paired_variable(study, question, kept, 0) is not None:
            warnings.append("Few subjects have a sample in both groups, so the test may have little power.")
        return kept
    subjects, counts = _values_a_subject(study, question, kept)
    is_whole = counts[which][subjects] == 2
    if lone := labels_of(study.marks["subject"][kept[~is_whole]]):
        across = quoted(options.interaction if which else question.variable.name)
        warnings.append(
            f"No change across {across} is known for {counted(len(lone), 'subject')} with only one of its two groups, "
            f"so the test is without them: {examples(lone, 10)}."
        )
    return np.asarray(kept[is_whole])


def read_interaction(main: Response, study: Study, kept: Ints, columns: Floats, options: Analysis) -> Interaction:
    name = options.interaction or ""
    if main.kind is GROUPS:
        raise InputError(
            f"An interaction needs a number or two groups as the response, and {quoted(main.column)} has "
            f"{len(main.groups)} groups. Name two of them in `contrast`."
        )
    if len(labels := labels_of(study.marks["interaction"][kept])) < 2:
        raise InputError(
            f"An interaction needs a column that varies, and {quoted(name)} has only {examples(labels)} here."
        )
    if len(labels) > MOST_GROUPS and (is_text(study.marks["interaction"]) or name in options.categorical):
        raise InputError(f"The interaction {quoted(name)} has {len(labels):,} groups, and may have {MOST_GROUPS}.")
    question = Question(name, Variable(name, study.marks["interaction"]))
    modifier = read_response(question, kept, None, study.marks.get("subject"), options, [])
    for one in (main, modifier):
        if np.isinf(one.values).any():
            raise InputError(f"{quoted(one.column)} has infinite values, which an interaction cannot take.")
    _require_full_cells(main, modifier)
    return Interaction(main, modifier, columns)


def _require_full_cells(main: Response, modifier: Response) -> None:
    subjects = main.phenotype.subjects
    units, noun = (np.arange(len(main.values)), "sample") if subjects is None else (subjects, "subject")
    for one, other in ((modifier, main), (main, modifier)):
        for code, group in enumerate(one.groups):
            is_in = one.values == code
            distinct = np.unique([units[is_in], other.values[is_in]], axis=1)[1]
            sizes = np.bincount(distinct.astype(np.int64), minlength=len(other.groups)) if other.groups else None
            if sizes is not None and sizes.min() < 2:
                lack = f"has {counted(int(sizes.min()), noun)} of {quoted(other.groups[sizes.argmin()])} in"
            elif np.ptp(distinct) == 0:
                lack = "has only one value of"
            else:
                continue
            raise InputError(
                f"The group {quoted(group)} of {quoted(one.column)} {lack} {quoted(other.column)}, so the effects "
                "cannot be compared. An interaction needs two or more in every combination."
            )


def grouped_columns(interaction: Interaction) -> list[Floats]:
    return [one.values for one in (interaction.main, interaction.modifier) if one.groups]


def cells_of(interaction: Interaction) -> Phenotype:
    """The groups within which counts are expected to be alike, or failing any, the response."""
    if not (grouped := grouped_columns(interaction)):
        return interaction.main.phenotype
    return straight(GROUPS, np.unique(grouped, axis=1, return_inverse=True)[1])


def crossed(
    interaction: Interaction,
    question: Question,
    covariates: list[Variable],
    kept: Ints,
    study: Study,
    options: Analysis,
) -> Crossed:
    if (paired := _paired_variable(study, question, kept)) is not None:
        return _as_changes(interaction, paired, covariates, kept, options)
    main, modifier = interaction.main, interaction.modifier
    scaled = standardised if options.declared_method.ranks_features else _in_standard_deviations
    outcome = np.array([scaled(one.values) if one.kind is NUMBER else one.values for one in (modifier, main)])
    phenotype = straight(INTERACTIONS[modifier.kind], outcome)
    if "subject" in study.marks:
        phenotype = with_subjects(phenotype, study.marks["subject"][kept], options)
    (own := np.full(len(study.usable), np.nan))[kept] = main.values
    added = [Variable(main.column, own), Variable(modifier.column, study.marks["interaction"])]
    added = [one for one in added if one.name not in options.covariates]
    response = replace(modifier, name=main.name, phenotype=phenotype, interaction=interaction)
    return Crossed(response, [*added, *covariates], kept)


def _in_standard_deviations(values: Floats) -> Floats:
    shares = (values - values.min()) / np.ptp(values)
    return np.asarray((shares - shares.mean()) / shares.std(ddof=1))


def _as_changes(
    interaction: Interaction, paired: int, covariates: list[Variable], kept: Ints, options: Analysis
) -> Crossed:
    """A covariate that varies within subjects gives its change, and any other its value."""
    across, between = (interaction.main, interaction.modifier)[:: -1 if paired else 1]
    codes = np.asarray(across.phenotype.subjects)
    subjects, sides = Subjects(codes), 2 * codes + across.values.astype(np.int64)

    def of_subjects(column: Floats) -> Array:
        (firsts,) = subjects.firsts(column[None])
        return np.asarray(firsts if (column == firsts[codes]).all() else changes(column[None], sides)[0])

    used = [one for one in covariates if one.name not in (options.subject, options.interaction)]
    columns = {name: column for one in used for name, column in covariate_columns(one, kept, options).items()}
    phenotype = straight(between.kind, of_subjects(between.values))
    response = replace(between, name=interaction.main.name, phenotype=phenotype)
    response.interaction = replace(interaction, across=across)
    variables = [Variable(name, of_subjects(column)) for name, column in columns.items()]
    return Crossed(response, variables, np.arange(len(subjects)), sides)
