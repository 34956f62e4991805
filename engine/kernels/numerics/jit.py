"""The one place that sets Numba's options. Compiled code neither allocates arrays nor returns them.

So it counts no references, which at a few microseconds a fit would cost as much as the arithmetic.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from cpcscreen.engine.kernels.numerics.kernel_cache import KernelCache
from cpcscreen.engine.kernels.numerics.linking import SeparateCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

# No fastmath: it breaks isnan and isinf.
_OPTIONS = {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}


class _Compiled(CPUDispatcher):  # type: ignore[misc]
    def get_call_template(self, args: Any, kws: Any) -> Any:
        # Numba would compile a function once more for each constant that it is called with.
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)

    def compile(self, sig: Any) -> Any:
        with global_compiler_lock, self._cache.turn(sig, self.targetctx):
            return super().compile(sig)


def _compile(function: Function, **options: Any) -> Function:
    compiled = _Compiled(function, targetoptions=_OPTIONS | options, pipeline_class=SeparateCompiler)
    compiled._cache = KernelCache(function)
    return cast(Function, compiled)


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
