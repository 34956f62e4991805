"""The one place that sets Numba's options. Compiled code neither allocates arrays nor returns them.

So it counts no references, which at a few microseconds a fit would cost as much as the arithmetic.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from cpcscreen.engine.kernels.codes import CompilerError

Function = TypeVar("Function", bound=Callable[..., Any])

# No fastmath: it breaks isnan and isinf.
_OPTIONS = {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}


# Our own linking overrides private methods. List a version only after the kernels' tests have passed on it.
LINKED_VERSIONS = ("0.62", "0.63", "0.64", "0.65", "0.66", "0.67", "0.68")

if getattr(numba.config, "DISABLE_JIT", False):
    raise CompilerError(
        "cpcscreen cannot run with NUMBA_DISABLE_JIT set: its kernels work only when compiled. Unset it."
    )
if ".".join(numba.__version__.split(".")[:2]) in LINKED_VERSIONS:
    from cpcscreen.engine.kernels.numerics.linked_cache import compile_linked as _compiler
else:
    from cpcscreen.engine.kernels.numerics.stock_jit import compile_stock as _compiler


def _compile(function: Function, **options: Any) -> Function:
    return cast(Function, _compiler(function, _OPTIONS | options))


def kernel(function: Function) -> Function:
    """Compile a function that only Python calls."""
    return _compile(function)


def hot(function: Function) -> Function:
    """Compile a function that only compiled code calls."""
    # Numba would otherwise take `forceinline` from whichever function called it first.
    return _compile(function, no_cpython_wrapper=True, forceinline=False)


def inline(function: Function) -> Function:
    """As `hot`, for a step so small that passing its arguments would dominate."""
    return _compile(function, no_cpython_wrapper=True, forceinline=True)


def also_compiled(function: Function) -> Function:
    """Let compiled code call a line of arithmetic that Python calls too."""
    return cast(Function, register_jitable(function))
