"""From a column and the options to a response: which samples it has, its kind, and its numbers."""

import re
from dataclasses import dataclass, field

import numpy as np

from cpcscreen.engine.kernels.responses.kinds import (
    GROUPS,
    INTERACTIONS,
    KINDS,
    NUMBER,
    TIME,
    TWO_GROUPS,
    Kind,
    Phenotype,
    straight,
)
from cpcscreen.engine.planning.options import Analysis
from cpcscreen.engine.planning.times import refuse_text
from cpcscreen.engine.planning.variables import Variable, is_equal, labels_of, require_no_doubt
from cpcscreen.storage.arrays import Array, Bools, Floats
from cpcscreen.storage.doubts import rival_spellings
from cpcscreen.storage.errors import InputError, counted, examples, quoted, suggestion
from cpcscreen.storage.sheet import as_label, is_text

_BASELINE = re.compile(r"(?i)^(control|ctrl|healthy|normal|unaffected|non|not|no\b|hc$|wt$)")
MOST_GROUPS = 100
_MOST_RANKED_GROUPS = 1000
EVENT_CODES = {"1": True, "true": True, "0": False, "false": False}


@dataclass
class Question:
    """What one ranking is about. `contrast` holds the samples of each value that was named, by its label."""

    name: str
    variable: Variable
    contrast: dict[str, Bools] = field(default_factory=dict)

    @property
    def labels(self) -> Array:
        """What is compared: the values, or under a contrast whether a sample is in its first group."""
        return next(iter(self.contrast.values()), self.variable.values)

    @property
    def is_answered(self) -> Bools:
        """Which samples can take part."""
        if len(self.contrast) == 2:
            return np.asarray(np.any(list(self.contrast.values()), axis=0))
        return self.variable.is_known


@dataclass
class Interaction:
    """Its two variables and the covariates' columns, on the samples. What is tested may have a row a subject."""

    main: "Response"
    modifier: "Response"
    covariates: Floats
    # The one of the two that each subject's change is across, if changes are tested.
    across: "Response | None" = None

    @property
    def names(self) -> dict[str, str]:
        main, modifier = self.main, self.modifier
        theirs, ours = ([group_name(one.column, group) for group in one.groups] for one in (modifier, main))
        return {
            "response": main.column,
            "modifier": modifier.column,
            "measure": "difference" if ours else "slope",
            "contrast": " against ".join(reversed(ours)) or f"for one standard deviation of {main.column}",
        } | ({"first": theirs[-1], "second": theirs[0]} if theirs else {})


def group_name(column: str, group: str) -> str:
    """A group such as `1` or `yes` means nothing by itself."""
    is_bare = (
        group.lower() in ("true", "false", "yes", "no", "y", "n") or group.lstrip("-").replace(".", "", 1).isdigit()
    )
    return f"{column} = {group}" if is_bare else group


@dataclass
class Response:
    """A question on the samples that are used. `groups` has the labels of `column`, by their codes in the phenotype."""

    name: str
    column: str
    phenotype: Phenotype
    groups: list[str]
    # The covariates that its model has as splines.
    curved: list[str] = field(default_factory=list)
    interaction: Interaction | None = None

    @property
    def kind(self) -> Kind:
        """That of the question, and so of its words. Subjects' changes are tested as another."""
        return INTERACTIONS[self.interaction.modifier.kind] if self.interaction else self.phenotype.kind

    @property
    def title(self) -> str:
        """To begin a sentence."""
        other = f"The interaction of {quoted(self.interaction.modifier.column)} with" if self.interaction else ""
        return f"{other or 'The response'} {quoted(self.name)}"

    @property
    def values(self) -> Floats:
        return np.asarray(self.phenotype.outcome[0])

    @property
    def names(self) -> dict[str, str]:
        """For the words of its kind."""
        if self.interaction:
            return self.interaction.names
        return {"response": self.column} | ({"first": self.groups[-1], "second": self.groups[0]} if self.groups else {})

    def effect_words(self, fit: str, transform: str) -> str:
        is_of_logs = transform == "counts" and self.interaction and self.interaction.across
        return self.kind.effect_words(self.names, fit, "log2" if is_of_logs else transform)


