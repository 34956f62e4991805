"""What the sample sheets know, for telling a matrix's samples from its features and annotations."""

from collections.abc import Iterable

from cpcscreen.storage.errors import quoted
from cpcscreen.storage.readers.id_matching import facing, id_columns
from cpcscreen.storage.readers.id_rules import Ids, Reach, pair_up, spelled_like
from cpcscreen.storage.readers.reading import Reading


def turn_sheets(axes: list[Ids], reading: Reading) -> None:
    """Give each sheet a row for each sample. One of `axes` is the samples."""
    for sheet in reading.sheets:
        columns = facing(sheet.columns, axes, reading.id_column_of(sheet))
        if columns is not sheet.columns:
            sheet.columns = columns
            reading.warn(f"{quoted(sheet.file.name)} has its samples across, so its rows became the sheet's columns.")


class KnownIds:
    def __init__(self, reading: Reading) -> None:
        self._columns = [
            ids for sheet in reading.sheets for ids in id_columns(sheet.columns, reading.id_column_of(sheet)).values()
        ]

    def share_of(self, ids: Ids, reach: Reach) -> float:
        """How much of the smaller side the best column has in common with some ids."""
        counts = [(len(pair_up(ids, column, reach).pairs), min(len(ids), len(column))) for column in self._columns]
        return max((min(found / max(most, 1), 1) for found, most in counts), default=0)

    def knows_most_of(self, names: Iterable[str]) -> bool:
        return self.share_of(Ids(names), Reach.PART) >= 0.5

    def among(self, ids: Ids, reach: Reach) -> set[int]:
        """The positions of those ids that some sheet has."""
        if reach == Reach.PART and self.share_of(ids, Reach.DECORATION) >= 0.5:
            reach = Reach.DECORATION
        paired = {sample for column in self._columns for sample, _ in pair_up(ids, column, reach).pairs}
        return paired.union(*(spelled_like(ids, column) for column in self._columns))
