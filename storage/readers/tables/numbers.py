"""From the text of cells to numbers."""

import math
import re
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cpcscreen.storage.arrays import Bools, Floats
from cpcscreen.storage.errors import InputError, quoted
from cpcscreen.storage.read_options import ReadOptions, as_numbers
from cpcscreen.storage.readers.reading import File
from cpcscreen.storage.readers.tables.cells import Typed
from cpcscreen.storage.sheet import grouped_in_thousands

# These mean "missing" anywhere. The further ones do only among numbers: "None" and "-" can name a group.
_MISSING = {"", "na", "n/a", "nan", "null", "#n/a", "#na", "<na>", "'--", "#div/0!", "#value!", "#num!", "#null!"}
_MISSING |= {"[not available]", "[not applicable]", "[not evaluated]", "[unknown]"}
_MISSING_NUMBER = {"none", ".", "-", "--", "\u2013", "\u2014", "?", "-nan", "n.a.", "\\n"}
_INFINITE = {
    sign + word: -math.inf if sign == "-" else math.inf
    for sign in ("", "+", "-")
    for word in ("inf", "infinity", "1.#inf", "\u221e")
}
_NUMBER = r"[+-]?([0-9]+{0}?[0-9]*|{0}[0-9]+)([eE][+-]?[0-9]+)?"
_PLAIN = {".": re.compile(_NUMBER.format(r"\.")), ",": re.compile(_NUMBER.format(","))}
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9][0-9]{0,2}(,[0-9]{3})+(\.[0-9]*)?"),
    ",": re.compile(r"[+-]?[1-9][0-9]{0,2}(\.[0-9]{3})+(,[0-9]*)?"),
}
_ANY_NUMBER = re.compile("|".join(one.pattern for one in (*_PLAIN.values(), *_GROUPED.values())))
# The minus sign, and full-width digits and signs.
_AS_ASCII = {0x2212: "-"} | {0xFEE0 + ord(sign): sign for sign in "0123456789+-."}
_SPACED = re.compile(r"[+-]?[1-9][0-9]{0,2}([ \u00a0\u2009\u202f'\u2019][0-9]{3})+([.,][0-9]*)?")


class UnreadableCellError(Exception):
    def __init__(self, position: int) -> None:
        self.position = position


