"""Four doubles or sixteen singles as one value, which LLVM maps to the processor's vectors.

The loops that LLVM vectorises by itself leave up to 15 elements to scalar code, which is much of a
tableau's row, and keep no sums in registers. No index is checked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES, SINGLE_LANES = 4, 16
_INDEX = ir.IntType(32)
_IR = {64: ir.VectorType(ir.DoubleType(), LANES), 32: ir.VectorType(ir.FloatType(), SINGLE_LANES)}


class _Vector(types.Type):
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(f"Vector({element})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Any) -> None:
        super().__init__(manager, vector, _IR[vector.element.bitwidth])


def _address(context: Any, builder: Any, signature: Any, arguments: Any, whole: bool = True) -> Any:
    array = signature.args[0]
    data = context.make_array(array)(context, builder, arguments[0]).data
    first = builder.gep(data, [arguments[1]])
    return builder.bitcast(first, _IR[array.dtype.bitwidth].as_pointer()) if whole else first


def _in_every_lane(builder: Any, number: Any, element: Any) -> Any:
    vector = _IR[element.bitwidth]
    first = builder.insert_element(vector(None), number, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, vector.count)(None))


@intrinsic
def _load(_context: Any, array: Any, at: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        return builder.load(address, align=array.dtype.bitwidth // 8)

    return _Vector(array.dtype)(array, types.intp), generate


@intrinsic
def _broadcast(_context: Any, array: Any, at: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        number = builder.load(_address(context, builder, signature, arguments, whole=False))
        return _in_every_lane(builder, number, array.dtype)

    return _Vector(array.dtype)(array, types.intp), generate


@intrinsic
def _store(_context: Any, array: Any, at: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        builder.store(arguments[2], address, align=array.dtype.bitwidth // 8)
        return context.get_dummy_value()

    return types.void(array, types.intp, _Vector(array.dtype)), generate


def _splatting(element: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return _in_every_lane(builder, arguments[0], element)

    return intrinsic(lambda _context, number: (_Vector(element)(element), generate))


def _lanewise(combine: Callable[..., Any], result: Any = None) -> Any:
    def typed(_context: Any, first: Any, second: Any) -> Any:
        return (result or first)(first, first), lambda _c, builder, _s, two: combine(builder, *two)

    return intrinsic(typed)


def _across(combine: Callable[..., Any]) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        whole = arguments[0]
        while (half := whole.type.count // 2) > 0:
            lanes = (ir.VectorType(_INDEX, half)([*range(at, at + half)]) for at in (0, half))
            whole = combine(builder, *(builder.shuffle_vector(whole, whole, n) for n in lanes))
        return builder.extract_element(whole, _INDEX(0))

    return intrinsic(lambda _context, vector: (vector.element(vector), generate))


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=["contract"])


def _choice(relation: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(relation, a, b), a, b)


def _bits_above(builder: Any, a: Any, b: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_ordered(">", a, b), ir.IntType(LANES))
    return builder.zext(bits, ir.IntType(64))


def _as_operator(symbol: Any, name: str) -> None:
    type_callable(symbol)(lambda _c: lambda a, b: a if isinstance(a, _Vector) and a == b else None)
    lower_builtin(symbol, _Vector, _Vector)(
        lambda _c, builder, _s, pair: _arithmetic(name)(builder, *pair)
    )


_as_operator(operator.add, "fadd")
_as_operator(operator.sub, "fsub")
_as_operator(operator.mul, "fmul")

load: Callable[[Any, int], Any] = _load
store: Callable[[Any, int, Any], None] = _store
broadcast: Callable[[Any, int], Any] = _broadcast  # an array's element in every lane
splat: Callable[[float], Any] = _splatting(types.float64)  # the number in every lane
splat_single: Callable[[float], Any] = _splatting(types.float32)
larger: Callable[[Any, Any], Any] = _lanewise(_choice(">"))
smaller: Callable[[Any, Any], Any] = _lanewise(_choice("<"))
above: Callable[[Any, Any], int] = _lanewise(_bits_above, types.int64)  # a bit for each lane
total: Callable[[Any], float] = _across(_arithmetic("fadd"))
largest: Callable[[Any], float] = _across(_choice(">"))
