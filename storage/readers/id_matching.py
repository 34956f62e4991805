"""Finding the sheet's column of sample ids, and each sample's rows."""

import re
from collections import Counter
from dataclasses import dataclass

from cpcscreen.storage.errors import InputError, counted, examples, quoted, suggestion
from cpcscreen.storage.positions import begins_as_bed
from cpcscreen.storage.readers.id_rules import Ids, Reach, lost_signs, pair_up
from cpcscreen.storage.readers.reading import TextColumns, counts_up
from cpcscreen.storage.readers.vocabulary import (
    has_digit,
    may_name_a_count,
    names_label,
    names_other_than_ids,
    names_row_numbers,
    names_samples,
)
from cpcscreen.storage.stores.feature_spool import numbered

# Ages, and positions in a run or on a plate, stay under this or under twice the number of rows.
_SMALL_NUMBER = 120
_MEASURED = re.compile(r"-?\d+\.\d{3,}(e-?\d+)?")


class NoMatchError(InputError):
    """No column of a sheet holds the matrix's sample ids."""


@dataclass
class Match:
    """`rows` maps a sample's position in the matrix to its rows of the sheet."""

    column: str
    rows: dict[int, list[int]]
    rule: str = ""
    reach: Reach = Reach.EXACT

    @property
    def has_repeated_rows(self) -> bool:
        return any(len(rows) > 1 for rows in self.rows.values())

    @property
    def n_shared_rows(self) -> int:
        return sum(uses > 1 for uses in Counter(rows[0] for rows in self.rows.values()).values())


def _distinct_ids(cells: list[str], is_meant: bool) -> Ids:
    """Counts and groups are part of all sorts of names, so they are looked for in them only if meant as ids."""
    names = list(dict.fromkeys(filter(None, map(str.strip, cells))))
    is_telling = 2 * len(names) > len(cells) and not _are_small_numbers(names, len(cells))
    return Ids(names, Reach.PART if is_meant or is_telling else Reach.DECORATION)


def _are_small_numbers(names: list[str], n_rows: int) -> bool:
    return all(name.strip().isdecimal() and float(name) <= max(2 * n_rows, _SMALL_NUMBER) for name in names)


def id_columns(sheet: TextColumns, chosen: str | None) -> dict[str, Ids]:
    """The columns that could name samples: not those of a few groups, or of measurements."""
    if chosen is not None:
        if chosen not in sheet:
            hint = suggestion(chosen, sheet, every=True) or f" It has {examples(sheet)}."
            raise InputError(f"The sample sheet has no column {quoted(chosen)}.{hint}")
        return {chosen: _distinct_ids(sheet[chosen], True)}
    sizes = {name: len(set(cells)) for name, cells in sheet.items()}
    most = max(sizes.values())
    # Dozens of principal components would each be tried by every rule.
    measured = {name for name in list(sheet)[1:] if sum(map(bool, map(_MEASURED.fullmatch, sheet[name][:10]))) > 5}
    likely = [name for name in sheet if (2 * sizes[name] >= most and name not in measured) or names_samples(name)]
    likely = likely or list(sheet)[:1]
    return {name: _distinct_ids(sheet[name], names_samples(name)) for name in likely}


def facing(sheet: TextColumns, axes: list[Ids], chosen: str | None) -> TextColumns:
    """The sheet, turned if it has the ids of one of `axes` across and not down."""
    if begins_as_bed(list(sheet)) and (turned := facing(bare := _without_locations(sheet), axes, chosen)) is not bare:
        return turned
    corner, *names = sheet
    header = Ids(name for name in names if not names_label(name))
    reach = Reach.PART if 2 * sum(map(has_digit, names)) > len(names) else Reach.SPELLING

    def holds(ids: Ids) -> bool:
        return any(2 * len(pair_up(axis, ids, reach).pairs) >= max(min(len(axis), len(ids)), 3) for axis in axes)

    variables = numbered([cell.strip() or f"(row {row})" for row, cell in enumerate(sheet[corner], 2)])
    if chosen is not None and chosen != corner:
        if chosen in sheet or chosen not in variables:
            return sheet
    elif not holds(header) or any(
        holds(ids)
        for name, ids in id_columns(sheet, chosen).items()
        if name == corner or names_samples(name) or not any(map(str.isdigit, ids.names))
    ):
        return sheet
    rows = map(list, zip(*(sheet[name] for name in names), strict=True))
    return dict(zip(numbered([corner, *variables]), [names, *rows], strict=True)) if names else sheet


