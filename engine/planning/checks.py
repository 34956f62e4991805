"""Checks of the variables that a job uses. Each warns or refuses, and names the cure. To add one, put it in CHECKS.

They are made here and not when a file is read, because a variable's role says what its values should be like.
"""

import re
from collections.abc import Callable, Iterator

import numpy as np

from cpcscreen.engine.planning.responses import EVENT_CODES
from cpcscreen.engine.planning.times import holds_times
from cpcscreen.engine.planning.usage import Usage
from cpcscreen.engine.planning.variables import labels_of
from cpcscreen.storage.arrays import Array
from cpcscreen.storage.doubts import missing_as_group_warning
from cpcscreen.storage.errors import InputError, counted, examples, quoted
from cpcscreen.storage.readers.vocabulary import words
from cpcscreen.storage.sheet import (
    AS_WRITTEN,
    as_label,
    is_missing,
    is_missing_code,
    is_text,
    names_phenotype,
    names_subjects,
)

_TIME = re.compile(
    r"time|surv|follow|\b(os|pfs|dfs|rfs|dss|dmfs|efs|pfi|dfi|ttp|fu|days?|weeks?|months?|years?|duration)\b"
)
_EVENT = re.compile(r"event|status|dead|death|died|deceased|alive|vital|cens|relaps|recur|metasta|progress")
_NO_EVENT = re.compile(r"\bcens|alive|living|\bsurviv(ed|or)\b")
# Whole numbers under such a name have an order.
_ORDERED = re.compile(
    r"grade|stage|score|dos(e|age)|\bcounts?\b|nodes|severity|level|rank|size|conc|number of|"
    r"\b(n|num|age|t|ecog|parity)\b|\b(time|hour|day|week|month|year|passage|generation)s?\b"
)
_BATCH = re.compile(r"\b(batch|site|cent(er|re)|plate|run|lane|chip|slide|cluster|cage|hospital|lab|operator)")
_NUMBERS_REPLICATES = re.compile(r"rep|lane|index|order|position|well|row|col|\b(n|no|number)\b")
# A word for a missing value names a group where it keeps such company.
_COMPANY = {
    "null": {"wt", "het", "ko", "wildtype", "wild-type", "wild type", "heterozygous", "+/+", "+/-", "flox", "cko"},
    "na": {"eu", "sa", "af", "oc", "emea", "apac", "latam", "ca", "mg", "cl", "li"},
}
_LARGEST_CODE = 30
_MOST_SAMPLES_PAIRED = 5000


def _time_lacking_with_the_event(usage: Usage) -> Iterator[str]:
    """As in TCGA, where only the dead have `days_to_death`."""
    if usage.events is None:
        return
    (time,), event = usage.with_role("time"), usage.options.event
    is_known, lacks = usage.chosen & ~is_missing(usage.study.marks["event"]), is_missing(time.values)
    for had_event in (False, True):
        ours, theirs = is_known & (usage.events == had_event), is_known & (usage.events != had_event)
        if ours.sum() < 3 or not theirs.any() or lacks[ours].mean() < 0.5 + 0.5 * lacks[theirs].mean():
            continue
        fill = [
            name
            for name, column in usage.unused_columns()
            if _TIME.search(_words(name)) and (~is_missing(column))[ours & lacks].mean() > 0.8 and holds_times(column)
        ]
        fill.sort(key=lambda name: not re.search("follow|last|contact|death|event", _words(name)))
        other = examples(fill, 3) or "another column"
        cure = f"If their times are in {other}, name that in `follow_up`."
        if had_event:
            cure = (
                f"If their times are in {other}, make that the response, and name {quoted(time.name)} in `follow_up`."
            )
        problem = (
            f"{quoted(time.name)} is missing in {int(lacks[ours].sum()):,} of the {int(ours.sum()):,} samples that "
            f"{quoted(event)} says {'had the event' if had_event else 'are censored'}. Leaving them out "
            f"distorts the result. {cure}"
        )
        if lacks[ours].all():
            raise InputError(problem)
        yield problem


def _group_taken_as_missing(usage: Usage) -> Iterator[str]:
    for one in usage.with_role("response", "interaction", "covariate"):
        labels = {label.casefold() for label in labels_of(one.values)} if is_text(one.values) else None
        for word, is_declared in usage.dataset.missing_words.get(one.name, {}).items():
            if labels is None or is_declared or word.casefold() not in _COMPANY:
                continue
            problem = (
                f"In {quoted(one.name)}, {quoted(word)} was taken as missing, but may name a group. If it does, import "
                "with it in `not_missing`. If not, name it in `sheet_missing_values`."
            )
            has_company = _keeps_company(word, labels)
            # R writes NA and databases write NULL, even among genotypes.
            if has_company and word in ("Null", "null") and one.role == "response" and not usage.options.contrast:
                raise InputError(problem)
            if (
                word in ("Null", "Na")
                or (word == "null" and "genotype" in one.name.lower())
                or (has_company and (word != "NA" or "eu" in labels))
            ):
                yield problem


