"""Why the text of a sheet column may not be the groups that it seems."""

import re
import unicodedata
from collections import defaultdict

import numpy as np

from cpcscreen.storage.arrays import Array
from cpcscreen.storage.errors import examples, quoted
from cpcscreen.storage.sheet import AS_WRITTEN, Sheet, is_text, stray_text

# Each of these may also name a real group, so none is taken as missing without being asked.
_PERHAPS_MISSING = re.compile(
    r"unknown|unk|missing|undetermined|unspecified|unavailable|no data|tbd|n ?[ad]|n/[ad]|nan|null|nat|<na>|\\n"
    r"|not (available|applicable|assessed|collected|determined|done|evaluated|known|provided|recorded|reported"
    r"|specified|tested)|'?-+|\?*|#\w+[!?]"
)
_ONLY_DIGITS = re.compile(r"[+-]?[1-9]\d{0,2}([.,]\d{3})+([.,]\d+)?")
_INVISIBLE = re.compile("[\u00ad\u200b-\u200f\u2060\ufeff]")
_DASH = re.compile("[\u2010-\u2015\u2212]")
_FULL_STOP = re.compile(r"\.(?!\d)")
_SPACING = re.compile(r"[\s_]+|(?<=[^\W\d_]{2})-(?=[^\W\d_]{2})")


def _likeness(value: str) -> str:
    text = _DASH.sub("-", _INVISIBLE.sub("", unicodedata.normalize("NFKC", value))).casefold()
    return _SPACING.sub(" ", _FULL_STOP.sub("", text)).strip()


def rival_spellings(column: Array) -> list[str]:
    """Values that nearly are the same. They cannot just be merged: `Aa` and `aa` are different genotypes."""
    spellings = defaultdict(list)
    for value in np.unique(column[column != ""]).tolist() if is_text(column) else ():
        spellings[_likeness(value)].append(value)
    return [value for group in spellings.values() if len(group) > 1 for value in group]


def doubt_about(name: str, column: Array) -> str | None:
    """Why a text column should not be taken as a factor without being asked."""
    if name.endswith(AS_WRITTEN):
        return None
    if (stray := stray_text(column)) and all(map(_ONLY_DIGITS.fullmatch, stray)):
        return (
            f"The column {quoted(name)} has numbers such as {examples(stray, 3)}, whose marks may stand for decimals "
            "or for thousands. Set `decimal` to point or comma, whichever marks its decimals."
        )
    if stray:
        return (
            f"The column {quoted(name)} holds numbers, but also the text {examples(stray)}. Make those cells numbers, "
            "import with them in `missing_values`, or name the column in `categorical` to make each value a group."
        )
    if rivals := rival_spellings(column):
        looks_alike = len({unicodedata.normalize("NFKC", value) for value in rivals}) < len(rivals)
        shown = ", ".join(ascii(value[:60]) for value in rivals[:5]) if looks_alike else examples(rivals)
        return (
            f"The column {quoted(name)} has values that differ only in case, spacing, a full stop or Unicode form: "
            f"{shown}. Correct them, or name the column in `categorical` to keep them as separate groups."
        )
    return None


def doubts_about(sheet: Sheet) -> list[str]:
    return [doubt for name, column in sheet.items() if (doubt := doubt_about(name, column))]


def missing_as_group_warning(name: str, column: Array) -> list[str]:
    values = np.unique(column[column != ""]).tolist() if is_text(column) else []
    values = [value for value in values if value != "-" or "+" not in values]
    if found := [value for value in values if _PERHAPS_MISSING.fullmatch(_likeness(value).strip("[]"))]:
        return [
            f"In {quoted(name)}, {examples(found)} is taken as a group. If it means that the value is missing, "
            "import with it in `missing_values`."
        ]
    return []
