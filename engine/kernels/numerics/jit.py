"""The one place that sets Numba's options."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from cpcscreen.engine.kernels.numerics.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])


def _compile(function: Function, **options: Any) -> Function:
    # No fastmath: it breaks isnan and isinf.
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    compiled._cache = KernelCache(function)
    return cast(Function, compiled)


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
