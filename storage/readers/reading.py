"""What every reader is given, and what it gives back."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from cpcscreen.storage.errors import InputError, is_full_disk, quoted
from cpcscreen.storage.read_options import Limits, Orientation, ReadOptions
from cpcscreen.storage.sheet import MissingWords, Sheet
from cpcscreen.storage.stores.feature_spool import FeatureSpool
from cpcscreen.storage.stores.value_spool import ValueSpool
from cpcscreen.storage.threads import Threads

# Columns of a small table, as the text that stands in the file.
TextColumns = dict[str, list[str]]


@dataclass(frozen=True)
class File:
    """`name` is what the user calls it. An upload lies under another."""

    path: Path
    name: str

    def error(self, problem: str) -> InputError:
        return InputError(f"{quoted(self.name)} {problem}")

    def error_at(self, line: int, problem: str) -> InputError:
        return InputError(f"{quoted(self.name)}, line {line}{problem}")


@dataclass
class SmallTable:
    """A sample sheet or an annotation file, read whole."""

    file: File
    columns: TextColumns
    prefers_comma: bool = False


def counts_up(cells: list[str]) -> bool:
    """Whether a column numbers its rows, from 0 or from 1."""
    return [cell.strip() for cell in cells] in ([str(n + k) for k in range(len(cells))] for n in (0, 1))


def cell_name(line: int, position: int) -> str:
    """As a spreadsheet calls it: F2."""
    letters, number = "", position + 1
    while number:
        number, letter = divmod(number - 1, 26)
        letters = chr(ord("A") + letter) + letters
    return f"{letters}{line}"


@contextmanager
def blamed_on(file: File, format: str) -> Iterator[None]:
    """Libraries fail on a damaged file in many ways. Each becomes one clear error."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        if is_full_disk(error):
            raise
        detail = str(error).replace(str(file.path), file.name)[:200]
        raise file.error(f"cannot be read as {format}: it is cut short or damaged ({detail}).") from None


@dataclass
class Reading:
    """One import. A reader puts the matrix into `values` and `features`."""

    options: ReadOptions
    limits: Limits
    scratch: Path
    threads: Threads = field(default_factory=Threads)
    sheets: list[SmallTable] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    missing_words: MissingWords = field(default_factory=dict)
    # The program that wrote the matrix, and the transform that suits its values, where those are known.
    pipeline: str | None = None
    transform: str | None = None

    def __post_init__(self) -> None:
        self.values = ValueSpool(self.scratch)
        self.features = FeatureSpool(self.scratch)

    def id_column_of(self, sheet: SmallTable) -> str | None:
        """Among several sheets, `id_column` is for those that have it."""
        chosen = self.options.id_column
        is_another_sheets = chosen not in sheet.columns and any(chosen in one.columns for one in self.sheets)
        return None if is_another_sheets else chosen

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)


@dataclass
class Found:
    """The rest of what a matrix file holds."""

    format: str
    orientation: Orientation
    sample_ids: list[str]
    sheet: Sheet = field(default_factory=dict)
    disputed: dict[str, str] = field(default_factory=dict)
    counted_allele: str | None = None


@contextmanager
def plain_reading() -> Iterator[Reading]:
    """For a small file that has no options, with scratch space of its own."""
    with tempfile.TemporaryDirectory(prefix="cpcscreen-") as scratch:
        yield Reading(ReadOptions.parse({}), Limits.from_environment(), Path(scratch))
