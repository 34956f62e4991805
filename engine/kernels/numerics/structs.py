"""Objects that compiled code takes by address.

Numba passes a tuple of arrays as seven words an array, in every call. For the solver's workspace that made up much
of the time to compile, and of the time to run.
"""

import ctypes
import hashlib
import math
import operator
from collections.abc import Callable
from functools import cache
from typing import Any, Self

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_global
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)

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


def as_doubles(values: Array) -> Floats:
    """The one kind of array that kernels take. They would be compiled anew for any other."""
    return values if values.flags.carray and values.dtype == np.float64 else np.array(values, np.float64, order="C")


class Struct:
    """A subclass sets its attributes, and then calls this `__init__`.

    They are writable, C-contiguous arrays, ints, floats and other structs. Compiled code may change the numbers and the
    arrays' contents. Python may not rebind any. With a `count` it stands for that many structs, each with its own
    numbers and one row of each array, and compiled code takes one of them by its index.
    """

    _address: int
    _numba_type_: "_StructType"

    def __init__(self, count: int | None = None) -> None:
        words, steps, fields = list[int](), list[int](), []
        for name, value in list(vars(self).items()):
            if isinstance(value, np.ndarray):
                own = value if count is None else value[0]
                fields.append((name, len(words), (own.dtype, own.ndim)))
                # As Numba lays out an array that has no owner.
                words += [0, 0, own.size, own.itemsize, _address_of(own), *own.shape, *own.strides]
                steps += [0, 0, 0, 0, own.nbytes] + [0] * (2 * own.ndim)
                continue
            if isinstance(value, Struct):
                kind, word = value._numba_type_, value._address
            elif isinstance(vars(self).pop(name), float):
                kind, word = types.float64, int(np.float64(value).view(np.int64))
            else:
                kind, word = types.int64, value
            fields.append((name, len(words), kind))
            words.append(word)
            steps.append(0)
        self._words = np.array(words, np.int64)
        if count is not None:
            self._words = (self._words + np.outer(np.arange(count), steps)).ravel()
        self._address = _address_of(self._words)
        self._numba_type_ = _type_for(type(self).__qualname__, tuple(fields), len(words))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._numba_type_.fields:
            raise AttributeError(name)
        offset, kind = self._numba_type_.fields[name]
        return self._words.view(kind.name)[offset].item()

    def __getitem__(self, member: int) -> Self:
        raise TypeError("Only compiled code takes one of several structs.")

    def __reduce__(self) -> Any:
        raise TypeError(f"A {type(self).__name__} holds addresses, so it cannot be copied or pickled.")


class _StructType(types.Type):  # type: ignore[misc]
    def __init__(self, name: str, fields: dict[str, tuple[int, Any]], n_words: int) -> None:
        self.fields, self.n_words = fields, n_words
        # Symbols and cached files go by the name, so it must tell apart the same class with other arrays.
        super().__init__(f"{name}_{hashlib.sha256(repr(fields).encode()).hexdigest()[:12]}")


@cache
def _type_for(name: str, fields: tuple[tuple[str, int, Any], ...], n_words: int) -> _StructType:
    def type_of(kind: Any) -> Any:
        return types.Array(from_dtype(kind[0]), kind[1], "C") if isinstance(kind, tuple) else kind

    return _StructType(name, {field: (offset, type_of(kind)) for field, offset, kind in fields}, n_words)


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
    if not isinstance(struct.fields[name][1], types.Number):
        # Without this promise, a loop would look the array up again after each store.
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


def _emit_set(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    number = context.cast(builder, values[1], signature.args[1], signature.args[0].fields[name][1])
    builder.store(number, _place(context, builder, signature.args[0], values[0], name))


class _Member(AbstractTemplate):  # type: ignore[misc]
    def generic(self, arguments: Any, keywords: Any) -> Any:
        return arguments[0](arguments[0], types.int64) if isinstance(arguments[0], _StructType) else None


def _emit_member(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.gep(values[0], [builder.mul(values[1], values[1].type(8 * signature.return_type.n_words))])


# Numba finds `_numba_type_` by itself, more quickly, but does not promise to.
typeof_impl.register(Struct)(lambda struct, context: struct._numba_type_)
register_model(_StructType)(models.OpaqueModel)
infer_getattr(_Fields)
unbox(_StructType)(_unbox)
lower_getattr_generic(_StructType)(_emit_get)
lower_setattr_generic(_StructType)(_emit_set)
infer_global(operator.getitem)(_Member)
lower_builtin(operator.getitem, _StructType, types.int64)(_emit_member)
