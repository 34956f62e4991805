"""Writing a result to a file, in the format that its name ends in."""

import os
from collections.abc import Collection, Iterable
from pathlib import Path

from cpcscreen.engine.output.result_files import RESULT_FILES, label_warning
from cpcscreen.engine.screening.result_view import ResultView
from cpcscreen.storage.errors import InputError, quoted
from cpcscreen.storage.stores.result_store import write_result
from cpcscreen.storage.stores.zarr_io import require_vacant, staged


def check_destination(path: Path, suffixes: Collection[str] = ()) -> None:
    """Called before the work too, so that none is lost to a slip in a name."""
    suffixes = suffixes or RESULT_FILES
    if path.suffix.lower() not in (*suffixes, ".zarr"):
        raise InputError(f"{quoted(path.name)} must end in {', '.join(suffixes)} or .zarr.")
    if path.suffix.lower() == ".zarr" or not path.is_file():
        require_vacant(path)


def save_result(results: ResultView, responses: list[int], path: Path, label: str | None) -> list[str]:
    """Returns any warnings."""
    check_destination(path)
    if path.suffix.lower() == ".zarr":
        with staged(path) as root:
            write_result(root, *results.contents(responses))
    else:
        write_whole(path, RESULT_FILES[path.suffix.lower()].write(results, responses, label))
    return label_warning(results, responses, path.suffix.lower(), label)


def write_whole(path: Path, pieces: Iterable[bytes]) -> None:
    """A file that is there is complete."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            file.writelines(pieces)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
