"""The rules by which two spellings of a sample's id are the same sample."""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from enum import IntEnum
from typing import Any, NamedTuple

_ALIGNMENT_FILE = re.compile(r"(?:.*[/\\])?(.+?)(?:[._]?aligned)?(?:\.sorted\w*)?(?:\.out)?\.(?:bam|sam|cram)")
_DATA_FILE = re.compile(
    r"(?:.*[/\\])?([^/\\]+?)\.(?:raw|mzml|mzxml|d|wiff|dia|fastq|fq|cel|idat|txt|tsv|csv|counts?|sf|h5)(?:\.gz)?"
)
_PUNCTUATION = re.compile(r"[^\w]")
# Not those of a fraction, as in a dose of 0.05.
_LEADING_ZEROS = re.compile(r"(?<!\d)(?<!(?<!\d)\d\.)0+(?=\d)")
_RUN = re.compile(r"\d+|[^\W\d_]+|\+")
_LONGEST_ID = 1000
# An id of so many letters and digits is not part of a name by chance.
_TELLING_LENGTH = 6

Runs = tuple[str, ...]
# From a position among the matrix's ids to one among the sheet's. The same position may serve several.
Pairs = set[tuple[int, int]]


class Reach(IntEnum):
    """Each allows what those before it do."""

    EXACT = 0
    SPELLING = 1
    DECORATION = 2
    PART = 3


class Pairing(NamedTuple):
    pairs: Pairs
    # Completes "matched the sheet only ...".
    rule: str = ""


def _spelling(name: str) -> str:
    """What is left of an id when case, R's make.names and featureCounts' paths are undone."""
    text = name.casefold()
    if text.endswith("am") and len(text) < _LONGEST_ID and (path := _ALIGNMENT_FILE.fullmatch(text)):
        text = path[1]
    text = _PUNCTUATION.sub(".", text)
    return text[1:] if text[:1] == "x" and text[1:2] in tuple("0123456789._") else text


def _undecorated(name: str) -> str:
    if len(name) < _LONGEST_ID and (path := _DATA_FILE.fullmatch(name.casefold())):
        name = path[1]
    # pandas writes whole numbers so in a column with gaps.
    name = name[:-2] if name.endswith(".0") and name[:-2].isdigit() else name
    return _spelling(_LEADING_ZEROS.sub("", name)).replace("_", ".")


def _runs(name: str) -> Runs:
    """Ids are compared in whole runs of letters or digits, so that S1 is no part of S10, nor treated of untreated."""
    return tuple(_RUN.findall(_LEADING_ZEROS.sub("", name[:_LONGEST_ID].casefold())))


class Ids:
    """Some ids, with each form of them worked out once."""

    def __init__(self, names: Iterable[str], widest: Reach = Reach.PART) -> None:
        self.names, self.widest = [name.strip() for name in names], widest
        self._places: dict[object, dict[Any, list[int]]] = {}

    def __len__(self) -> int:
        return len(self.names)

    def places(self, form: Callable[[str], Hashable]) -> dict[Any, list[int]]:
        if form not in self._places:
            places = self._places[form] = {}
            for position, name in enumerate(self.names):
                if name:
                    places.setdefault(form(name), []).append(position)
        return self._places[form]


def pair_up(ours: Ids, theirs: Ids, reach: Reach) -> Pairing:
    """`theirs` are distinct. A wider rule only adds to what the narrower ones found."""
    exact, reach = ours.places(str), min(reach, theirs.widest)
    pairs = {(sample, cell) for cell, name in enumerate(theirs.names) for sample in exact.get(name, ())}
    found = Pairing(pairs)
    for needed, form, ignored in (
        (Reach.SPELLING, _spelling, "case, spaces, punctuation, a leading X or a file's path"),
        (Reach.DECORATION, _undecorated, "leading zeros, punctuation, or a file's path and ending"),
    ):
        if reach >= needed and (more := _by_form(ours, theirs, form, found.pairs)):
            found = Pairing(found.pairs | more, f"when {ignored} were ignored")
    if reach >= Reach.PART and 2 * len(found.pairs) < min(len(ours), len(theirs)):
        part, settled = _by_part(ours, theirs), {sample for sample, _ in found.pairs}
        if more := {pair for pair in part.pairs if pair[0] not in settled}:
            found = Pairing(found.pairs | more, part.rule)
    return found


def spelled_like(ours: Ids, theirs: Ids) -> set[int]:
    """Those of our ids that they have, even if in too many spellings to be paired."""
    own = ours.places(_spelling)
    return {sample for key in theirs.places(_spelling) for sample in own.get(key, ())}


def _differ_in_sign(one: str, other: str) -> bool:
    return ("+" in one or "+" in other) and one != other and one.replace("+", "-") == other.replace("+", "-")