def _without_locations(bed: TextColumns) -> TextColumns:
    """A BED has its ids in the fourth column. QTLtools' has a group and the strand after them."""
    names = list(bed)
    has_strand = len(names) > 6 and {"+", "-", "."}.issuperset(map(str.strip, bed[names[5]]))
    return {name: bed[name] for name in (names[3], *names[6 if has_strand else 4 :])}


def match_samples(sample_ids: Ids, sheet: TextColumns, chosen: str | None) -> Match:
    for ids in id_columns(sheet, chosen).values():
        if lost := lost_signs(sample_ids, ids):
            raise InputError(
                f"The matrix's sample {quoted(lost[0])} could be any of the sheet's {examples(lost[1])}, which only a "
                "sign tells apart. R drops such signs: read the matrix there with check.names=FALSE and write it again."
            )
    matches = _matches(sample_ids, sheet, chosen)
    if not matches:
        raise mismatch(sample_ids.names, sheet, chosen)
    # R and pandas write row numbers under an empty name. They match numeric ids only by chance.
    most = max(len(match.rows) for match in matches)
    named = [match for match in matches if not _is_row_numbers(match.column, sheet) and 2 * len(match.rows) > most]
    best = max(
        named or matches, key=lambda match: (len(match.rows), not match.has_repeated_rows, names_samples(match.column))
    )
    if chosen is None and not names_samples(best.column):
        named += _named_like_ids(sample_ids, sheet, most)
    for rival in named:
        disagrees = any(rows[0] not in best.rows.get(sample, rows) for sample, rows in rival.rows.items())
        if disagrees and (best.has_repeated_rows or not rival.has_repeated_rows):
            raise InputError(
                f"The sample sheet's columns {quoted(best.column)} and {quoted(rival.column)} both hold the "
                "matrix's sample ids, in different rows. Name the right one in `id_column`."
            )
    if chosen is None and _may_fit_by_chance(best, sample_ids, sheet):
        raise NoMatchError(
            f"The matrix has the samples {examples(sample_ids.names)}. Only the sheet's column {quoted(best.column)} "
            f"fits them, with {examples(sheet[best.column])}, and numbers may fit by chance. "
            "If it does hold the ids, name it in `id_column`. If not, make the ids the same in both."
        )
    return best


def _matches(sample_ids: Ids, sheet: TextColumns, chosen: str | None) -> list[Match]:
    """Every column that holds some of the ids, under the narrowest rules that find the most."""
    likely, found = id_columns(sheet, chosen), list[Match]()
    columns = likely if chosen else {name: likely.get(name) or _distinct_ids(sheet[name], False) for name in sheet}
    for reach in Reach:
        pairings = {
            name: pair_up(sample_ids, ids, reach) for name, ids in (likely if reach == Reach.PART else columns).items()
        }
        matches = [
            Match(name, _rows(pairs, columns[name], sheet[name]), rule, reach)
            for name, (pairs, rule) in pairings.items()
            if pairs
        ]
        if max((len(match.rows) for match in matches), default=0) > max((len(one.rows) for one in found), default=0):
            found = matches
        needed = len(sample_ids) if reach < Reach.DECORATION else len(sample_ids) / 2
        if any(len(match.rows) >= min(needed, len(sheet[match.column])) for match in found):
            break
    return found


def _named_like_ids(sample_ids: Ids, sheet: TextColumns, most: int) -> list[Match]:
    """A column such as `partner` may fit exactly, while the true one needs a wider rule."""
    columns = {name: _distinct_ids(cells, True) for name, cells in sheet.items() if names_samples(name)}
    pairs = {name: pair_up(sample_ids, ids, Reach.PART).pairs for name, ids in columns.items()}
    return [
        Match(name, _rows(pairs[name], columns[name], sheet[name])) for name in pairs if 2 * len(pairs[name]) > most
    ]


def _rows(pairs: set[tuple[int, int]], ids: Ids, cells: list[str]) -> dict[int, list[int]]:
    of_id, rows = Ids(cells).places(str), dict[int, list[int]]()
    for sample, cell in sorted(pairs):
        rows.setdefault(sample, []).extend(of_id[ids.names[cell]])
    return rows


