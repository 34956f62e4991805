"""Compiled kernels on disk, in place of Numba's own cache.

That one numbers its files through an unlocked index, so processes that share it can be handed each other's code. It
also fails on a damaged file, and keeps a caller whose helper in another file has changed. Here a file is named after
all that its code depends on, and has a checksum.
"""

import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import platformdirs
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

_CHECKSUM_BYTES = 32


def _name_for(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


# Read at import, so that an upgrade under a running process cannot file old code under the new name.
_SOURCES = _name_for(*(path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py"))))


@cache
def _folder(processor: tuple[str, ...]) -> Path:
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("cpcscreen")
    compiler = _name_for(processor, numba.__version__, sys.implementation.cache_tag)
    return Path(root, f"kernels-{_SOURCES}", f"{processor[1]}-{compiler}")


class KernelCache(NullCache):  # type: ignore[misc]
    """One function's compiled forms. What cannot be read is compiled again, and what cannot be written is not kept."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        try:
            content = self._path(sig, target_context.codegen()).read_bytes()
        except OSError:
            return None
        checksum, pickled = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if hashlib.sha256(pickled).digest() != checksum:
            return None
        signature, code = pickle.loads(pickled)
        return CompileResult._rebuild(target_context, *code) if signature == sig else None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals or self._function.__closure__:
            return  # its code holds values of this process
        path, pickled = self._path(sig, cres.codegen), dumps((sig, cres._reduce()))
        partial = path.with_suffix(f".{uuid.uuid4().hex}.partial")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(hashlib.sha256(pickled).digest() + pickled)
            partial.replace(path)
        except OSError:
            with suppress(OSError):
                partial.unlink()

    def _path(self, signature: Any, codegen: Any) -> Path:
        function = self._function
        variant = _name_for(function.__module__, function.__code__.co_firstlineno, str(signature))
        return _folder(codegen.magic_tuple()) / f"{function.__name__}-{variant}.code"
