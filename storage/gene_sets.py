"""Collections of gene sets, and reading them from a GMT file."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from cpcscreen.storage.errors import InputError, quoted, suggestion
from cpcscreen.storage.readers.decoding import text_pieces
from cpcscreen.storage.readers.reading import File, plain_reading


class GeneSets(NamedTuple):
    names: list[str]
    # An Arrow list of text for each set, with no member twice.
    members: Any

    @classmethod
    def of(cls, sets: Mapping[str, Iterable[str]]) -> "GeneSets":
        if any(isinstance(members, str) or not isinstance(members, Iterable) for members in sets.values()):
            raise InputError("Each gene set must be a list of names, and not one text or value.")
        if not any(members := [list(dict.fromkeys(map(str, one))) for one in sets.values()]):
            raise InputError("No gene set has any members.")
        return cls(list(map(str, sets)), pa.array(members, pa.list_(pa.string())))

    def as_text(self) -> str:
        """A GMT file with empty descriptions."""
        joined = pc.binary_join(self.members, "\t").to_pylist()
        return "\n".join(f"{name}\t\t{members}" for name, members in zip(self.names, joined, strict=True))

    @classmethod
    def from_text(cls, text: str) -> "GeneSets":
        """What `as_text` gave, which needs no checks."""
        cells = pc.split_pattern(pa.array(text.split("\n"), pa.string()), "\t")
        return cls(pc.list_element(cells, 0).to_pylist(), pc.list_slice(cells, 2))

    def members_of(self, name: str) -> Any:
        if name not in self.names:
            raise InputError(f"There is no gene set {quoted(name)}.{suggestion(name, self.names)}")
        return self.members[self.names.index(name)].values


def read_gmt(file: File) -> GeneSets:
    """A line has a set's name, a description that is not used, and the members, with tabs between."""
    if not file.path.is_file():
        raise InputError(f"{str(file.path)!r} was not found.")
    sets: dict[str, list[str]] = {}
    for number, line in enumerate(_lines(file), 1):
        name, *cells = (cell.strip().strip('"') for cell in line.split("\t"))
        if line.startswith("#") or not (name or any(cells)):
            continue
        if not (name and cells):
            raise file.error_at(
                number, " is not a gene set. A GMT file has a name, a description and the genes, with tabs between."
            )
        members = list(filter(None, cells[1:]))
        if set(sets.setdefault(name, members)) != set(members):
            raise file.error_at(number, f" names the set {quoted(name)} again, with other genes. Rename one of them.")
    if not (sets := {name: members for name, members in sets.items() if members}):
        raise file.error("has no gene sets. A GMT file has a line for each: its name, a description and its genes.")
    return GeneSets.of(sets)


def _lines(file: File) -> Iterator[str]:
    with plain_reading() as reading:
        for piece in text_pieces(file, reading, "max_sheet_bytes"):
            yield from piece.split("\n")[:-1]