def _is_row_numbers(name: str, sheet: TextColumns) -> bool:
    return names_row_numbers(name) and all(cell.strip().isdigit() for cell in sheet[name])


def _may_fit_by_chance(match: Match, sample_ids: Ids, sheet: TextColumns) -> bool:
    cells = sheet[match.column]
    sides = ([sample_ids.names[sample] for sample in match.rows], [cells[rows[0]] for rows in match.rows.values()])
    others = [name for name in sheet if name != match.column and names_samples(name)]
    has_other_ids = any(len(set(sheet[name])) == len(cells) for name in others)
    if names_samples(match.column) and not (has_other_ids and may_name_a_count(match.column)):
        return False
    is_first = match.column == next(iter(sheet)) and not names_other_than_ids(match.column)
    if not any(_are_small_numbers(side, len(cells)) for side in sides):
        is_few = 2 * len(match.rows) < min(len(sample_ids), len(cells))
        return is_few and not is_first and all(map(str.isdecimal, sides[0]))
    if match.reach == Reach.PART or match.has_repeated_rows or not is_first or has_other_ids:
        return True
    # One side may count from 0 and the other from 1.
    return counts_up(cells) and names_row_numbers(match.column) and len(match.rows) < min(len(sample_ids), len(cells))


def has_a_sample_as_name(match: Match, sample_ids: list[str], sheet: TextColumns) -> bool:
    """Then the sheet lacks its header."""
    if len(match.rows) == len(sample_ids) or names_samples(match.column):
        return match.column in sample_ids
    with_name = _distinct_ids([match.column, *sheet[match.column]], True)
    return any(cell == 0 for _, cell in pair_up(Ids(sample_ids), with_name, Reach.PART).pairs)


def likeliest_id_column(sheet: TextColumns, chosen: str | None) -> str:
    def likelihood(name: str) -> tuple[bool, ...]:
        is_counting = _is_row_numbers(name, sheet) and sheet[name][0].strip() in ("0", "1")
        return not is_counting, names_samples(name)

    return chosen or max(id_columns(sheet, None), key=likelihood)


def mismatch(sample_ids: list[str], sheet: TextColumns, chosen: str | None) -> NoMatchError:
    column = likeliest_id_column(sheet, chosen)
    return NoMatchError(
        f"No sample id of the matrix is in the sample sheet. The matrix has {examples(sorted(sample_ids))}; "
        f"the sheet's column {quoted(column)} has {examples(sorted(set(sheet[column])))}. "
        "Make the ids the same in both."
    )


def match_warnings(match: Match, sample_ids: list[str], sheet: TextColumns, subject: str = "the sheet") -> list[str]:
    cells, warnings, opening = [cell.strip() for cell in sheet[match.column]], [], subject[0].upper() + subject[1:]
    if match.rule:
        pairs = [(sample_ids[sample], cells[rows[0]]) for sample, rows in match.rows.items()]
        altered = [f"{quoted(ours[-60:])} = {quoted(theirs[-60:])}" for ours, theirs in pairs if ours != theirs]
        warnings.append(
            f"{counted(len(altered), 'sample id')} matched {subject} only {match.rule}: {', '.join(altered[:3])}."
        )
    if match.n_shared_rows:
        warnings.append(
            f"{opening} has {counted(match.n_shared_rows, 'row')} for several samples at once, whatever their tissue "
            f"or time. Such samples are not independent: name {quoted(match.column)} in `subject`."
        )
    if repeated := [cells[rows[0]] for rows in match.rows.values() if len(rows) > 1]:
        warnings.append(f"{opening} has more than one row for {examples(repeated)}. They were merged where they agree.")
    if absent := [name for sample, name in enumerate(sample_ids) if sample not in match.rows]:
        warnings.append(
            f"{opening} has no row for {counted(len(absent), 'sample')} of the matrix: {examples(absent, 10)}. "
            "Jobs that use the sheet leave them out."
        )
    used = {row for rows in match.rows.values() for row in rows}
    if extra := list(dict.fromkeys(name for row, name in enumerate(cells) if row not in used)):
        warnings.append(f"The matrix lacks {counted(len(extra), 'sample')} of {subject}: {examples(extra, 10)}.")
    return warnings
