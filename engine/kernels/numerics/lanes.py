"""Eight numbers at a time, for compiled code.

The solver's loops are too short for LLVM to vectorise by itself. Each function here is written in
NumPy to say what it means, and is replaced by vector instructions when compiled. LLVM maps those
onto whatever the processor has. Arrays are C-contiguous and `padded`; nothing checks bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from cpcscreen.engine.kernels.array_types import Floats

LANES = 8
_POSITION_MASK = (1 << 24) - 1

Lanes = Floats


def padded(length: int) -> int:
    return (length + LANES - 1) & -LANES


def load(vector: Floats, start: int) -> Lanes:
    return vector[start : start + LANES].copy()


def store(vector: Floats, start: int, values: Lanes) -> None:
    vector[start : start + LANES] = values


def splat(value: float) -> Lanes:
    return np.full(LANES, value)


def if_less(left: Lanes, right: Lanes, then: Lanes, otherwise: Lanes) -> Lanes:
    return np.where(left < right, then, otherwise)


def magnitude(values: Lanes) -> Lanes:
    return np.abs(values)


def total(values: Lanes) -> float:
    return float(values.sum())


def smallest(values: Lanes) -> float:
    return float(values.min())


def with_positions(values: Lanes, start: int) -> Lanes:
    """Hide each value's position in its last bits, so that a minimum also says where it is."""
    return (values.view(np.int64) & ~_POSITION_MASK | start + np.arange(LANES)).view(np.float64)


def position_of(value: float) -> int:
    return int(np.float64(value).view(np.int64) & _POSITION_MASK)


def clip(values: Lanes, low: Lanes, high: Lanes) -> Lanes:
    capped = if_less(values, high, values, high)
    return if_less(low, capped, capped, low)


_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_WORDS = ir.VectorType(ir.IntType(64), LANES)
_INDICES = ir.VectorType(ir.IntType(32), LANES)


class _LanesType(types.Type):  # type: ignore[misc]
    pass


class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _DOUBLES)


register_model(_LanesType)(_LanesModel)
_LANES = _LanesType("Lanes")
_VECTOR = types.Array(types.float64, 1, "C")


def _compiles_to(function: Any, result: Any, arguments: tuple[Any, ...], emit: Callable[..., Any]) -> None:
    """Have Numba replace calls of `function` with the instructions from `emit(builder, *arguments)`."""

    def typing(context: Any) -> Any:
        def result_type(a: Any, b: Any = None, c: Any = None, d: Any = None) -> Any:
            given = [types.unliteral(argument) for argument in (a, b, c, d) if argument is not None]
            return result if tuple(given) == arguments else None

        return result_type

    def lowering(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        unpacked = [
            context.data_model_manager[kind].get(builder, value, "data") if kind == _VECTOR else value
            for kind, value in zip(signature.args, values, strict=True)
        ]
        emitted = emit(builder, *unpacked)
        return context.get_dummy_value() if result == types.none else emitted

    type_callable(function)(typing)
    lower_builtin(function, *arguments)(lowering)


def _address(builder: Any, data: Any, start: Any) -> Any:
    return builder.bitcast(builder.gep(data, [start]), _DOUBLES.as_pointer())


def _emit_load(builder: Any, data: Any, start: Any) -> Any:
    return builder.load(_address(builder, data, start), align=8)


def _emit_store(builder: Any, data: Any, start: Any, values: Any) -> Any:
    return builder.store(values, _address(builder, data, start), align=8)


def _emit_splat(builder: Any, value: Any) -> Any:
    empty = ir.VectorType(value.type, LANES)(ir.Undefined)
    return builder.shuffle_vector(builder.insert_element(empty, value, ir.IntType(32)(0)), empty, _INDICES(None))


def _emit_if_less(builder: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", left, right), then, otherwise)


def _emit_clip(builder: Any, values: Any, low: Any, high: Any) -> Any:
    capped = _emit_if_less(builder, values, high, values, high)
    return _emit_if_less(builder, low, capped, capped, low)


def _emit_magnitude(builder: Any, values: Any) -> Any:
    fabs = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(_DOUBLES, [_DOUBLES]), f"llvm.fabs.v{LANES}f64"
    )
    return builder.call(fabs, [values])


def _fold(builder: Any, values: Any, combine: Callable[[Any, Any], Any]) -> Any:
    half = LANES // 2
    while half:
        upper = builder.shuffle_vector(values, values, _INDICES([lane ^ half for lane in range(LANES)]))
        values = combine(values, upper)
        half //= 2
    return builder.extract_element(values, ir.IntType(32)(0))


def _emit_total(builder: Any, values: Any) -> Any:
    return _fold(builder, values, builder.fadd)


def _emit_smallest(builder: Any, values: Any) -> Any:
    return _fold(builder, values, lambda left, right: _emit_if_less(builder, left, right, left, right))


def _emit_with_positions(builder: Any, values: Any, start: Any) -> Any:
    cleared = builder.and_(builder.bitcast(values, _WORDS), _WORDS([~_POSITION_MASK] * LANES))
    positions = builder.add(_emit_splat(builder, start), _WORDS(list(range(LANES))))
    return builder.bitcast(builder.or_(cleared, positions), _DOUBLES)


def _emit_position_of(builder: Any, value: Any) -> Any:
    return builder.and_(builder.bitcast(value, ir.IntType(64)), ir.IntType(64)(_POSITION_MASK))


def _emit_padded(builder: Any, length: Any) -> Any:
    return builder.and_(builder.add(length, length.type(LANES - 1)), length.type(-LANES))


def _arithmetic(instruction: str) -> Callable[..., Any]:
    # "contract" allows fused multiply-add, and nothing else of fastmath.
    return lambda builder, left, right: getattr(builder, instruction)(left, right, flags=("contract",))


_compiles_to(padded, types.int64, (types.int64,), _emit_padded)
_compiles_to(load, _LANES, (_VECTOR, types.int64), _emit_load)
_compiles_to(store, types.none, (_VECTOR, types.int64, _LANES), _emit_store)
_compiles_to(splat, _LANES, (types.float64,), _emit_splat)
_compiles_to(if_less, _LANES, (_LANES,) * 4, _emit_if_less)
_compiles_to(clip, _LANES, (_LANES,) * 3, _emit_clip)
_compiles_to(magnitude, _LANES, (_LANES,), _emit_magnitude)
_compiles_to(total, types.float64, (_LANES,), _emit_total)
_compiles_to(smallest, types.float64, (_LANES,), _emit_smallest)
_compiles_to(with_positions, _LANES, (_LANES, types.int64), _emit_with_positions)
_compiles_to(position_of, types.int64, (types.float64,), _emit_position_of)
for _operator, _instruction in (
    (operator.add, "fadd"),
    (operator.iadd, "fadd"),
    (operator.sub, "fsub"),
    (operator.isub, "fsub"),
    (operator.mul, "fmul"),
    (operator.truediv, "fdiv"),
):
    _compiles_to(_operator, _LANES, (_LANES, _LANES), _arithmetic(_instruction))
