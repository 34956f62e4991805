"""Several blocks of columns for the same samples, such as `Peptides S01`, `Intensity S01` and `LFQ intensity S01`."""

import re
from collections import defaultdict
from collections.abc import Iterable
from heapq import nlargest
from itertools import combinations

from cpcscreen.storage.readers.tables.preview import Preview
from cpcscreen.storage.readers.vocabulary import evidence_of_quantities, names_quantity

# From a pattern with a * to the position of each id's column.
Blocks = dict[str, dict[str, int]]

_SEPARATOR = re.compile(r"[ _.:|-]+")
_UNIT = re.compile(r"(.*?)( ?\[[^\]]*\])?", re.DOTALL)
_TAIL = re.compile(r"(?<=\d)[^\W\d_]{3,20}$")
_PATTERNS_TRIED = 60


def find_blocks(preview: Preview, positions: list[int]) -> tuple[Blocks, bool]:
    """The likeliest, and whether they surely are blocks. IgG_1 and IP_1 differ in scale, and are two samples."""
    by_pattern = _by_pattern({position: preview.names[position].strip() for position in positions})
    largest = nlargest(_PATTERNS_TRIED, by_pattern, key=lambda one: (names_quantity(one), len(by_pattern[one])))

    def family(ids: frozenset[str], patterns: Iterable[str]) -> Blocks:
        return {
            pattern: {name: position for name, position in by_pattern[pattern].items() if name in ids}
            for pattern in patterns
            if ids <= by_pattern.get(pattern, {}).keys()
        }

    best, best_score = frozenset[str](), (0, 0)
    candidates = [frozenset(by_pattern[pattern]) for pattern in largest]
    # Each block may lack a sample that another has.
    candidates += [one & other for one, other in combinations(candidates[:8], 2) if len(one & other) > 2]
    for ids in dict.fromkeys(candidates):
        blocks = family(ids, ["*", *largest])
        if len(blocks) > 1 and (score := (_evidence(preview, blocks), len(ids) * len(blocks))) > max(
            best_score, (1, 0)
        ):
            best, best_score = ids, score
    found = family(best, by_pattern) if best else {}
    return dict(sorted(found.items(), key=lambda pair: min(pair[1].values()))), best_score[0] > 1


def _by_pattern(names: dict[int, str]) -> Blocks:
    found: Blocks = defaultdict(dict)
    for position, name in names.items():
        found["*"][name] = position
        text, unit = match.groups("") if (match := _UNIT.fullmatch(name)) else (name, "")
        for cut in _SEPARATOR.finditer(text[:200]):
            found[f"{text[: cut.end()]}*{unit}"][text[cut.end() :]] = position
            found[f"*{name[cut.start() :]}"][text[: cut.start()]] = position
        # S01count has no separator.
        if (tail := _TAIL.search(name)) and names_quantity(tail[0]):
            found[f"*{tail[0]}"][name[: tail.start()]] = position
    return {pattern: columns for pattern, columns in found.items() if len(columns) > 1}


def _evidence(preview: Preview, family: Blocks) -> int:
    """Names and scales are hints. Blocks also mirror each other, sample by sample, as groups' replicates do not."""
    first, *others = family.values()
    # Where the ids are the quantities, the patterns are the samples: `S01 *` and `S02 *`.
    hints = 0 if all(map(names_quantity, first)) else evidence_of_quantities(list(family))
    if len(first) > max(len(family), 2):
        hints += any(preview.differ_in_scale(first.values(), other.values()) for other in others)
    if hints == 1:
        return hints + any(preview.mirrors([(first[name], other[name]) for name in first]) for other in others)
    return hints
