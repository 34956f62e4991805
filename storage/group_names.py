"""Guessing the groups of samples from their names, for a person to check."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import takewhile

_SEPARATOR = r"(?:__?|[\s.:/\\-])"
_REPLICATE = re.compile(rf"(?i)({_SEPARATOR}(rep(licate)?|r|n)?|rep(licate)?)?\d+[a-z]{{0,2}}$|{_SEPARATOR}[a-h]$")
_MOST_PARTS, _MOST_GROUPS = 12, 24


def guessed_groups(sample_ids: list[str]) -> list[str] | None:
    """One for each sample, if some part of the names makes two groups or more, none with a single sample."""
    for groups in _candidates(_without_shared_end(sample_ids)):
        sizes = Counter(groups)
        if (
            1 < len(sizes) <= _MOST_GROUPS
            and min(sizes.values()) > 1
            and all(re.search(r"[^\W\d]", name) for name in sizes)
        ):
            return groups
    return None


def _candidates(names: list[str]) -> Iterator[list[str]]:
    """All but the number of the replicate, and then each part by itself. Numbered parts often name subjects."""
    yield _without_shared_end([_REPLICATE.sub("", name) for name in names])
    parts = [re.split(_SEPARATOR, name)[:_MOST_PARTS] for name in names]
    columns = [list(column) for column in zip(*parts, strict=False)]
    yield from ([part.rstrip("0123456789") for part in column] for column in columns)
    yield from columns


def _without_shared_end(names: list[str]) -> list[str]:
    """Such as `.bam`. It must begin at a separator, or `treated` and `untreated` would lose their names."""
    alike = takewhile(lambda letters: len(set(letters)) == 1, zip(*map(reversed, names), strict=False))
    shared = "".join(letters[0] for letters in alike)[::-1]
    return (
        [name[: len(name) - len(end[0])] for name in names] if (end := re.search(f"{_SEPARATOR}.*", shared)) else names
    )
