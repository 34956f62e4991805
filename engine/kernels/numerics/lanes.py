"""Many numbers at a time, for compiled code.

The solver's loops are too short for LLVM to vectorise by itself. Each function here is written in
NumPy to say what it means, and is replaced by vector instructions when compiled. LLVM maps those
onto whatever the processor has. Arrays are C-contiguous and `padded`; nothing checks bounds.
Beside a vector, a number stands for that number in every lane.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types

from cpcscreen.engine.kernels.array_types import Array, Floats
from cpcscreen.engine.kernels.numerics import instructions as emit
from cpcscreen.engine.kernels.numerics.instructions import Vector, compiles_to
from cpcscreen.engine.kernels.numerics.jit import also_compiled

LANES = 8
# As many samples as a word has bits, and the most such bands that `with_positions` tells apart in single precision.
BAND, MOST_BANDS = 64, 16
# By the bits of a number.
_POSITION_MASKS = {64: (1 << 24) - 1, 32: MOST_BANDS * BAND - 1}

Lanes = Array


@also_compiled
def padded(length: int) -> int:
    return (length + LANES - 1) & -LANES


@also_compiled
def bands_for(length: int) -> int:
    return from_start(length + BAND - 1) // BAND


@also_compiled
def from_start(index: int) -> int:
    """For one under 2^32. The mask tells the compiler that it does not count from the end, which saves a test."""
    return index & 0xFFFFFFFF


def load(vector: Floats, start: int) -> Lanes:
    return vector[start : start + LANES].copy()


def as_double(values: Lanes) -> Lanes:
    return values.astype(np.float64)


def store(vector: Floats, start: int, values: Lanes) -> None:
    vector[start : start + LANES] = values


def splat(value: float) -> Lanes:
    return np.full(LANES, value)


def band(rows: Array, row: int) -> Lanes:
    return np.array(rows.reshape(-1, BAND)[row])


def store_band(rows: Array, row: int, values: Lanes) -> None:
    rows.reshape(-1, BAND)[row] = values


def if_less(left: Lanes | float, right: Lanes | float, then: Lanes | float, otherwise: Lanes | float) -> Lanes:
    return np.where(np.less(left, right), then, otherwise)


def clip(values: Lanes, low: Lanes | float, high: Lanes | float) -> Lanes:
    return np.maximum(np.minimum(values, high), low)


def magnitude(values: Lanes) -> Lanes:
    return np.asarray(np.abs(values))


def total(values: Lanes) -> float:
    return float(values.sum())


def smallest(values: Lanes) -> float:
    return float(values.min())


def count_less(left: Lanes | float, right: Lanes | float) -> int:
    return int(np.less(left, right).sum())


def less_bits(left: Lanes | float, right: Lanes | float) -> int:
    """A bit for each lane."""
    packed = np.packbits(np.less(left, right), bitorder="little")
    return int(np.pad(packed, (0, -len(packed) % 8)).view("<i8")[0])


def lowest_bit(bits: int) -> int:
    return (bits & -bits).bit_length() - 1


def with_positions(values: Lanes, start: int) -> Lanes:
    """Hide each value's position in its last bits, so that a minimum also says where it is."""
    words = values.view(f"i{values.itemsize}") & ~_POSITION_MASKS[8 * values.itemsize]
    return np.asarray(words | start + np.arange(len(values), dtype=words.dtype)).view(values.dtype)


def position_of(value: float) -> int:
    number = np.asarray(value)
    return int(number.view(f"i{number.itemsize}")) & _POSITION_MASKS[8 * number.itemsize]


def _loading(count: int) -> Callable[..., Any]:
    def signature_for(array: Any, start: Any) -> Any:
        is_floats = isinstance(array, types.Array) and isinstance(array.dtype, types.Float) and array.layout == "C"
        return Vector(array.dtype, count)(array, types.int64) if is_floats else None

    return signature_for


def _storing(array: Any, start: Any, values: Any) -> Any:
    return types.none(array, types.int64, values) if isinstance(values, Vector) and _holds(array, values) else None


def _holds(array: Any, vector: Vector) -> bool:
    return isinstance(array, types.Array) and (array.dtype, array.layout) == (vector.element, "C")


def _on_one_kind(result: Callable[[Vector], Any]) -> Callable[..., Any]:
    def signature_for(*arguments: Any) -> Any:
        vectors = {argument for argument in arguments if isinstance(argument, Vector)}
        if len(vectors) != 1 or not all(isinstance(argument, Vector | types.Number) for argument in arguments):
            return None
        return result(vector := vectors.pop())(*[vector] * len(arguments))

    return signature_for


_LANES = Vector(types.float64, LANES)
_TO_VECTOR, _TO_NUMBER = _on_one_kind(lambda vector: vector), _on_one_kind(lambda vector: vector.element)

compiles_to(load, _loading(LANES), emit.load)
compiles_to(store, _storing, emit.store)
compiles_to(splat, lambda value: _LANES(_LANES), emit.first)
compiles_to(as_double, lambda values: _LANES(values), emit.as_double)
compiles_to(band, _loading(BAND), emit.load_band)
compiles_to(store_band, _storing, emit.store_band)
compiles_to(if_less, _TO_VECTOR, emit.if_less)
compiles_to(clip, _TO_VECTOR, emit.clip)
compiles_to(magnitude, _TO_VECTOR, emit.magnitude)
compiles_to(total, _TO_NUMBER, emit.total)
compiles_to(smallest, _TO_NUMBER, emit.smallest)
compiles_to(count_less, _on_one_kind(lambda vector: types.int64), emit.count_less)
compiles_to(less_bits, _on_one_kind(lambda vector: types.int64), emit.less_bits)
compiles_to(lowest_bit, lambda bits: types.int64(types.int64), emit.lowest_bit)
compiles_to(with_positions, lambda values, start: values(values, types.int64), emit.with_positions(_POSITION_MASKS))
compiles_to(position_of, lambda value: types.int64(value), emit.position_of(_POSITION_MASKS))
for _operator, _instruction in (
    (operator.add, "fadd"),
    (operator.iadd, "fadd"),
    (operator.sub, "fsub"),
    (operator.isub, "fsub"),
    (operator.mul, "fmul"),
    (operator.truediv, "fdiv"),
):
    compiles_to(_operator, _TO_VECTOR, emit.arithmetic(_instruction), Vector, Vector)