def _keeps_company(word: str, labels: set[str]) -> bool:
    return not labels.isdisjoint(_COMPANY.get(word.casefold(), ()))


def _group_that_vanishes(usage: Usage) -> Iterator[str]:
    for one in usage.with_role("response"):
        is_groups = is_text(one.values) or one.name in usage.options.categorical
        if usage.options.contrast or not is_groups or not usage.study.needed:
            continue
        labels = one.values[usage.chosen & ~is_missing(one.values)]
        for label in set(labels.tolist()) - set(one.values[usage.study.usable].tolist()):
            members = usage.chosen & (one.values == label)
            lacking = [name for name, column in usage.study.needed.items() if is_missing(column)[members].any()]
            if members.sum() > 1:
                yield (
                    f"All {int(members.sum()):,} samples of {quoted(as_label(label))} in {quoted(one.name)} were left "
                    f"out, because they lack {examples(lacking)}. To compare that group too, fill those gaps or drop "
                    "that column from `covariates`."
                )


def _code_for_a_missing_value(usage: Usage) -> Iterator[str]:
    for one in usage.with_role("response", "time", "follow_up", "start", "interaction", "covariate", "event"):
        if is_text(one.values) or one.is_feature:
            continue
        distinct = np.unique(one.values[usage.used & np.isfinite(one.values)])
        codes = [value for value in {*distinct[:2].tolist(), *distinct[-2:].tolist()} if is_missing_code(value)]
        if len(rest := distinct[~np.isin(distinct, codes)]) < 2:
            continue
        spread = rest[-1] - rest[0]
        far = [code for code in codes if max(rest[0] - code, code - rest[-1]) > spread or code < -1 < 0 <= rest[0]]
        if far:
            yield (
                f"{quoted(one.name)} runs from {rest[0]:.4g} to {rest[-1]:.4g}, but for {examples(map(as_label, far))} "
                f"in {counted(int(np.isin(one.values[usage.used], far).sum()), 'sample')}. If that stands for a "
                "missing value, import with it in `sheet_missing_values`."
            )


def _word_for_a_missing_value(usage: Usage) -> Iterator[str]:
    for one in usage.with_role("response", "interaction", "covariate", "event"):
        if one.name not in usage.options.factors:
            values = one.values[usage.used]
            labels = labels_of(values) if is_text(values) else []
            # Those that the check above has asked the user to keep.
            folded = {label.casefold() for label in labels}
            kept = [word for word in labels if word == "Null" or _keeps_company(word, folded)]
            yield from missing_as_group_warning(one.name, values[~np.isin(values, kept)] if kept else values)


def _numbered_groups(usage: Usage) -> Iterator[str]:
    options = usage.options
    for one in usage.with_role("response", "interaction", "covariate"):
        is_batch = bool(_BATCH.search(name := _words(one.name))) and not re.search("order|size|count", name)
        is_settled = one.name in [*options.factors, *options.smooth] or (_ORDERED.search(name) and not is_batch)
        if is_text(one.values) or one.is_feature or is_settled or (one.role == "response" and usage.compares_groups):
            continue
        distinct = np.unique(values := one.values[usage.used & ~np.isnan(one.values)])
        are_codes = 2 < len(distinct) <= len(values) / 2 and (distinct == np.floor(distinct)).all()
        # A count has a tail of rare values. Batches are numbered with hardly a gap.
        if are_codes and (is_batch or 0 <= distinct[0] <= distinct[-1] <= min(_LARGEST_CODE, 2 * len(distinct))):
            method = (
                "" if one.role == "covariate" or "groups" in options.declared_method.takes else ", with method=auto"
            )
            yield (
                f"{quoted(one.name)} holds just {len(distinct)} whole numbers from {distinct[0]:g} to "
                f"{distinct[-1]:g}, and was taken as a quantity. If they number groups, such as batches, "
                f"name it in `categorical`{method}."
            )


def _labels_that_merge(usage: Usage) -> Iterator[str]:
    options = usage.options
    for one in usage.with_role("response", "interaction", "covariate", "filter"):
        is_groups = one.name in options.factors or one.role == "filter"
        is_groups |= one.role == "response" and usage.compares_groups
        if is_groups and (written := one.name + AS_WRITTEN) in usage.dataset.sheet and not is_text(one.values):
            yield (
                f"In {quoted(one.name)}, labels such as 1.1 and 1.10 are one number, and so one group. If they are "
                f"different groups, use the column {quoted(written)} in its place."
            )


def _event_that_means_none(usage: Usage) -> Iterator[str]:
    event = usage.options.event
    if event is not None and usage.options.event_value is None and _NO_EVENT.search(_words(event)):
        yield (
            f"1 or true in {quoted(event)} was taken as the event, though its name suggests the opposite. "
            "Say which code means the event in `event_value`."
        )


