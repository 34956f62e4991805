"""Whether the features that one study selects behave alike in another, where they need not be selected again."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from cpcscreen.engine.analyses.findings import Wording
from cpcscreen.engine.screening.ranking import p_values
from cpcscreen.engine.screening.result_view import ResultView
from cpcscreen.storage.arrays import Array, Bools, Floats, Ints
from cpcscreen.storage.dataset import take
from cpcscreen.storage.errors import InputError, counted, examples
from cpcscreen.storage.stores.feature_spool import ORIGINAL_ID
from cpcscreen.storage.texts import as_arrow, places_in

LEVEL = 0.05
# Of the features that are not selected: to find their shares, and to draw.
_ENOUGH_OTHERS, _MOST_OTHERS = 50_000, 4000

Study = tuple[ResultView, int]


@dataclass(frozen=True)
class Replication:
    """Of the first study's `n_selected` features, the second has tested `n_tested`.

    There, `n_same_sign` keep their sign, and `n_confirmed` of those have p < 0.05. The two `expected_` counts are what
    chance would give. `verdict` says it all in words, and `table` has each feature's numbers in both studies.
    """

    n_selected: int
    n_tested: int
    n_same_sign: int
    n_confirmed: int
    expected_same_sign: float
    expected_confirmed: float
    verdict: str
    table: pd.DataFrame
    warnings: list[str]


@dataclass(frozen=True)
class Compared:
    """With what a figure needs too: the effects of some features that were not selected, and the words of its axes."""

    replication: Replication
    others: Floats = field(repr=False)
    axes: list[str]


def compare_studies(first: Study, second: Study) -> Compared:
    wordings, warnings = [_wording(first), _wording(second)], list[str]()
    if second[0].is_conditioned:
        raise InputError("The second study must test each feature by itself, and its method is a joint one.")
    if not (n_selected := first[0].threshold(first[1]).n_selected):
        raise InputError("The first study selects nothing, so there is nothing to look for in the second.")
    if first[0].is_conditioned:
        warnings.append(
            "The first study's signs are given its other picks, and the second's are for each feature by itself. "
            "Where picks go together, a true one can differ in sign. Adjust the second study for the others to check."
        )
    ours, theirs = _shared_places(first, second, warnings)
    turn = _turn(wordings, warnings)
    by = "effect" if all("effect" in results.data.rankings for results, _ in (first, second)) else "rho"
    sizes = np.array([_column(first, by, ours), turn * _column(second, by, theirs)])
    is_same = _column(first, "rho", ours) * turn * _column(second, "rho", theirs) > 0
    p_second, is_selected = p_values(_column(second, "neg_log10_p", theirs)), _column(first, "selected", ours)
    is_confirmed, places = is_same & (p_second < LEVEL), ours[is_selected]
    if len(places) < n_selected and any(ORIGINAL_ID in results.data.annotations for results, _ in (first, second)):
        warnings.append("An id that occurs twice in either study cannot be matched, and was left out.")
    if not (n_tested := len(places)):
        raise InputError(
            f"None of the {counted(n_selected, 'feature')} that the first study selects has a match among those that "
            "the second has tested. " + " ".join(warnings)
        )
    table = {
        "feature": first[0].ids_at(first[1], places),
        "label": first[0].labels_at(first[1], places),
        f"{by}_first": sizes[0, is_selected],
        f"{by}_second": sizes[1, is_selected],
        "p_value_first": p_values(_column(first, "neg_log10_p", places)),
        "p_value_second": p_second[is_selected],
        "same_sign": is_same[is_selected],
        "confirmed": is_confirmed[is_selected],
    }
    counts = n_selected, n_tested, int(is_same[is_selected].sum()), int(is_confirmed[is_selected].sum())
    expected = n_tested / 2, n_tested * LEVEL / 2
    verdict = _verdict(first[0].noun, *counts, *expected) + _of_the_others(
        is_same[~is_selected], is_confirmed[~is_selected]
    )
    warnings += _shared_samples(first, second)
    others = sizes[:, ~is_selected][:, :: max(len(ours) // _MOST_OTHERS, 1)]
    axes = [wording.effect_axis if by == "effect" else "rho" for wording in (wordings[0], wordings[turn > 0])]
    return Compared(Replication(*counts, *expected, verdict, pd.DataFrame(table), warnings), others, axes)


def _column(study: Study, name: str, places: Ints) -> Array:
    return np.asarray(study[0].column(name, study[1])[places])


def _wording(study: Study) -> Wording:
    wording, method = Wording.of(*study), study[0].options.declared_method
    if not (method.has_test and method.is_signed):
        raise InputError(f"Replication needs signs and p-values, which the method {method.name} does not give.")
    if not wording.kind.is_signed:
        raise InputError("Replication needs signs, and a test of several groups has none. Compare two of them.")
    return wording


def _shared_places(first: Study, second: Study, warnings: list[str]) -> tuple[Ints, Ints]:
    """Of the features that both have tested, in the first one's order. Of very many unselected ones, only some."""
    rows = [results.column("row", one, slice(0, results.threshold(one).n_tested)) for results, one in (first, second)]
    is_wanted = np.arange(len(rows[0])) % max(len(rows[0]) // _ENOUGH_OTHERS, 1) == 0
    wanted = np.flatnonzero(is_wanted | first[0].column("selected", first[1], slice(0, len(is_wanted))))
    ids = as_arrow(take(first[0].data.feature_ids, rows[0][wanted])), as_arrow(second[0].data.feature_ids)
    # It ends in -1, so that -1, for no feature, maps to itself.
    (place_of := np.full(len(ids[1]) + 1, -1))[rows[1]] = np.arange(len(rows[1]))
    theirs = place_of[places_in(ids[1], ids[0])]
    if not len(ours := wanted[theirs >= 0]):
        raise InputError(
            f"The studies have no tested feature in common. The first has {examples(ids[0][:3].to_pylist())}, and the "
            f"second has {examples(ids[1][:3].to_pylist())}. They are matched by id."
        )
    is_single = ~_are_numbered(first[0], rows[0][ours])
    ours, theirs = ours[is_single], theirs[theirs >= 0][is_single]
    alleles = [_alleles(study[0], own) for study, own in ((first, rows[0][ours]), (second, rows[1][theirs]))]
    if alleles[0] is None or alleles[1] is None or (is_same := alleles[0] == alleles[1]).all():
        return ours, theirs
    warnings.append("The studies count different alleles of some variants, which were left out.")
    return ours[is_same], theirs[is_same]


def _are_numbered(results: ResultView, rows: Ints) -> Bools:
    """Repeated ids are numbered by their order in a file, so TP53#1 need not be the same feature in two."""
    if ORIGINAL_ID not in results.data.annotations:
        return np.zeros(len(rows), bool)
    ids, as_given = take(results.data.feature_ids, rows), take(results.annotation(ORIGINAL_ID), rows)
    return np.asarray(np.strings.startswith(ids, np.strings.add(as_given, "#")))


def _alleles(results: ResultView, rows: Ints) -> Any:
    name = results.data.attributes.get("counted_allele")
    return None if name is None else take(results.annotation(name), rows)


def _turn(wordings: list[Wording], warnings: list[str]) -> int:
    """-1 if the second study compares the same two groups the other way round."""
    ours, theirs = (_comparisons(one.names) for one in wordings)
    if ours != theirs and list(map(sorted, ours)) == list(map(sorted, theirs)):
        if sum(one != other for one, other in zip(ours, theirs, strict=True)) == 2:
            return 1
        warnings.append("The second study compares the groups the other way round, so its signs were turned.")
        return -1
    if (meanings := [one.directions[0] for one in wordings])[0] != meanings[1]:
        warnings.append(
            f"A positive sign is for features {meanings[0]} in the first study, and {meanings[1]} in the second. "
            "Check that those mean the same."
        )
    return 1


def _comparisons(names: dict[str, str]) -> list[list[str]]:
    """An interaction has two: of the modifier's groups, and of the response's."""
    groups = [names["first"], names["second"]] if "first" in names else [names["modifier"]]
    return [groups, names.get("contrast", "").split(" against ")]


def _shared_samples(first: Study, second: Study) -> list[str]:
    if first[0].checksums["dataset_checksum"] != second[0].checksums["dataset_checksum"]:
        return []
    count = int(np.count_nonzero(first[0].data.sample_used[:][first[1]] & second[0].data.sample_used[:][second[1]]))
    return [f"The two share {counted(count, 'sample')}, so their agreement is no replication."] * bool(count)


def _verdict(noun: str, n_selected: int, n_tested: int, n_same: int, n_confirmed: int, *expected: float) -> str:
    tested = f" The second has a tested match for {n_tested:,} of them." * (n_tested < n_selected)
    same, confirmed = (f"{count:,.0f}" if count >= 10 else f"{count:.2g}" for count in expected)
    return (
        f"The first study selects {counted(n_selected, noun)}.{tested} In the second, {n_same:,} "
        f"{'keeps its' if n_same == 1 else 'keep their'} sign, where chance would give {same}. Of those, "
        f"{n_confirmed:,} also {'has' if n_confirmed == 1 else 'have'} p < {LEVEL}, where chance would give "
        f"{confirmed}."
    )


def _of_the_others(is_same: Array, is_confirmed: Array) -> str:
    if not len(is_same):
        return ""
    return (
        f" Of those that the first does not select, {is_same.mean():.0%} keep their sign, and "
        f"{is_confirmed.mean():.0%} also reach that p."
    )
