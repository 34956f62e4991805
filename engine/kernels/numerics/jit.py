"""The one place that sets Numba's options."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs

Function = TypeVar("Function", bound=Callable[..., Any])


def _cache_folder() -> str | None:
    """A writable folder named after all kernel sources, or None.

    Numba only notices a change in a function's own file, so a cached caller would keep an old helper.
    """
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("cpcscreen")
    folder = Path(root, "kernels-" + hashlib.sha256(sources).hexdigest()[:16])
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return str(folder)


_CACHE_FOLDER = _cache_folder()


def _compile(function: Function, **options: Any) -> Function:
    # Numba reads the folder when it decorates, so other libraries' caches stay where they are.
    their_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = _CACHE_FOLDER or their_folder
    try:
        # No fastmath: it breaks isnan and isinf.
        decorate = numba.njit(
            nogil=True, error_model="numpy", no_cfunc_wrapper=True, cache=_CACHE_FOLDER is not None, **options
        )
        return cast(Function, decorate(function))
    finally:
        numba.config.CACHE_DIR = their_folder


def kernel(function: Function) -> Function:
    """Compile a function that may allocate arrays."""
    return _compile(function)


def hot(function: Function) -> Function:
    """Compile a function that neither allocates nor returns arrays, and that only compiled code calls.

    It counts no references: at a few microseconds a fit, that would cost as much as the arithmetic.
    """
    return _compile(function, _nrt=False, no_cpython_wrapper=True)


def inline(function: Function) -> Function:
    """As `hot`, for a step so small that passing its arguments would dominate."""
    return _compile(function, _nrt=False, no_cpython_wrapper=True, forceinline=True)