def _time_without_its_events(usage: Usage) -> Iterator[str]:
    """Judged by the columns' names, since the values of a time are like any others."""
    options = usage.options
    for time in usage.with_role("response")[:100]:
        own = _words(time.name).split()
        if is_text(time.values) or usage.compares_groups or not _TIME.search(" ".join(own)) or "age" in own:
            continue
        if len(np.unique(values := time.values[usage.used & ~np.isnan(time.values)])) < 3 or values.min() < 0:
            continue
        # As `OS` is to `OS.time`.
        alike = [
            name for name in usage.dataset.sheet if _EVENT.search(_words(name)) or set(_words(name).split()) <= set(own)
        ]
        alike.sort(key=lambda name: (-len(set(own).intersection(_words(name).split())), "status" in _words(name)))
        codes = {name: labels_of(usage.dataset.sheet[name][:]) for name in alike if name not in options.where}
        if events := [name for name, labels in codes.items() if len(labels) == 2]:
            is_plain = all(label.lower() in EVENT_CODES for label in codes[events[0]])
            is_plain = is_plain and not _NO_EVENT.search(_words(events[0]))
            yield (
                f"{quoted(time.name)} looks like a time to an event, which {' or '.join(map(quoted, events[:4]))} may "
                "mark. Every time was taken as complete, which is wrong if some are censored. If so, use "
                f"method=composite and name that column in `event`{'' if is_plain else ', with its `event_value`'}."
            )


def _two_times_for_a_subject(usage: Usage) -> Iterator[str]:
    if usage.events is None or "subject" not in usage.study.marks:
        return
    subjects, times = usage.study.marks["subject"][usage.used], usage.with_role("time")[0].values[usage.used]
    distinct, firsts, codes = np.unique(subjects, return_index=True, return_inverse=True)
    events = usage.events[usage.used]
    if len(odd := np.unique(codes[(times != times[firsts[codes]]) | (events != events[firsts[codes]])])):
        yield (
            f"In {quoted(usage.options.subject)}, the samples of {examples(map(as_label, distinct[odd].tolist()))} "
            "differ in their time or event, and each was taken with its own. A patient has one death, so if that is "
            "the event, correct the sheet."
        )


def _unused_subjects(usage: Usage) -> Iterator[str]:
    if usage.options.subject is not None:
        return
    is_small = usage.used.sum() <= _MOST_SAMPLES_PAIRED
    response = usage.study.questions[0].labels[usage.used]
    for name, column in usage.unused_columns(None if is_small else names_subjects):
        values = column[usage.used]
        if is_missing(values).mean() > 0.2 or name.endswith(AS_WRITTEN):
            continue
        sizes = np.unique(values[~is_missing(values)], return_counts=True)[1]
        is_named = names_subjects(name) and len(sizes) > 2 and sizes[sizes > 1].sum() >= 0.25 * len(values)
        if is_named or (_pairs(values, response) and not _NUMBERS_REPLICATES.search(_words(name))):
            yield (
                f"{quoted(name)} has {len(sizes):,} values among {len(values):,} samples, which were taken as "
                "independent. If equal values mark one subject, name that column in `subject`, with method=auto."
            )
            return


def _pairs(values: Array, response: Array) -> bool:
    """Whether each value occurs once in every group."""
    (subjects, ours), (groups, theirs) = (np.unique(one, return_inverse=True) for one in (values, response))
    is_full = len(subjects) * len(groups) == len(values) == len(np.unique(ours * len(groups) + theirs))
    return is_full and 1 < len(groups) <= 4 < len(subjects)


def _phenotypes_among_features(usage: Usage) -> Iterator[str]:
    named = [one.name for one in usage.variables if one.is_feature and names_phenotype(one.name)]
    ids, n_ids = usage.dataset.feature_ids, len(usage.dataset.feature_ids)
    ends = dict.fromkeys(ids[:30].tolist() + ids[max(n_ids - 30, 0) :].tolist()) if named else {}
    others = [name for name in ends if names_phenotype(name) and name not in {one.name for one in usage.variables}]
    if others and 3 * len(others) <= n_ids:
        yield (
            f"{quoted(named[0])} is among the features, and so are {examples(others)}, which were screened. If they "
            "describe the samples, move them to the sample sheet."
        )


def _words(name: str) -> str:
    return " ".join(word for word in words(name) if not word.isdigit())


CHECKS: tuple[Callable[[Usage], Iterator[str]], ...] = (
    _time_lacking_with_the_event,
    _group_taken_as_missing,
    _group_that_vanishes,
    _code_for_a_missing_value,
    _word_for_a_missing_value,
    _numbered_groups,
    _labels_that_merge,
    _event_that_means_none,
    _time_without_its_events,
    _two_times_for_a_subject,
    _unused_subjects,
    _phenotypes_among_features,
)


def check_variables(usage: Usage) -> list[str]:
    return [warning for check in CHECKS for warning in check(usage)]
