"""A pack: twelve numbers that stay in vector registers, with the usual operators.

LLVM vectorises simple loops well. It does not keep a tile of sums in registers, nor overlap
long chains of dependent operations, and the hottest kernels need both. In Python a pack is a NumPy
array, and the functions below say what their compiled forms do. Only the dense product also uses
packs of twice the width.
"""

import functools
import math
import operator
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

Pack = Any

_PARTS, _PART = 3, 4  # three AVX2 registers; LLVM splits them further on narrower machines
WIDTH = _PARTS * _PART  # the order of the random stream depends on it, so it is frozen


def load(array: Any, start: int) -> Pack:
    return array[start : start + WIDTH].copy()


def load_double(first: Any, second: Any) -> Pack:
    """A pack from the start of each array, as one of twice the width, for AVX-512."""
    return np.concatenate((first[:WIDTH], second[:WIDTH]))


def double_zero() -> Pack:
    return np.zeros(2 * WIDTH)


def store(array: Any, start: int, pack: Pack) -> None:
    array[start : start + len(pack)] = pack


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


def where_equal(i: Pack, j: Pack, chosen: Pack, otherwise: Pack) -> Pack:
    """For integers i and j."""
    return np.where(i == j, chosen, otherwise)


def join_halves(low: Pack, high: Pack) -> Pack:
    """The low 32 bits of each, as one word. LLVM would fold this shift into a slow product."""
    return (low & np.uint64(0xFFFFFFFF)) | (high << np.uint64(32))


@intrinsic
def has_avx512(_: Any) -> Any:
    """In a kernel, a constant: whether it is compiled for AVX-512."""

    def lower(context: Any, *_: Any) -> Any:
        features = context.codegen().magic_tuple()[2].split(",")
        return context.get_constant(types.boolean, "+avx512f" in features)

    return types.boolean(), lower


class _PackType(types.Type):
    def __init__(self, dtype: Any, part: int = _PART) -> None:
        self.dtype, self.part = dtype, part
        super().__init__(f"Pack({dtype}, {part})")


_DOUBLE = _PackType(types.float64, 2 * _PART)


def _part_type(dtype: Any, part: int = _PART) -> Any:
    return ir.VectorType(ir.DoubleType() if dtype == types.float64 else ir.IntType(64), part)


@register_model(_PackType)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _PackType) -> None:
        super().__init__(manager, kind, ir.ArrayType(_part_type(kind.dtype, kind.part), _PARTS))


def _parts(builder: Any, kind: Any, value: Any, part: int) -> list[Any]:
    """The registers of a pack, or of a scalar repeated."""
    if isinstance(kind, _PackType):
        return cgutils.unpack_tuple(builder, value, _PARTS)
    first = builder.insert_element(ir.VectorType(value.type, part)(None), value, cgutils.intp_t(0))
    everywhere = ir.VectorType(cgutils.int32_t, part)(None)
    return [builder.shuffle_vector(first, first, everywhere)] * _PARTS


def _register(function: Any, result: Callable[..., Any], arity: int, lower: Any) -> None:
    """Teach Numba `function`. `result` maps argument types to a type, or to None to decline."""
    typers = (
        lambda: result(),
        lambda a: result(a),
        lambda a, b: result(a, b),
        lambda a, b, c: result(a, b, c),
        lambda a, b, c, d: result(a, b, c, d),
    )
    type_callable(function)(lambda _: typers[arity])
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
        pairs = zip(signature.args, values, strict=True)
        columns = (_parts(builder, *pair, signature.return_type.part) for pair in pairs)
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


def _emit_join(builder: Any, low: Any, high: Any) -> Any:
    count, own_half = low.type.count, int(sys.byteorder == "big")
    halves = [builder.bitcast(x, ir.VectorType(cgutils.int32_t, 2 * count)) for x in (low, high)]
    mask = [2 * i + own_half + 2 * count * (j ^ own_half) for i in range(count) for j in (0, 1)]
    joined = builder.shuffle_vector(*halves, halves[0].type(mask))
    return builder.bitcast(joined, low.type)


def _addresses(context: Any, builder: Any, kind: Any, array: Any, start: Any, part: int) -> Any:
    """Pointers to the parts of the pack at index `start`."""
    array = context.make_array(kind)(context, builder, array)
    if context.enable_boundscheck:
        for index in (start, builder.add(start, start.type(_PARTS * part - 1))):
            cgutils.do_boundscheck(context, builder, index, builder.extract_value(array.shape, 0))
    pointer = _part_type(kind.dtype, part).as_pointer()
    first = builder.bitcast(builder.gep(array.data, [start]), pointer)
    return [builder.gep(first, [cgutils.intp_t(i)]) for i in range(_PARTS)]


def _loaded(context: Any, builder: Any, kind: Any, array: Any, start: Any) -> list[Any]:
    addresses = _addresses(context, builder, kind, array, start, _PART)
    return [builder.load(address, align=8) for address in addresses]


def _lower_load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    start = context.cast(builder, values[1], signature.args[1], types.intp)
    parts = _loaded(context, builder, signature.args[0], values[0], start)
    return cgutils.pack_array(builder, parts)


def _lower_load_double(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    pairs = zip(signature.args, values, strict=True)
    parts = [p for pair in pairs for p in _loaded(context, builder, *pair, cgutils.intp_t(0))]
    both = ir.VectorType(cgutils.int32_t, 2 * _PART)(list(range(2 * _PART)))
    joined = [builder.shuffle_vector(*parts[i : i + 2], both) for i in range(0, len(parts), 2)]
    return cgutils.pack_array(builder, joined)


def _lower_store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    (kind, index, pack), array = signature.args, values[0]
    start = context.cast(builder, values[1], index, types.intp)
    for i, address in enumerate(_addresses(context, builder, kind, array, start, pack.part)):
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
_elementwise(join_halves, 2, _emit_join)
_elementwise(abs, 1, _llvm("fabs"))
_elementwise(math.sqrt, 1, _llvm("sqrt"))
_elementwise(repeat, 1, lambda _, x: x, lambda kind: _PackType(types.unliteral(kind)))
_elementwise(where_greater, 4, lambda b, x, y, *pair: b.select(b.fcmp_ordered(">", x, y), *pair))
_elementwise(where_equal, 4, lambda b, i, j, *pair: b.select(b.icmp_signed("==", i, j), *pair))
_elementwise(
    reinterpret,
    1,
    lambda b, x: b.bitcast(x, _part_type(types.uint64 if _is_float(x) else types.float64)),
    lambda pack: _PackType(types.uint64 if pack.dtype == types.float64 else types.float64),
)
_register(total, lambda pack: pack.dtype, 1, _lower_total)
_register(load, _if_contiguous(lambda array: _PackType(array.dtype)), 2, _lower_load)
_register(load_double, _if_contiguous(lambda _: _DOUBLE), 2, _lower_load_double)
_register(double_zero, lambda: _DOUBLE, 0, lambda c, *_: c.get_constant_null(_DOUBLE))
_register(store, _if_contiguous(lambda _: types.void), 3, _lower_store)