def lost_signs(ours: Ids, theirs: Ids) -> tuple[str, list[str]] | None:
    """One of our ids that has lost the + or - that tells some of theirs apart, with those.

    A few such ids are just left unmatched, unless R has numbered their twins, which a wider rule would match wrongly.
    """
    if not any("+" in name for name in theirs.names):
        return None
    own, exact, lost = ours.places(_spelling), set(theirs.names), dict[str, list[str]]()
    for key, places in theirs.places(_spelling).items():
        rivals = list(dict.fromkeys(theirs.names[place] for place in places))
        unsigned = [ours.names[place] for place in own.get(key, ()) if ours.names[place] not in exact]
        if unsigned and any(_differ_in_sign(rivals[0], other) for other in rivals[1:]):
            lost[unsigned[0]] = rivals
    has_twins = any(f"{name}.1" in ours.places(str) for name in lost)
    return next(iter(lost.items())) if has_twins or 2 * len(lost) > min(len(ours), len(theirs) / 2) else None


def _by_form(ours: Ids, theirs: Ids, form: Callable[[str], str], settled: Pairs) -> Pairs:
    paired, taken = {sample for sample, _ in settled}, {cell for _, cell in settled}
    if len(paired) == len(ours) or len(taken) == len(theirs):
        return set()
    pairs, own = set(), ours.places(form)
    for key, cells in theirs.places(form).items():
        samples = [sample for sample in own.get(key, ()) if sample not in paired]
        free = [cell for cell in cells if cell not in taken]
        if len(samples) == len(free) == 1 and not _differ_in_sign(ours.names[samples[0]], theirs.names[free[0]]):
            pairs.add((samples[0], free[0]))
    return pairs


class _Part(NamedTuple):
    whole: int
    part: int
    before: Runs
    inner: Runs
    after: Runs


def _parts(wholes: Ids, parts: Ids) -> Iterator[_Part]:
    wanted = {key: places[0] for key, places in parts.places(_runs).items() if key and len(places) == 1}
    lengths = set(map(len, wanted))
    for key, places in wholes.places(_runs).items():
        for length in lengths:
            for start in range(len(key) - length + 1):
                if (part := wanted.get(inner := key[start : start + length])) is not None:
                    yield from (_Part(whole, part, key[:start], inner, key[start + length :]) for whole in places)


def _by_part(ours: Ids, theirs: Ids) -> Pairing:
    """The rule that explains most, if no other one says otherwise."""
    found = [Pairing(pairs, f"with the sheet's id as {where} the matrix's") for where, pairs in _rules(ours, theirs)]
    found += [
        Pairing({(sample, cell) for cell, sample in pairs}, f"with the matrix's id as {where} the sheet's")
        for where, pairs in _rules(theirs, ours)
    ]
    best = max(found, key=lambda one: len(one.pairs), default=Pairing(set()))
    settled = {sample for sample, _ in best.pairs}
    is_disputed = any(pair[0] in settled for one in found for pair in one.pairs - best.pairs)
    return Pairing(set()) if is_disputed else best


def _rules(wholes: Ids, parts: Ids) -> list[tuple[str, Pairs]]:
    found = list(_parts(wholes, parts))
    by_affixes = defaultdict(list)
    for one in found:
        by_affixes[one.before, one.after].append(one)

    def holds(some: list[_Part]) -> bool:
        used = {one.part for one in some}
        if len(used) < 2 or len({one.whole for one in some}) < len(some):
            return False
        if all(len(one.inner) == 1 and one.inner[0].isdigit() and len(one.inner[0]) < 5 for one in some):
            # A short number stands in many names: ctrl_1 and treated_1 are not both sample 1.
            rivals = {one.whole for one in found if one.part in used}
            return len(used) >= 0.75 * max(len(wholes), len(parts)) and len(rivals) == len(used)
        covers_wholes, covers_parts = 2 * len(some) >= len(wholes), 2 * len(used) >= len(parts)
        is_constant = len({(one.before, one.after) for one in some}) == 1
        if is_constant or all(len("".join(one.inner)) >= _TELLING_LENGTH for one in some):
            return covers_wholes or covers_parts
        # The samples C1 to C9 are part of some genes' names too.
        return covers_wholes and (covers_parts or len(used) == len(some))

    rules = [
        ("the start of", [one for one in found if not one.before]),
        ("the end of", [one for one in found if not one.after]),
        *(("a part of", some) for some in by_affixes.values()),
    ]
    holding = [rule for rule in rules if holds(rule[1])] or [("a part of", found)] * holds(found)
    return [(where, {(one.whole, one.part) for one in some}) for where, some in holding]
