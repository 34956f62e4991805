"""Which files on the server may be imported by path."""

from itertools import islice
from pathlib import Path

from cpcscreen.service.refusals import RefusedError
from cpcscreen.storage.errors import quoted
from cpcscreen.storage.readers.formats.plink import companions, is_plink

_MOST_FILES = 1_000_000


def allowed_path(text: str, allowed: list[Path], data_dir: Path) -> Path:
    """The real path, if it and all it holds lie in an allowed folder once links are followed."""
    roots = [root.expanduser().resolve() for root in allowed]
    if not roots:
        raise RefusedError(403, "This server imports nothing by path. An admin can allow folders with --import-dirs.")

    def checked(path: Path) -> Path:
        try:
            real = path.resolve()
            inside = any(real.is_relative_to(root) for root in roots) and not real.is_relative_to(data_dir)
            usable = inside and (real.is_file() or real.is_dir())
        except (OSError, ValueError, RuntimeError):
            inside = usable = False
        # The answer for a path outside is the same whether it exists or not.
        if not inside or not path.is_absolute():
            raise RefusedError(
                403, f"{quoted(text)} is not in, or leads out of, the folders that may be imported from."
            )
        if not usable:
            raise RefusedError(422, f"{quoted(text)} was not found, or is not an ordinary file or folder.")
        return real

    real = checked(Path(text))
    inner = list(islice(real.rglob("*"), _MOST_FILES + 1)) if real.is_dir() else []
    if len(inner) > _MOST_FILES or any(path.is_symlink() and path.is_dir() for path in inner):
        raise RefusedError(403, f"{quoted(text)} holds a link to a folder, or too many files to check.")
    inner += [path for path in companions(real) if path.exists()] if is_plink(real) else []
    for path in inner:
        checked(path)
    return real
