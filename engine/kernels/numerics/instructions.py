"""Numba's types for vectors of fixed length, and the LLVM instructions behind each function of `lanes`."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, lower_cast, models, register_model

_WORD, _INDEX = ir.IntType(64), ir.IntType(32)
# It allows fused multiply-add, and nothing else of fastmath.
_CONTRACT = ("contract",)


class Vector(types.Type):  # type: ignore[misc]
    def __init__(self, element: Any, count: int) -> None:
        self.element, self.count = element, count
        super().__init__(f"{element}x{count}")

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Float | types.Integer) else None


class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager[vector.element].get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.count))


def _from_number(context: Any, builder: Any, source: Any, vector: Vector, number: Any) -> Any:
    return _repeated(builder, context.cast(builder, number, source, vector.element), vector.count)


register_model(Vector)(_VectorModel)
lower_cast(types.Number, Vector)(_from_number)


def compiles_to(function: Any, signature_for: Callable[..., Any], emit: Callable[..., Any], *kinds: Any) -> None:
    """Have Numba replace calls that have a signature with `emit(builder, result's type, *arguments)`.

    An array comes to `emit` as the address of its data. `kinds` are the arguments' classes of type.
    """

    class Typing(AbstractTemplate):  # type: ignore[misc]
        def generic(self, arguments: Any, keywords: Any) -> Any:
            return signature_for(*map(types.unliteral, arguments))

    def lowering(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        unpacked = [
            context.data_model_manager[kind].get(builder, value, "data") if isinstance(kind, types.Array) else value
            for kind, value in zip(signature.args, values, strict=True)
        ]
        emitted = emit(builder, context.get_value_type(signature.return_type), *unpacked)
        return context.get_dummy_value() if signature.return_type == types.none else emitted

    infer_global(function)(Typing)
    lower_builtin(function, *(kinds or [types.VarArg(types.Any)]))(lowering)


def _repeated(builder: Any, value: Any, count: int) -> Any:
    empty = ir.VectorType(value.type, count)(ir.Undefined)
    return builder.shuffle_vector(
        builder.insert_element(empty, value, _INDEX(0)), empty, ir.VectorType(_INDEX, count)(None)
    )


def _bits_of(element: Any) -> int:
    return 32 if isinstance(element, ir.FloatType) else 64


def first(builder: Any, result: Any, value: Any) -> Any:
    return value


def load(builder: Any, result: Any, data: Any, start: Any) -> Any:
    return builder.load(builder.bitcast(builder.gep(data, [start]), result.as_pointer()), align=4)


def store(builder: Any, result: Any, data: Any, start: Any, values: Any) -> Any:
    return builder.store(values, builder.bitcast(builder.gep(data, [start]), values.type.as_pointer()), align=4)


def as_double(builder: Any, result: Any, values: Any) -> Any:
    return values if values.type == result else builder.fpext(values, result)


def load_band(builder: Any, result: Any, data: Any, row: Any) -> Any:
    return load(builder, result, data, builder.mul(row, _WORD(result.count)))


def store_band(builder: Any, result: Any, data: Any, row: Any, values: Any) -> Any:
    return store(builder, result, data, builder.mul(row, _WORD(values.type.count)), values)


def arithmetic(instruction: str) -> Callable[..., Any]:
    return lambda builder, result, left, right: getattr(builder, instruction)(left, right, flags=_CONTRACT)


def if_less(builder: Any, result: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", left, right), then, otherwise)


def clip(builder: Any, result: Any, values: Any, low: Any, high: Any) -> Any:
    capped = if_less(builder, result, values, high, values, high)
    return if_less(builder, result, low, capped, capped, low)


def magnitude(builder: Any, result: Any, values: Any) -> Any:
    name = f"llvm.fabs.v{result.count}f{_bits_of(result.element)}"
    return builder.call(
        cgutils.get_or_insert_function(builder.module, ir.FunctionType(result, [result]), name), [values]
    )


def less_bits(builder: Any, result: Any, left: Any, right: Any) -> Any:
    return builder.zext(builder.bitcast(builder.fcmp_ordered("<", left, right), ir.IntType(left.type.count)), _WORD)


def count_less(builder: Any, result: Any, left: Any, right: Any) -> Any:
    return builder.ctpop(less_bits(builder, result, left, right))


def lowest_bit(builder: Any, result: Any, bits: Any) -> Any:
    return builder.cttz(bits, ir.IntType(1)(0))


def _fold(builder: Any, values: Any, combine: Callable[[Any, Any], Any]) -> Any:
    while (half := values.type.count // 2) > 0:
        places = [ir.VectorType(_INDEX, half)(list(range(start, start + half))) for start in (0, half)]
        values = combine(*(builder.shuffle_vector(values, values, one) for one in places))
    return builder.extract_element(values, _INDEX(0))


def total(builder: Any, result: Any, values: Any) -> Any:
    # Only the rough search has single precision. Results are not left to the compiler's choice of what to fuse.
    flags = _CONTRACT if _bits_of(result) == 32 else ()
    return _fold(builder, values, lambda left, right: builder.fadd(left, right, flags=flags))


def smallest(builder: Any, result: Any, values: Any) -> Any:
    return _fold(builder, values, lambda left, right: if_less(builder, result, left, right, left, right))


def with_positions(masks: dict[int, int]) -> Callable[..., Any]:
    def emit(builder: Any, result: Any, values: Any, start: Any) -> Any:
        words = ir.VectorType(ir.IntType(size := _bits_of(result.element)), result.count)
        cleared = builder.and_(builder.bitcast(values, words), words([~masks[size]] * result.count))
        starts = _repeated(builder, builder.trunc(start, words.element), result.count)
        return builder.bitcast(builder.or_(cleared, builder.add(starts, words(list(range(result.count))))), result)

    return emit


def position_of(masks: dict[int, int]) -> Callable[..., Any]:
    def emit(builder: Any, result: Any, value: Any) -> Any:
        word = ir.IntType(size := _bits_of(value.type))
        return builder.zext(builder.and_(builder.bitcast(value, word), word(masks[size])), _WORD)

    return emit
