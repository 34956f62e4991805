"""Matching the sheet's sample ids to the matrix's."""

import re
from collections import Counter
from dataclasses import dataclass

from cpcscreen.storage.errors import InputError, counted, examples, quoted, suggestion
from cpcscreen.storage.readers.reading import TextColumns

_ALIGNMENT_FILE = re.compile(r"(?:.*[/\\])?(.+?)(?:[._]?aligned)?(?:\.sorted\w*)?(?:\.out)?\.(?:bam|sam|cram)")
_PUNCTUATION = re.compile(r"[^\w]")


@dataclass
class Match:
    """`rows` maps a sample's position in the matrix to its row of the sheet."""

    column: str
    rows: dict[int, int]


def loose(sample_id: str) -> str:
    """What is left of an id when case, outer spaces, R's make.names and featureCounts' paths are undone."""
    text = sample_id.strip().casefold()
    if text.endswith("am") and len(text) < 1000 and (path := _ALIGNMENT_FILE.fullmatch(text)):
        text = path[1]
    text = _PUNCTUATION.sub(".", text)
    return text[1:] if text[:1] == "x" and text[1:2] in tuple("0123456789._") else text


def id_columns(sheet: TextColumns, chosen: str | None) -> TextColumns:
    if chosen is None:
        return sheet
    if chosen not in sheet:
        hint = suggestion(chosen, sheet, every=True) or f" It has {examples(sheet)}."
        raise InputError(f"The sample sheet has no column {quoted(chosen)}.{hint}")
    return {chosen: sheet[chosen]}


def match_samples(sample_ids: list[str], sheet: TextColumns, chosen: str | None) -> Match:
    """Find the column of ids, and each sample's row."""
    matches = [Match(name, _pair_up(sample_ids, cells)) for name, cells in id_columns(sheet, chosen).items()]
    matches = [match for match in matches if match.rows]
    if not matches:
        raise mismatch(sample_ids, sheet, chosen)
    # R and pandas write row numbers under an empty name. They match numeric ids only by chance.
    most = max(len(match.rows) for match in matches)
    named = [match for match in matches if not _is_row_numbers(match.column, sheet) and 2 * len(match.rows) > most]
    best = max(named or matches, key=lambda match: len(match.rows))
    if repeated := _repeated(best, sheet):
        raise InputError(
            f"The sample sheet's column {quoted(best.column)} has more than one row for {examples(repeated)}. "
            "Each sample needs one row. If the ids are in another column, name it in `id_column`."
        )
    for rival in named:
        disagrees = any(best.rows.get(sample, row) != row for sample, row in rival.rows.items())
        if disagrees and not _repeated(rival, sheet):
            raise InputError(
                f"The sample sheet's columns {quoted(best.column)} and {quoted(rival.column)} both hold the "
                "matrix's sample ids, in different rows. Name the right one in `id_column`."
            )
    return best


def mismatch(sample_ids: list[str], sheet: TextColumns, chosen: str | None) -> InputError:
    column = chosen or next((name for name in sheet if not _is_row_numbers(name, sheet)), next(iter(sheet)))
    return InputError(
        f"No sample id of the matrix is in the sample sheet. The matrix has {examples(sorted(sample_ids))}; "
        f"the sheet's column {quoted(column)} has {examples(sorted(sheet[column]))}. Make the ids the same in both."
    )


def match_warnings(match: Match, sample_ids: list[str], sheet: TextColumns) -> list[str]:
    cells, warnings = sheet[match.column], []
    altered = [
        (sample_ids[sample], cells[row]) for sample, row in match.rows.items() if sample_ids[sample] != cells[row]
    ]
    if altered:
        pairs = ", ".join(f"{quoted(ours)} = {quoted(theirs)}" for ours, theirs in altered[:3])
        warnings.append(
            f"{counted(len(altered), 'sample id')} matched the sheet only when case, spaces, punctuation, "
            f"a leading X or a file's path were ignored: {pairs}."
        )
    if absent := [name for sample, name in enumerate(sample_ids) if sample not in match.rows]:
        warnings.append(
            f"The sheet has no row for {counted(len(absent), 'sample')} of the matrix: {examples(absent, 10)}. "
            "Jobs that use the sheet leave them out."
        )
    used = set(match.rows.values())
    if extra := [name for row, name in enumerate(cells) if row not in used]:
        warnings.append(f"The matrix lacks {counted(len(extra), 'sample')} of the sheet: {examples(extra, 10)}.")
    return warnings


def _pair_up(sample_ids: list[str], cells: list[str]) -> dict[int, int]:
    exact = {cell: row for row, cell in enumerate(cells) if cell.strip()}
    rows = {sample: exact[name] for sample, name in enumerate(sample_ids) if name in exact}
    if len(rows) < len(sample_ids):
        taken = set(rows.values())
        ours = {sample: loose(name) for sample, name in enumerate(sample_ids) if sample not in rows}
        theirs = [(loose(cell), row) for cell, row in exact.items() if row not in taken]
        uses, our_uses, row_of = Counter(key for key, _ in theirs), Counter(ours.values()), dict(theirs)
        rows |= {sample: row_of[key] for sample, key in ours.items() if uses[key] == our_uses[key] == 1}
    return rows


def _repeated(match: Match, sheet: TextColumns) -> list[str]:
    cells = [cell.strip() for cell in sheet[match.column]]
    uses = Counter(cells)
    return [cells[row] for row in match.rows.values() if uses[cells[row]] > 1]


def _is_row_numbers(name: str, sheet: TextColumns) -> bool:
    return name.startswith("(column") and all(cell.strip().isdigit() for cell in sheet[name])
