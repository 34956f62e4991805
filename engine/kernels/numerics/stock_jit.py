"""Compiling with `numba.jit` and keeping the code in Numba's own cache, for versions that `linking` is not tested on.

The code is the same, and takes about four times as long to compile.
"""

import os
import pickle
import shutil
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np

from cpcscreen.engine.kernels.numerics.cache_folder import begin_compiling, folder_for, name_for

_CHOOSING_A_FOLDER = threading.Lock()


def compile_stock(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    # Some options are not documented, and only make the code quicker.
    known = dir(getattr(getattr(numba.core, "cpu", None), "CPUTargetOptions", None))
    kept = {name: value for name, value in options.items() if name in ("nopython", "nogil", "error_model", *known)}
    # A kernel's code holds that of all it calls, so only kernels are kept.
    return numba.jit(**kept)(function) if "no_cpython_wrapper" in options else _Kernel(function, kept)


class _Kernel:
    """Numba numbers a function's cached forms through an unlocked index, so processes that share it could be handed
    each other's code. Here each kind of arguments has a folder to itself."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self._function, self._options, self._forms = function, options, dict[tuple[Any, ...], Any]()

    def __call__(self, *arguments: Any) -> Any:
        if (kinds := tuple(map(_kind_of, arguments))) not in self._forms:
            with _CHOOSING_A_FOLDER:
                self._forms[kinds] = self._forms.get(kinds) or self._compiled_for(tuple(map(numba.typeof, arguments)))
        return self._forms[kinds](*arguments)

    def _compiled_for(self, signature: tuple[Any, ...]) -> Any:
        function, chosen = self._function, [os.environ.get(f"NUMBA_CPU_{part}", "") for part in ("NAME", "FEATURES")]
        root = folder_for(("stock", llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten(), *chosen))
        folder = root / f"{function.__name__}-{name_for(function.__module__, str(signature))}"
        if os.path.exists(folder) or begin_compiling(root):  # noqa: PTH110 - Path.exists raises where it may not look
            try:
                if cached := self._cached_in(folder):
                    cached.compile(signature)
                    return cached
            except (OSError, EOFError, pickle.UnpicklingError):
                shutil.rmtree(folder, ignore_errors=True)
        return numba.jit(**self._options)(function)

    def _cached_in(self, folder: Path) -> Any:
        """None if Numba chooses another folder, where the code could go stale."""
        settings = vars(numba.config)
        usual, settings["CACHE_DIR"] = settings.get("CACHE_DIR"), str(folder)
        try:
            cached = numba.jit(cache=True, **self._options)(self._function)
        except RuntimeError:  # it found none to write to
            return None
        finally:
            settings["CACHE_DIR"] = usual
        return cached if Path(cached.stats.cache_path).is_relative_to(folder) else None


def _kind_of(argument: Any) -> Any:
    """It tells apart all that `numba.typeof` does here, in a fraction of the time."""
    if isinstance(argument, np.ndarray):
        return argument.dtype, argument.ndim, argument.flags.num
    return getattr(argument, "_numba_type_", type(argument))