class Numbers:
    """Reads the numbers of one file, which has one decimal mark. The first cells that show it decide."""

    def __init__(self, file: File, options: ReadOptions, prefers_comma: bool = False, of_matrix: bool = False) -> None:
        own_missing = options.missing_values + (
            options.matrix_missing_values if of_matrix else options.sheet_missing_values
        )
        self._file, self._options, self._usual_mark = file, options, "," if prefers_comma else "."
        self._mark = {"point": ".", "comma": ",", None: None}[options.decimal]
        self._allows_groups = self._mark is not None
        self._declared = {text.strip().casefold() for text in own_missing}
        self._missing = _MISSING | self._declared
        self._kept = set() if of_matrix else {text.strip() for text in options.not_missing} - {""}
        self._missing_numbers, self._has_own_missing = as_numbers(own_missing), bool(own_missing)

    def beside_the_matrix(self) -> "Numbers":
        """For the same file's sheet columns, to which `matrix_missing_values` does not apply."""
        numbers = Numbers(self._file, self._options, self._usual_mark == ",")
        numbers._mark = self._mark
        return numbers

    def is_missing(self, cell: str) -> bool:
        is_spelled_so = cell.strip().casefold() in self._missing and cell.strip() not in self._kept
        return is_spelled_so or self.is_missing_number(cell)

    def is_declared_missing(self, cell: str) -> bool:
        return cell.strip().casefold() in self._declared or self.is_missing_number(cell)

    def may_be_thousands(self, cells: Iterable[str]) -> list[str]:
        """Those cells that would be read as decimals, though all around them says otherwise."""
        return [] if self._allows_groups else grouped_in_thousands(_untyped(cells))

    def is_missing_number(self, cell: str) -> bool:
        """Whether it is a number that the user declared missing, however it is written."""
        return bool(self._missing_numbers) and self._value(cell) in self._missing_numbers

    def could_be_number(self, cell: str) -> bool:
        cell = _tidy(cell)
        return bool(_ANY_NUMBER.fullmatch(cell)) or cell.casefold() in _INFINITE

    def is_word(self, cell: str) -> bool:
        return cell.strip() in self._kept or not (
            self.is_missing(cell) or _tidy(cell).casefold() in _MISSING_NUMBER or self.could_be_number(cell)
        )

    def learn_mark(self, cells: Iterable[str]) -> None:
        if self._mark is not None:
            return
        doubtful: dict[str, str] = {}
        for cell in _untyped(cells):
            for mark, other in (".,", ",."):
                if mark in cell and _PLAIN[mark].fullmatch(cell):
                    if mark == self._usual_mark or not _GROUPED[other].fullmatch(cell):
                        self._mark = mark
                        return
                    doubtful.setdefault(mark, cell)
        for mark, cell in doubtful.items():
            raise self._in_doubt(cell, mark)

    def _in_doubt(self, cell: str, mark: str) -> InputError:
        return self._file.error(
            f"has numbers such as {quoted(cell)}, where {mark!r} could mark decimals or thousands. "
            "Set `decimal` to point or comma, whichever marks its decimals."
        )

    def drop_foreign_mark(self, cells: Iterable[str]) -> bool:
        """`decimal` serves the matrix and the sheet alike, and the sheet may plainly have the other mark."""
        if self._mark is None or not self._allows_groups:
            return False
        ours, other = self._mark, "," if self._mark == "." else "."
        distinct = set(_untyped(cells))

        def proofs(mark: str, rival: str) -> int:
            return sum(
                mark in cell and bool(_PLAIN[mark].fullmatch(cell)) and not _GROUPED[rival].fullmatch(cell)
                for cell in distinct
            )

        if is_foreign := proofs(other, ours) > 1 and not proofs(ours, other):
            self._mark, self._allows_groups = other, False
        return is_foreign

    def learns_nothing_from(self, text: pa.Array) -> bool:
        """Whether it reads these cells alike before and after any others, and so on any thread."""
        if self._mark is not None:
            return True
        data = buffer.to_pybytes() if (buffer := text.buffers()[2]) else b""
        return data.isascii() and b"." not in data and b"," not in data

    def one(self, cell: str) -> float | None:
        """None if the cell is not a number."""
        value = self._value(cell)
        return math.nan if value in self._missing_numbers else value

    def _value(self, cell: str) -> float | None:
        if isinstance(cell, Typed):
            return float(cell)
        cell, mark = _tidy(cell), self._mark or "."
        folded = cell.casefold()
        if self._allows_groups and _GROUPED[mark].fullmatch(cell):
            cell = cell.replace("," if mark == "." else ".", "")
        if _PLAIN[mark].fullmatch(cell):
            return float(cell.replace(",", "."))
        return math.nan if folded in self._missing or folded in _MISSING_NUMBER else _INFINITE.get(folded)

    def many(self, text: pa.Array, typed: Bools | None = None) -> Floats:
        if typed is None or not typed.any():
            values = self._parsed(text)
        else:
            values = np.empty(len(text))
            values[typed] = text.filter(typed).cast(pa.float64())
            try:
                values[~typed] = [] if typed.all() else self._parsed(text.filter(~typed))
            except UnreadableCellError as error:
                raise UnreadableCellError(int(np.flatnonzero(~typed)[error.position])) from None
        if self._missing_numbers:
            values[np.isin(values, self._missing_numbers)] = math.nan
        return values

    def _parsed(self, text: pa.Array) -> Floats:
        """Arrow parses the cells that end in a digit. Each distinct other one is looked at by `one`."""
        offsets = np.frombuffer(text.buffers()[1], np.int32, len(text) + 1, 4 * text.offset)
        data = text.buffers()[2].to_pybytes() if offsets[-1] else b" "
        if self._mark is None and (b"." in data or b"," in data):
            has_whole = pc.any(pc.match_substring_regex(text, "^[1-9][0-9][0-9]?$")).as_py()
            if has_whole and (grouped := self.may_be_thousands(pc.unique(text).to_pylist())):
                raise self._in_doubt(grouped[0], "." if "." in grouped[0] else ",")
            self.learn_mark(cell.as_py() for cell in text.filter(pc.match_substring_regex(text, "[.,]")))
        last = np.frombuffer(data, np.uint8)[np.maximum(offsets[1:] - 1, 0)]
        ordinary = (last - np.uint8(ord("0")) < 10) & (offsets[1:] > offsets[:-1])
        if self._has_own_missing:
            ordinary &= ~np.asarray(pc.is_in(pc.utf8_trim_whitespace(text), pa.array(sorted(self._missing))))
        if self._mark == ",":
            data = data.translate(bytes.maketrans(b",.", b".,"))
        validity = pa.py_buffer(np.packbits(ordinary, bitorder="little"))
        masked = pa.StringArray.from_buffers(len(text), pa.py_buffer(offsets), pa.py_buffer(data), validity)
        try:
            values: Floats = masked.cast(pa.float64()).to_numpy(zero_copy_only=False, writable=True)
        except pa.ArrowInvalid:
            values, ordinary = np.empty(len(text)), np.zeros(len(text), bool)
        others = np.flatnonzero(~ordinary)
        if len(others):
            encoded = text.take(others).dictionary_encode()
            distinct = [self.one(cell) for cell in encoded.dictionary.to_pylist()]
            codes = encoded.indices.to_numpy()
            if None in distinct:
                raise UnreadableCellError(int(others[np.argmax(codes == distinct.index(None))]))
            values[others] = np.array(distinct)[codes]
        return values


def _tidy(cell: str) -> str:
    cell = cell.strip() if cell.isascii() else cell.strip().translate(_AS_ASCII)
    return re.sub(r"[^0-9.,+-]", "", cell) if len(cell) > 4 and _SPACED.fullmatch(cell) else cell


def _untyped(cells: Iterable[str]) -> Iterable[str]:
    return (_tidy(cell) for cell in cells if not isinstance(cell, Typed))
