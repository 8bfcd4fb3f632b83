"""A pack: twelve numbers that stay in vector registers, with the usual operators.

LLVM vectorises simple loops well. It does not keep a tile of sums in registers, nor overlap
long chains of dependent operations, and the hottest kernels need both. In Python a pack is a NumPy
array, and the functions below say what their compiled forms do.
"""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

Pack = Any

_PARTS, _PART = 3, 4  # three AVX2 registers; LLVM splits them further on narrower machines
WIDTH = _PARTS * _PART  # the order of the random stream depends on it, so it is frozen


def load(array: Any, start: int) -> Pack:
    return array[start : start + WIDTH].copy()


def store(array: Any, start: int, pack: Pack) -> None:
    array[start : start + WIDTH] = pack


def total(pack: Pack) -> Any:
    """The sum, in one fixed order."""
    a, b, c, d = pack[:4] + pack[4:8] + pack[8:]
    return (a + c) + (b + d)


def repeat(value: Any) -> Pack:
    return np.full(WIDTH, value)


def reinterpret(pack: Pack) -> Pack:
    """The bits of floats as unsigned integers, or the reverse."""
    return pack.view(np.uint64 if pack.dtype == np.float64 else np.float64)


def where_greater(x: Pack, y: Pack, chosen: Pack, otherwise: Pack) -> Pack:
    return np.where(x > y, chosen, otherwise)


class _PackType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Pack({dtype})")


def _part_type(dtype: Any) -> Any:
    return ir.VectorType(ir.DoubleType() if dtype == types.float64 else ir.IntType(64), _PART)


@register_model(_PackType)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _PackType) -> None:
        super().__init__(manager, kind, ir.ArrayType(_part_type(kind.dtype), _PARTS))


def _parts(builder: Any, kind: Any, value: Any) -> list[Any]:
    """The registers of a pack, or of a scalar repeated."""
    if isinstance(kind, _PackType):
        return cgutils.unpack_tuple(builder, value, _PARTS)
    first = builder.insert_element(ir.VectorType(value.type, _PART)(None), value, cgutils.intp_t(0))
    everywhere = ir.VectorType(cgutils.int32_t, _PART)(None)
    return [builder.shuffle_vector(first, first, everywhere)] * _PARTS


def _register(function: Any, result: Callable[..., Any], arity: int, lower: Any) -> None:
    """Teach Numba `function`. `result` maps argument types to a type, or to None to decline."""
    typers = (
        lambda a: result(a),
        lambda a, b: result(a, b),
        lambda a, b, c: result(a, b, c),
        lambda a, b, c, d: result(a, b, c, d),
    )
    type_callable(function)(lambda _: typers[arity - 1])
    if function.__module__ == __name__:
        lower_builtin(function, types.VarArg(types.Any))(lower)
        return
    # Python's own operators are claimed only where a pack takes part.
    scalars = (types.float64, types.uint64) if arity == 2 else ()
    lower_builtin(function, *[_PackType] * arity)(lower)
    for scalar in scalars:
        lower_builtin(function, _PackType, scalar)(lower)
        lower_builtin(function, scalar, _PackType)(lower)


def _last_pack(*kinds: Any) -> Any:
    return next((kind for kind in reversed(kinds) if isinstance(kind, _PackType)), None)


def _elementwise(function: Any, arity: int, emit: Any, result: Any = _last_pack) -> None:
    def lower(_: Any, builder: Any, signature: Any, values: Any) -> Any:
        columns = (_parts(builder, *pair) for pair in zip(signature.args, values, strict=True))
        return cgutils.pack_array(builder, [emit(builder, *p) for p in zip(*columns, strict=True)])

    _register(function, result, arity, lower)


def _is_float(part: Any) -> bool:
    return isinstance(part.type.element, ir.DoubleType)


def _instruction(of_floats: str, of_integers: str) -> Any:
    def emit(builder: Any, x: Any, y: Any) -> Any:
        if _is_float(x):
            return getattr(builder, of_floats)(x, y, flags=["contract"])
        return getattr(builder, of_integers)(x, y)

    return emit


def _llvm(name: str) -> Any:
    def emit(builder: Any, x: Any) -> Any:
        kind, full_name = ir.FunctionType(x.type, [x.type]), f"llvm.{name}.v{_PART}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, full_name), [x])

    return emit


def _addresses(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """Pointers to the parts of the pack in the array values[0] at index values[1]."""
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, values[0])
    start = context.cast(builder, values[1], signature.args[1], types.intp)
    if context.enable_boundscheck:
        for index in (start, builder.add(start, start.type(WIDTH - 1))):
            cgutils.do_boundscheck(context, builder, index, builder.extract_value(array.shape, 0))
    first = builder.bitcast(builder.gep(array.data, [start]), _part_type(kind.dtype).as_pointer())
    return [builder.gep(first, [cgutils.intp_t(i)]) for i in range(_PARTS)]


def _lower_load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    addresses = _addresses(context, builder, signature, values)
    return cgutils.pack_array(builder, [builder.load(address, align=8) for address in addresses])


def _lower_store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    for i, address in enumerate(_addresses(context, builder, signature, values)):
        builder.store(builder.extract_value(values[2], i), address, align=8)
    return context.get_dummy_value()


def _lower_total(_: Any, builder: Any, signature: Any, values: Any) -> Any:
    part = functools.reduce(builder.fadd, cgutils.unpack_tuple(builder, values[0], _PARTS))
    a, b, c, d = (builder.extract_element(part, cgutils.intp_t(i)) for i in range(_PART))
    return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))


def _if_contiguous(result: Callable[[Any], Any]) -> Any:
    return lambda array, *_: result(array) if array.layout == "C" else None


for _operator, _names in {
    operator.add: ("fadd", "add"),
    operator.sub: ("fsub", "sub"),
    operator.mul: ("fmul", "mul"),
    operator.truediv: ("fdiv", ""),
    operator.and_: ("", "and_"),
    operator.or_: ("", "or_"),
    operator.xor: ("", "xor"),
    operator.lshift: ("", "shl"),
    operator.rshift: ("", "lshr"),
}.items():
    _elementwise(_operator, 2, _instruction(*_names))
_elementwise(abs, 1, _llvm("fabs"))
_elementwise(math.sqrt, 1, _llvm("sqrt"))
_elementwise(repeat, 1, lambda _, x: x, lambda kind: _PackType(types.unliteral(kind)))
_elementwise(where_greater, 4, lambda b, x, y, *pair: b.select(b.fcmp_ordered(">", x, y), *pair))
_elementwise(
    reinterpret,
    1,
    lambda b, x: b.bitcast(x, _part_type(types.uint64 if _is_float(x) else types.float64)),
    lambda pack: _PackType(types.uint64 if pack.dtype == types.float64 else types.float64),
)
_register(total, lambda pack: pack.dtype, 1, _lower_total)
_register(load, _if_contiguous(lambda array: _PackType(array.dtype)), 2, _lower_load)
_register(store, _if_contiguous(lambda _: types.void), 3, _lower_store)
