"""Functions and values that compiled code reaches by their addresses.

A kernel that takes an address is compiled once for all that may lie there, and stays in the cache.
"""

import functools
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.datamodel import models
from numba.extending import intrinsic

from qncore.base.jit import jit


def address_of(function: Any, signature: Any) -> int:
    """Compile a Numba function, or load it, for a `caller` of the same signature."""
    if signature.args not in function.overloads:
        function.compile(signature.args)
    compiled = function.overloads[signature.args]
    assert compiled.signature.return_type == signature.return_type
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


def _lowered_call(signature: Any) -> Any:
    kinds = signature.return_type, signature.args

    def lower(context: Any, builder: Any, _: Any, values: Any) -> Any:
        convention = context.call_conv
        function = builder.inttoptr(values[0], convention.get_function_type(*kinds).as_pointer())
        given = [builder.extract_value(values[1], i) for i in range(len(signature.args))]
        status, result = convention.call_function(builder, function, *kinds, given)
        with builder.if_then(status.is_error, likely=False):
            convention.return_status_propagate(builder, status)
        return result

    return lower


def caller(signature: Any) -> Any:
    """`call(address, arguments)`. It calls as Numba does, so that an exception reaches Python."""
    lower = _lowered_call(signature)

    @intrinsic
    def call(_: Any, address: Any, arguments: Any) -> Any:
        return signature.return_type(types.intp, types.Tuple(signature.args)), lower

    return call


@intrinsic
def run(_: Any, address: Any, arguments: Any) -> Any:
    """Call a kernel that returns nothing, and was compiled for exactly these arguments' types."""
    signature = types.void(*arguments.types)
    return types.void(types.intp, arguments), _lowered_call(signature)


def pointer(context: Any, builder: Any, kind: Any, address: Any) -> Any:
    return builder.inttoptr(address, context.get_value_type(kind).as_pointer())


def reader(kind: Any) -> Any:
    """`read(address)`, which gives the `Pinned` value of this Numba type that lies there."""

    def lower(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(pointer(context, builder, kind, values[0]))

    @intrinsic
    def read(_: Any, address: Any) -> Any:
        return kind(types.intp), lower

    return read


def _unowned(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """The value without its reference counts, which then cost nothing and cannot dangle."""
    if isinstance(kind, types.MemInfoPointer):
        return cgutils.get_null_value(value.type)
    if isinstance(
        model := context.data_model_manager[kind], models.StructModel | models.UniTupleModel
    ):
        members = kind.types if isinstance(kind, types.BaseTuple) else model.inner_models()
        for i, member in enumerate(members):
            inner = getattr(member, "fe_type", member), builder.extract_value(value, i)
            value = builder.insert_value(value, _unowned(context, builder, *inner), i)
    return value


@intrinsic
def _write(_: Any, room: Any, value: Any) -> Any:
    """Return whether it fitted."""

    def lower(context: Any, builder: Any, _: Any, values: Any) -> Any:
        array = context.make_array(room)(context, builder, values[0])
        words = context.get_constant(types.intp, -(-context.get_abi_sizeof(values[1].type) // 8))
        with builder.if_then(fits := builder.icmp_signed("<=", words, array.nitems)):
            place = builder.bitcast(array.data, values[1].type.as_pointer())
            builder.store(_unowned(context, builder, value, values[1]), place)
        return fits

    return types.boolean(room, value), lower


@jit
def _pin(room: Any, value: Any) -> bool:
    return _write(room, value)


@functools.cache
def _pinner(kind: Any) -> Any:
    return _pin.compile((types.int64[::1], kind))  # type: ignore[attr-defined]


class Pinned:
    """A value in the form that compiled code takes, at an address that lasts as long as this."""

    def __init__(self, value: Any, kind: Any = None) -> None:
        """Numba takes long to find the type of a large value, so that may be given as `kind`."""
        self.value, self._room = value, np.empty(512, np.int64)
        if not _pinner(kind or numba.typeof(value))(self._room, value):
            raise ValueError(f"{numba.typeof(value)} is too large to pin.")
        self.address: int = self._room.ctypes.data
