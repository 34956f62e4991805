"""Where compiled kernels are kept. The folder is named after all that their code depends on, so none goes stale."""

import hashlib
import logging
import os
import sys
import tempfile
from functools import cache
from pathlib import Path

import numba
import platformdirs


def name_for(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


# Read at import, so that an upgrade under a running process cannot file old code under the new name.
_SOURCES = name_for(*(path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py"))))
_ROOT = Path(os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("cpcscreen"))


@cache
def folder_for(processor: tuple[str, ...]) -> Path:
    """The second part of `processor` is its name."""
    compiler = name_for(processor, numba.__version__, sys.implementation.cache_tag)
    return _ROOT / f"kernels-{_SOURCES}" / f"{processor[1]}-{compiler}"


@cache
def begin_compiling(folder: Path) -> bool:
    """Explain the wait, and say whether the code can be kept."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        can_keep, fate = True, f"It is kept for later runs, in {_ROOT}"
    except OSError as error:
        can_keep = False
        fate = f"It cannot be kept in {_ROOT} ({error.strerror}). Name another folder in NUMBA_CACHE_DIR."
    logging.getLogger("cpcscreen").warning("Compiling this method for this machine, which may take a minute. %s", fate)
    return can_keep
