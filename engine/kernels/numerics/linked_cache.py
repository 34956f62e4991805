"""Functions that `linking` has compiled, kept on disk in place of Numba's own cache.

That one numbers its files through an unlocked index, so processes that share it can be handed each other's code. It
also fails on a damaged file, and keeps a caller whose helper in another file has changed. Here a file is named after
all that its code depends on, and has a checksum.
"""

import gc
import hashlib
import os
import pickle
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.serialize import dumps

from cpcscreen.engine.kernels.numerics.cache_folder import begin_compiling, folder_for, name_for
from cpcscreen.engine.kernels.numerics.linking import Links, SeparateCompiler

_CHECKSUM_BYTES = 32
# Then the other process is taken to be stuck.
_PATIENCE_SECONDS = 300


def compile_linked(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    compiled = _Compiled(function, targetoptions=options, pipeline_class=SeparateCompiler)
    compiled._cache = _Cache(function)
    return compiled


class _Compiled(CPUDispatcher):  # type: ignore[misc]
    def get_call_template(self, args: Any, kws: Any) -> Any:
        # Numba would compile a function once more for each constant that it is called with.
        return super().get_call_template(tuple(map(numba.types.unliteral, args)), kws)

    def compile(self, sig: Any) -> Any:
        with global_compiler_lock, self._cache.turn(sig, self.targetctx):
            return super().compile(sig)


class _Cache(NullCache):  # type: ignore[misc]
    """One function's compiled forms. What cannot be read is compiled again, and what cannot be written is not kept."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    @contextmanager
    def turn(self, sig: Any, target_context: Any) -> Iterator[None]:
        """Of several processes that lack a function, one compiles it, and the others then find it."""
        path = self._path(sig, target_context.codegen())
        with ExitStack() as stack:
            if not os.path.exists(path):  # noqa: PTH110 - Path.exists raises where a folder may not be read
                from filelock import FileLock

                begin_compiling(path.parent)
                with suppress(OSError, NotImplementedError):
                    stack.enter_context(FileLock(path.with_suffix(".lock"), _PATIENCE_SECONDS))
                # The compiler makes millions of objects, and the collector would walk them again and again.
                if gc.isenabled():
                    gc.disable()
                    stack.callback(gc.enable)
            yield

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            content = self._path(sig, target_context.codegen()).read_bytes()
        except OSError:
            return None
        checksum, pickled = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if hashlib.sha256(pickled).digest() != checksum:
            return None
        signature, code, links = pickle.loads(pickled)
        if signature != sig:
            return None
        links.load_callees(target_context.codegen())
        compiled = CompileResult._rebuild(target_context, *code)
        links.restore(compiled.library)
        return compiled

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals or self._function.__closure__:
            return  # its code holds values of this process
        path, pickled = self._path(sig, cres.codegen), dumps((sig, cres._reduce(), Links.of(cres.library)))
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
        variant = name_for(function.__module__, function.__code__.co_firstlineno, str(signature))
        return folder_for(codegen.magic_tuple()) / f"{function.__name__}-{variant}.code"
