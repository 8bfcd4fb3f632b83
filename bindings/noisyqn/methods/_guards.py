"""Machine code that stops a rule, or copies an operand, where Numba would depart from Python.

Each function here returns the `lower` of an intrinsic. A guard acts only when its line is run, so
a branch that a rule never takes cannot get it refused.
"""

import linecache
import operator
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.np import arrayobj

Place = tuple[str, int]  # a file and a line
Lower = Callable[[Any, Any, Any, Any], Any]
Test = Callable[[Any, Any, Any, Any], Any]  # the same arguments; gives whether to stop

_LARGEST = 2.0**63


def quoted(head: str, place: Place, reason: str) -> str:
    """A message that ends in the user's line."""
    text = f"{head} ({Path(place[0]).name}, line {place[1]}): {reason}"
    line = linecache.getline(*place).strip()
    return f"{text}\n    {line}" if line else text


class DiffersError(TypeError):
    """A compiled rule cannot give Python's result. The arguments are a place and the reason."""

    def __str__(self) -> str:
        return quoted("The compiled rule would differ from Python", *self.args)


def stop(test: Test, error: type[Exception], *arguments: Any) -> Lower:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        with builder.if_then(test(context, builder, signature, values), likely=False):
            context.call_conv.return_user_exc(builder, error, arguments)
        return context.get_dummy_value()

    return lower


def always(*_: Any) -> Any:
    return cgutils.true_bit


def _written(test: Callable[..., bool]) -> Test:
    """A test that is written in Python."""
    return lambda context, builder, signature, values: context.compile_internal(
        builder, test, types.boolean(*signature.args), values
    )


def _carries(instruction: str) -> Test:
    return lambda _, builder, __, values: builder.extract_value(
        getattr(builder, instruction)(*values), 1
    )


# For two integers: whether Python's result is other than an integer of 64 bits.
LEAVES_INTEGERS: dict[Any, Test] = {
    operator.add: _carries("sadd_with_overflow"),
    operator.sub: _carries("ssub_with_overflow"),
    operator.mul: _carries("smul_with_overflow"),
    operator.lshift: _written(lambda a, b: b < 0 or abs(a * 2.0**b) >= _LARGEST),
    operator.pow: _written(lambda a, b: abs(a) != 1 and (b < 0 or abs(a * 1.0) ** b >= _LARGEST)),
}
is_no_integer = _written(lambda x: not abs(x) < _LARGEST)
mask_misfits = _written(lambda a, mask: mask.shape[0] != a.shape[0])
leaves_axis = _written(lambda a, i, axis: ((i < -a.shape[axis]) | (i >= a.shape[axis])).any())


def is_zero(_: Any, builder: Any, __: Any, values: Any) -> Any:
    return cgutils.is_null(builder, values[0])


def _arrays(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    pairs = zip(signature.args, values, strict=True)
    return [context.make_array(kind)(context, builder, value) for kind, value in pairs]


def misfits(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Whether the second array cannot be broadcast to the shape of the first."""
    arrays = _arrays(context, builder, signature, values)
    target, source = (cgutils.unpack_tuple(builder, array.shape) for array in arrays)
    wrong = cgutils.true_bit if len(source) > len(target) else cgutils.false_bit
    for wanted, length in zip(target[::-1], source[::-1], strict=False):
        other, many = (builder.icmp_signed("!=", length, n) for n in (wanted, length.type(1)))
        wrong = builder.or_(wrong, builder.and_(other, many))
    return wrong


outer_misfits = _written(lambda a, b, out: out.shape != (np.asarray(a).size, np.asarray(b).size))


def apart(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """The second array, or a copy if it may share memory with the first, as NumPy makes one."""
    extents = []
    for kind, array in zip(
        signature.args, _arrays(context, builder, signature, values), strict=True
    ):
        layout = (cgutils.unpack_tuple(builder, part) for part in (array.shape, array.strides))
        extents += arrayobj.get_array_memory_extents(
            context, builder, kind, array, *layout, array.data
        )
    overlaps = arrayobj.extents_may_overlap(context, builder, *extents)
    return _copied_if(overlaps, context, builder, signature.args[1], values[1])


def forwards(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """The vector, or a copy if it runs backwards. Numba's norm reads beyond such a one."""
    (vector,) = _arrays(context, builder, signature, values)
    stride = builder.extract_value(vector.strides, 0)
    backwards = builder.icmp_signed("<=", stride, stride.type(0))
    return _copied_if(backwards, context, builder, signature.args[0], values[0])


def _copied_if(condition: Any, context: Any, builder: Any, kind: Any, array: Any) -> Any:
    result = cgutils.alloca_once_value(builder, array)
    with builder.if_else(condition) as (yes, no):
        with yes:
            by_columns = kind.layout == "F"
            made = types.Array(kind.dtype, kind.ndim, "F" if by_columns else "C")
            copy = (lambda a: a.T.copy().T) if by_columns else (lambda a: a.copy())
            builder.store(context.compile_internal(builder, copy, made(kind), [array]), result)
        with no:
            context.nrt.incref(builder, kind, array)
    return builder.load(result)
