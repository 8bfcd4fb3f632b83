"""An octet: eight numbers in vector registers, which is a cache line, for rows of a data set.

Short rows need less padding in these than in the packs of `simd`, and AVX-512 takes one at once.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

WIDTH = 8
_LLVM = ir.VectorType(ir.DoubleType(), WIDTH)


class _Octet(types.Type):
    def __init__(self) -> None:
        super().__init__("octet")


register_model(_Octet)(lambda manager, kind: models.PrimitiveModel(manager, kind, _LLVM))
_OCTET, _MATRIX = _Octet(), types.float64[:, ::1]


def _place(context: Any, builder: Any, matrix: Any, row: Any, start: Any) -> Any:
    array = context.make_array(_MATRIX)(context, builder, matrix)
    checked = context.enable_boundscheck
    for column in builder.add(start, start.type(WIDTH - 1)), start:  # so that both ends are checked
        place = cgutils.get_item_pointer(
            context, builder, _MATRIX, array, [row, column], False, checked
        )
    return builder.bitcast(place, _LLVM.as_pointer())


def _shuffled(builder: Any, octet: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(octet, octet, ir.VectorType(cgutils.int32_t, len(order))(order))


@intrinsic
def load(_: Any, matrix: Any, row: Any, start: Any) -> Any:
    def lower(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(_place(context, builder, *values), align=8)

    return _OCTET(_MATRIX, types.intp, types.intp), lower


@intrinsic
def store(_: Any, matrix: Any, row: Any, start: Any, octet: Any) -> Any:
    def lower(context: Any, builder: Any, _: Any, values: Any) -> None:
        builder.store(values[3], _place(context, builder, *values[:3]), align=8)

    return types.void(_MATRIX, types.intp, types.intp, _OCTET), lower


@intrinsic
def repeat(_: Any, number: Any) -> Any:
    def lower(context: Any, builder: Any, _: Any, values: Any) -> Any:
        first = builder.insert_element(_LLVM(None), values[0], cgutils.int32_t(0))
        return _shuffled(builder, first, [0] * WIDTH)

    return _OCTET(types.float64), lower


@intrinsic
def add_product(_: Any, total: Any, a: Any, b: Any) -> Any:
    def lower(context: Any, builder: Any, _: Any, values: Any) -> Any:
        fused = ("contract",)
        return builder.fadd(values[0], builder.fmul(*values[1:], flags=fused), flags=fused)

    return _OCTET(_OCTET, _OCTET, _OCTET), lower


@intrinsic
def totals(_: Any, octets: Any) -> Any:
    """The sum of each of eight octets."""

    def lower(context: Any, builder: Any, _: Any, values: Any) -> Any:
        parts = [builder.extract_value(values[0], k) for k in range(WIDTH)]
        even, odd = (
            ir.VectorType(cgutils.int32_t, WIDTH)([*range(k, 2 * WIDTH, 2)]) for k in (0, 1)
        )
        while len(parts) > 1:  # each round halves the numbers that stand for one octet
            pairs = zip(parts[::2], parts[1::2], strict=True)
            parts = [
                builder.fadd(*(builder.shuffle_vector(a, b, k) for k in (even, odd)))
                for a, b in pairs
            ]
        return parts[0]

    return _OCTET(types.UniTuple(_OCTET, WIDTH)), lower
