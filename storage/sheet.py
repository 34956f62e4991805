"""The sample sheet: typed columns, one entry a sample."""

import json
import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
import xxhash

from cpcscreen.storage.arrays import Array
from cpcscreen.storage.errors import quoted

# A column is float64 with NaN for missing, or text with "" for missing.
Sheet = dict[str, Array]
# For some columns, the words that were taken as missing, and whether the user had named each.
MissingWords = dict[str, dict[str, bool]]

_DIGITS = r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?"
_NUMBER = re.compile(_DIGITS)
_UNIT = (
    r"\s+[^\W\d][\w/.^ %-]{0,14}|\s*[%\u00b0]\w?|y|yo|yrs?|years?|mo?|months?|w|wks?|weeks?|d|days?|h|hrs?|hours?"
    r"|min|s|[kmunp\u00b5\u03bc]?[gml](/\w+)?|lbs?|cm|mmhg|bp|kb|gy|x"
)
_QUANTITY = re.compile(
    rf"(?i)([^\W\d][\w ]*[:=] ?|[<>~\u2264\u2265$\u00a3\u20ac]=? ?)?({_DIGITS}|\d+(,\d{{3}})+(\.\d*)?)({_UNIT})?"
)
# A few doses or time points, such as 0h and 24h, make good groups.
_MOST_LEVELS = 8


_PHENOTYPE = re.compile(
    r"(age|sex|gender|bmi|weight|height|batch|plate|site|cent(er|re)|group|class|label|condition|treatment|diagnosis"
    r"|outcome|phenotype|response|stage|grade|dose|visit|smok(er|ing)|(vital)?status|event|dea(d|th)|died|cens(or|ored)?"
    r"|(fu|surv|survival|followup)?time|timepoint|survival|followup|(os|pfs|dfs|rfs|dss)(time|status|event)?)"
    r"(at[a-z]+)?(in)?(days?|weeks?|months?|years?|yrs?|kg|cm)?|(days?|weeks?|months?|years?)(to[a-z]+)?"
)
_SUBJECT = re.compile(
    r"(patient|subject|participant|donor|individual|person|animal|mouse|rat|plant|pair|twin|cell(line)?)s?"
    r"(id|no|nr|number|code|name|barcode)?"
)
_GROUPED = {mark: re.compile(rf"-?[1-9]\d{{0,2}}({re.escape(mark)}\d{{3}})+") for mark in ".,"}
_UNDER_A_THOUSAND = re.compile(r"-?\d{1,3}")
_THIRDS_AND_EIGHTHS = ("333", "667", "125", "375", "625", "875")
_MISSING_CODE = re.compile(r"-?(9+|9+\.9+|88+|77+)|-1")
AS_WRITTEN = " (as written)"


def names_phenotype(name: str) -> bool:
    return bool(_PHENOTYPE.fullmatch(re.sub(r"[\W_]", "", name[:100].casefold())))


def names_subjects(name: str) -> bool:
    return bool(_SUBJECT.fullmatch(re.sub(r"[\W_]", "", name[:100].casefold())))


def is_missing_code(number: float) -> bool:
    """Whether people write this number for a value that they lack."""
    return bool(_MISSING_CODE.fullmatch(as_label(number)))


def grouped_in_thousands(cells: Iterable[str]) -> list[str]:
    """Cells such as 2.400 among whole numbers that all stay under 1000. Otherwise none."""
    distinct = set(cells)
    small = set(filter(_UNDER_A_THOUSAND.fullmatch, distinct))
    if (largest := max((abs(int(cell)) for cell in small), default=0)) < 10:
        return []
    others = [cell for cell in distinct - small if any(map(str.isdigit, cell))]
    if not any(all(map(one.fullmatch, others)) for one in _GROUPED.values()):
        return []
    # Whatever writes 57 for a whole number would write 2.4, and not 2.400.
    if any(cell.endswith("0") for cell in others):
        return sorted(others)
    are_fractions = all(cell.endswith(_THIRDS_AND_EIGHTHS) for cell in others)
    are_few_and_far = len(others) < 3 and all(len(cell) > len("1.234") for cell in others)
    return [] if largest < 100 or are_fractions or are_few_and_far else sorted(others)


def is_text(column: Array) -> bool:
    return column.dtype.kind != "f"


def is_missing(column: Array) -> Array:
    return np.asarray(column == "" if is_text(column) else np.isnan(column))


def stray_text(column: Array) -> list[str]:
    """What keeps a column of numbers from being read as one, such as `>90` or `45 years`."""
    if not is_text(column):
        return []
    distinct, counts = np.unique(column[column != ""], return_counts=True)
    values: list[str] = distinct.tolist()
    if grouped := grouped_in_thousands(values):
        return grouped
    stray = [value for value in values if not _NUMBER.fullmatch(value)]

    def most_are(pattern: re.Pattern[str]) -> bool:
        return bool(2 * counts[[pattern.fullmatch(value) is not None for value in values]].sum() >= counts.sum())

    has_many = len(values) > min(_MOST_LEVELS, max(counts.sum() / 2, 3))
    if not stray:
        # Some numbers that recur often may be the names of clusters.
        fractions = [value for value in values if not value.lstrip("+-").isdigit()]
        has_both_marks = {".", ","} <= set("".join(fractions))
        return fractions if has_both_marks or len(fractions) > max(_MOST_LEVELS, counts.sum() / 10) else []
    is_measured = has_many and most_are(_QUANTITY) and len({re.sub(r"[\d.,<>\s]", "", one) for one in stray}) <= 6
    return stray if most_are(_NUMBER) or is_measured else []


def describe_column(name: str, column: Array) -> dict[str, Any]:
    present = column[~is_missing(column)]
    values = np.unique(present)
    return {
        "name": name,
        "type": "mixed" if stray_text(column) else "text" if is_text(column) else "numeric",
        "n_missing": len(column) - len(present),
        "n_distinct": len(values),
        "examples": [as_label(value) for value in values[:12].tolist()],
    }


def as_label(value: float | str) -> str:
    return str(value) if isinstance(value, str | bool) else f"{value:.15g}"


def quotes(warning: str, columns: Iterable[str], files: Iterable[str]) -> bool:
    """Whether a warning is about one of these columns or files."""
    is_of_column = "column" in warning and any(quoted(name) in warning for name in columns)
    return is_of_column or any(quoted(name) in warning for name in files)


def warnings_beyond_sheet(warnings: list[str], columns: Collection[str], files: Collection[str]) -> list[str]:
    """Those that still hold when the sheet is gone. Any that is about a sheet says so, or names its file or column."""
    return [text for text in warnings if not re.search(r"\bsheet", text) and not quotes(text, columns, files)]


def sheet_checksum(sheet: Mapping[str, Any], names: Iterable[str]) -> str:
    """Of those of the names that are columns, whatever their order."""
    digest = xxhash.xxh3_128()
    forms = {form for name in names for form in (name, name + AS_WRITTEN)}
    for name in sorted(forms.intersection(sheet)):
        column = sheet[name][:]
        digest.update(json.dumps([name, column.tolist() if is_text(column) else len(column)]).encode())
        if not is_text(column):
            # NaN has many bit patterns, and zero has two.
            digest.update(np.where(np.isnan(column), np.nan, column + 0.0).astype("<f8").tobytes())
    return f"xxh3-128:{digest.hexdigest()}"