def questions_for(options: Analysis, variables: dict[str, Variable], usable: Bools) -> list[Question]:
    if not options.each_group:
        return [Question(name, variables[name], _contrast(variables[name], options)) for name in options.response]
    variable = variables[options.response[0]]
    distinct, codes = np.unique(variable.values, return_inverse=True)
    sizes = np.bincount(codes[usable & variable.is_known], minlength=len(distinct))
    groups = {code: as_label(value) for code, value in enumerate(distinct.tolist()) if sizes[code]}
    if not 2 <= len(groups) <= _MOST_RANKED_GROUPS:
        raise InputError(
            f"each_group takes from 2 to {_MOST_RANKED_GROUPS:,} groups, and {quoted(variable.name)} has "
            f"{counted(len(groups), 'value')} in the samples used."
        )
    _require_no_lone_group(variable.name, list(groups.values()), sizes[sizes > 0].tolist(), "sample")
    return [Question(label, variable, {label: codes == code}) for code, label in groups.items()]


def _contrast(variable: Variable, options: Analysis) -> dict[str, Bools]:
    groups = [_samples_with(variable.name, variable.values, value, "contrast") for value in options.contrast]
    contrast = {as_label(variable.values[members][:1].tolist()[0]): members for members in groups}
    if len(contrast) < len(groups):
        raise InputError(f"contrast names {examples(contrast)} twice. For that group against the rest, name it once.")
    return contrast


def _samples_with(name: str, column: Array, value: str | bool | float, option: str) -> Bools:
    if not (members := is_equal(column, value)).any():
        labels, label = labels_of(column), as_label(value)
        raise InputError(
            f"{option} names {quoted(label)}, which no sample has in {quoted(name)}."
            f"{suggestion(label, labels, every=True)} It holds {examples(labels, 10)}."
        )
    return members


def events_in(column: Array, options: Analysis, usable: Bools, warnings: list[str]) -> Bools:
    name, labels = options.event or "", labels_of(column[usable])
    if options.event_value is not None:
        events = _samples_with(name, column, options.event_value, "event_value")
        if set(rivals := rival_spellings(column[usable])) & set(labels_of(column[events])):
            raise InputError(f"The event column {quoted(name)} has codes that are spelled alike: {examples(rivals)}.")
        if len(others := labels_of(column[usable & ~events])) > 1:
            warnings.append(f"In {quoted(name)}, all of {examples(others, 10)} count as censored.")
        return events
    if any(label.lower() not in EVENT_CODES for label in labels):
        raise InputError(
            f"The event column {quoted(name)} holds {examples(labels, 10)}, and not just 0 and 1 or true and false. "
            "Name the code that means the event in `event_value`."
        )
    codes = [label for label in labels_of(column) if EVENT_CODES.get(label.lower())]
    return np.asarray(np.any([np.zeros(len(column), bool), *(is_equal(column, code) for code in codes)], axis=0))


def read_response(
    question: Question,
    kept: Array,
    events: Bools | None,
    subjects: Array | None,
    options: Analysis,
    warnings: list[str],
) -> Response:
    variable, name = question.variable, question.variable.name
    # A group that is spelled in two ways must not slip into the rest, nor out of a contrast.
    is_whole = options.contrast or len(kept) == np.count_nonzero(variable.is_known)
    require_no_doubt(variable if is_whole else Variable(name, variable.values[kept]), options)
    if question.contrast:
        first, *second = question.contrast
        groups = [second[0] if second else "the rest", first]
        phenotype = straight(TWO_GROUPS, question.contrast[first][kept])
    else:
        values = variable.values[kept]
        phenotype, groups = _recognised(name, values, None if events is None else events[kept], options, warnings)
    if subjects is not None:
        phenotype = with_subjects(phenotype, subjects[kept], options)
    if question.contrast or ("groups" in options.declared_method.takes and len(groups) > 1):
        _require_members(name, phenotype, groups)
    return Response(question.name, name, phenotype, groups)


