"""Objects that compiled code takes by address.

Numba passes a tuple of arrays as seven words an array, in every call. For the solver's workspace that made up much
of the time to compile, and of the time to run.
"""

import ctypes
import hashlib
import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core.imputils import lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate
from numba.extending import NativeValue, infer_getattr, models, register_model, unbox

from cpcscreen.engine.kernels.array_types import Array, Floats

_CACHE_LINE = 64


def _address_of(array: Array) -> int:
    """NumPy's own ways take ten times as long."""
    return ctypes.addressof(ctypes.c_char.from_buffer(array.data)) if array.size else 0


def zeros(*shape: int, dtype: Any = np.float64) -> Array:
    return _aligned(np.zeros, shape, dtype)


def empty(*shape: int, dtype: Any = np.float64) -> Array:
    return _aligned(np.empty, shape, dtype)


def _aligned(allocate: Callable[..., Array], shape: tuple[int, ...], dtype: Any) -> Array:
    """It starts on a cache line. Otherwise each load of eight numbers would straddle two."""
    memory = allocate(math.prod(shape) * np.dtype(dtype).itemsize + _CACHE_LINE, np.uint8)
    return np.ndarray(shape, dtype, memory, -_address_of(memory) % _CACHE_LINE)


def plain(values: Array) -> Floats:
    """The one kind of array that kernels take. They would be compiled anew for any other."""
    return values if values.flags.carray and values.dtype == np.float64 else np.array(values, np.float64, order="C")


class Struct:
    """A subclass sets its attributes to writable, C-contiguous arrays and to ints, and then calls this `__init__`.

    Compiled code may change the ints and the arrays' contents. Python may not rebind either.
    """

    def __init__(self) -> None:
        words, fields = list[int](), []
        for name, value in list(vars(self).items()):
            if isinstance(value, np.ndarray):
                fields.append((name, len(words), value.dtype, value.ndim))
                # As Numba lays out an array that has no owner.
                words += [0, 0, value.size, value.itemsize, _address_of(value), *value.shape, *value.strides]
            else:
                fields.append((name, len(words), None, 0))
                words.append(vars(self).pop(name))
        self._words = np.array(words, np.int64)
        self._address = _address_of(self._words)
        self._numba_type_ = _type_for(type(self).__qualname__, tuple(fields))

    def __getattr__(self, name: str) -> int:
        if name.startswith("_") or name not in self._numba_type_.fields:
            raise AttributeError(name)
        return int(self._words[self._numba_type_.fields[name][0]])

    def __reduce__(self) -> Any:
        raise TypeError(f"A {type(self).__name__} holds addresses, so it cannot be copied or pickled.")


class _StructType(types.Type):  # type: ignore[misc]
    def __init__(self, name: str, fields: dict[str, tuple[int, Any]]) -> None:
        self.fields = fields
        # Symbols and cached files go by the name, so it must tell apart the same class with other arrays.
        super().__init__(f"{name}_{hashlib.sha256(repr(fields).encode()).hexdigest()[:12]}")


@cache
def _type_for(name: str, fields: tuple[tuple[str, int, Any, int], ...]) -> _StructType:
    return _StructType(
        name,
        {
            field: (offset, types.Array(from_dtype(dtype), ndim, "C") if ndim else types.int64)
            for field, offset, dtype, ndim in fields
        },
    )


class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = _StructType

    def generic_resolve(self, struct: _StructType, name: str) -> Any:
        return struct.fields[name][1] if name in struct.fields else None


def _unbox(struct: _StructType, python_object: Any, unboxer: Any) -> Any:
    number = unboxer.pyapi.object_getattr_string(python_object, "_address")
    address = unboxer.pyapi.long_as_voidptr(number)
    unboxer.pyapi.decref(number)
    return NativeValue(address)


def _place(context: Any, builder: Any, struct: _StructType, address: Any, name: str) -> Any:
    offset, kind = struct.fields[name]
    place = builder.gep(address, [ir.IntType(64)(8 * offset)])
    return builder.bitcast(place, context.get_value_type(kind).as_pointer())


def _emit_get(context: Any, builder: Any, struct: _StructType, address: Any, name: str) -> Any:
    value = builder.load(_place(context, builder, struct, address, name))
    if struct.fields[name][1] != types.int64:
        # Without this promise, a loop would look the array up again after each store.
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


def _emit_set(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    number = context.cast(builder, values[1], signature.args[1], types.int64)
    builder.store(number, _place(context, builder, signature.args[0], values[0], name))


register_model(_StructType)(models.OpaqueModel)
infer_getattr(_Fields)
unbox(_StructType)(_unbox)
lower_getattr_generic(_StructType)(_emit_get)
lower_setattr_generic(_StructType)(_emit_set)