def _recognised(
    name: str, values: Array, events: Bools | None, options: Analysis, warnings: list[str]
) -> tuple[Phenotype, list[str]]:
    takes_groups, distinct = "groups" in options.declared_method.takes, np.unique(values)
    is_groups = is_text(values) or (takes_groups and name in options.categorical)
    kind = next(kind for kind in KINDS.values() if kind.recognises(events is not None, is_groups, len(distinct)))
    if events is not None:
        _require_times(name, values, events, options)
        return straight(TIME, np.array([values, events])), []
    if kind is NUMBER:
        return straight(kind, values), []
    groups = labels_of(distinct)
    if kind is GROUPS and not takes_groups:
        raise InputError(
            f"The response {quoted(name)} is text with {len(groups)} values ({examples(groups)}), which have no order. "
            f"Use method=composite for any difference among them, or give {options.method} a `contrast`."
        )
    if len(groups) > MOST_GROUPS:
        raise InputError(
            f"The response {quoted(name)} has {len(groups):,} groups, and at most {MOST_GROUPS} can be compared."
        )
    if not takes_groups and not is_text(values):
        return straight(kind, values), groups
    if not takes_groups and len(groups) == 2:
        warnings.append(
            f"The response {quoted(name)} is coded 0 for {quoted(groups[0])} and 1 for {quoted(groups[1])}."
        )
    if options.feature_scores == "linear" and len(groups) == 2 and _BASELINE.search(groups[1]):
        warnings.append(
            f"The effect is the log odds of {quoted(groups[1])}, so a risk allele has a negative one. For the odds of "
            f"{quoted(groups[0])}, name that first in `contrast`."
        )
    return straight(kind, np.unique(values, return_inverse=True)[1]), groups


def _require_times(name: str, times: Array, events: Bools, options: Analysis) -> None:
    if is_text(times):
        raise refuse_text(name, times)
    parts = "".join(f", with {quoted(other)}," for other in (options.follow_up, options.start) if other)
    if len(wrong := times[(times < 0) | np.isinf(times)]):
        raise InputError(
            f"The time {quoted(name)}{parts} is negative or infinite in {counted(len(wrong), 'sample')}: "
            f"{examples(labels_of(wrong))}. Correct those, or mark them as missing."
        )
    if not events.any():
        raise InputError(
            f"There are no events: {quoted(options.event)} says that all {len(times)} times used are censored."
        )
    if events[times >= times[events].min()].all() and np.ptp(times[events]) == 0:
        raise InputError(f"All the events in {quoted(name)} are at one time, and no sample is known to outlast it.")


def with_subjects(phenotype: Phenotype, column: Array, options: Analysis) -> Phenotype:
    _, firsts, codes = np.unique(column, return_index=True, return_inverse=True)
    varies = bool((phenotype.outcome != phenotype.outcome[:, firsts[codes]]).any())
    if len(firsts) == 1:
        raise InputError(
            f"All the samples used are from one subject, {examples(labels_of(column))} in {quoted(options.subject)}. "
            "A test across subjects needs several. For this one alone, leave out `subject`."
        )
    if not varies and len(firsts) <= (spare := options.declared_method.spare_samples):
        raise InputError(
            f"The response is the same within each subject, so only the {len(firsts)} subjects in "
            f"{quoted(options.subject)} count as samples, and a test needs {spare + 1}."
        )
    return phenotype._replace(subjects=codes.astype(np.int64), varies_in_subjects=varies)


def _require_members(name: str, phenotype: Phenotype, groups: list[str]) -> None:
    codes, noun = phenotype.outcome[0].astype(np.int64), "sample"
    if phenotype.subjects is not None and phenotype.is_of_subjects:
        codes, noun = codes[np.unique(phenotype.subjects, return_index=True)[1]], "subject"
    sizes = np.bincount(codes, minlength=len(groups)).tolist()
    if empty := [group for group, size in zip(groups, sizes, strict=True) if not size]:
        raise InputError(
            f"In {quoted(name)}, no sample is left in {examples(empty)}. Check `where`, and the covariates for gaps."
        )
    _require_no_lone_group(name, groups, sizes, noun)


def _require_no_lone_group(name: str, groups: list[str], sizes: list[int], noun: str) -> None:
    if lone := [group for group, size in zip(groups, sizes, strict=True) if size == 1]:
        raise InputError(
            f"In {quoted(name)}, there is only one {noun} in {examples(lone, 10)}, and a group of one cannot be "
            "compared. Keep the other groups with `where`, or name two in `contrast`."
        )
