"""A compiled rule's attributes: their Numba types, and the code that reads and writes them.

`self` is the address of a block of memory that Python owns, with a place for each attribute. The
type of a place follows from its first value and from all that the rule assigns to it. So a count
that starts as 0 may become a float, and None may become a matrix.
"""

import operator
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import cgutils, errors
from numba.core.imputils import lower_builtin, lower_cast
from numba.extending import intrinsic, models, register_model


class Maybe(types.Array):
    """An array, or None as an empty one with no data.

    Numba's own Optional is refused by many of its array functions.
    """

    def __init__(self, array: Any) -> None:
        name = f"array({array.dtype}, {array.ndim}d, {array.layout}) or None"
        super().__init__(array.dtype, array.ndim, array.layout, name=name)


register_model(Maybe)(models.ArrayModel)


@lower_builtin(operator.is_, Maybe, types.none)
def _is_none(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    return cgutils.is_null(builder, array.data)


@lower_cast(Maybe, types.Array)
def _as_array(context: Any, builder: Any, kind: Any, to: Any, value: Any) -> Any:
    """For a variable that holds an attribute's array in one branch, and another in the other."""
    return value


def kind_of(value: Any) -> Any:
    """The Numba type of an attribute's value, or None if a compiled rule cannot hold it."""
    if isinstance(value, tuple):
        return numba.typeof(value) if all(map(kind_of, value)) else None
    if type(value) is np.ndarray and value.dtype.kind in "biufc":
        return numba.typeof(value.copy("K"))
    fits = value is None or isinstance(value, bool | int | float | str | np.number | np.bool_)
    return numba.typeof(value) if fits else None


def bare(kind: Any) -> Any:
    """The type of the value itself, when it is not None."""
    return kind.type if isinstance(kind, types.Optional) else types.unliteral(kind)


def _converted(context: Any, builder: Any, value: Any, kind: Any, to: Any) -> Any:
    """The value as another type, with a reference of its own."""
    if isinstance(to, Maybe):  # all arrays of one dimension have one layout in memory
        if kind == types.none:
            return context.get_constant_null(to)
        if isinstance(kind, types.Optional):  # whose data are zeros if it is None
            value = context.make_helper(builder, kind, value).data
    else:
        value = context.cast(builder, value, kind, to)
    context.nrt.incref(builder, to, value)
    return value


@intrinsic
def maybe(_: Any, kind: Any) -> Any:
    """Turn a vector or None into a `Maybe`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _converted(context, builder, values[0], kind, signature.return_type)

    return Maybe(types.float64[::1])(kind), lower


class Attributes:
    """The places for one attempt at compiling. If it ends `stale`, try again with its `kinds`."""

    def __init__(self, kinds: dict[str, Any]) -> None:
        self.kinds, self.stale, self.size = dict(kinds), False, 0
        self._relied_on: set[str] = set()
        self._offsets: dict[str, int] = {}

    def admit(self, typing: Any, name: str, kind: Any) -> None:
        """Widen the attribute's type, so that it can hold this one too."""
        old = self.kinds.get(name, types.none)
        arrays = [k for k in map(bare, (old, kind)) if isinstance(k, types.Array)]
        if not arrays:
            new = typing.unify_types(old, types.unliteral(kind))
        else:
            new = typing.unify_types(*(k for k in map(bare, (old, kind)) if k != types.none))
            new = new and Maybe(new)
        if new is None or isinstance(bare(new), types.List | types.Set):
            raise errors.TypingError(
                f"self.{name} is given the type {kind}"
                + ("" if old == types.none else f", but also {old}")
                + ". An attribute must stay a number, or an array with one number of dimensions; "
                "it may start as None."
            )
        self.kinds[name] = new
        self.stale |= new != old and name in self._relied_on
        if self.stale:
            raise errors.TypingError(f"The type of self.{name} has changed.")

    def _place(self, context: Any, builder: Any, address: Any, name: str) -> Any:
        self._relied_on.add(name)
        # Older Numba drops all reference counting from a function that seems to keep no array.
        builder.module.add_named_metadata("numba_args_may_always_need_nrt", [name])
        data = context.get_data_type(self.kinds[name])
        if name not in self._offsets:
            self._offsets[name] = self.size
            self.size += -(-context.get_abi_sizeof(data) // 16) * 16
        place = builder.add(address, address.type(self._offsets[name]))
        return builder.inttoptr(place, data.as_pointer())

    def load(self, context: Any, builder: Any, address: Any, name: str) -> Any:
        """The value, without a reference of its own."""
        place = self._place(context, builder, address, name)
        return context.unpack_value(builder, self.kinds[name], place)

    def store(
        self, context: Any, builder: Any, address: Any, name: str, value: Any, kind: Any
    ) -> None:
        to, old = self.kinds[name], self.load(context, builder, address, name)
        value = _converted(context, builder, value, kind, to)
        context.pack_value(builder, to, value, self._place(context, builder, address, name))
        context.nrt.decref(builder, to, old)

    def reader(self, name: str) -> Any:
        """A function of `self`."""

        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            value = self.load(context, builder, values[0], name)
            context.nrt.incref(builder, signature.return_type, value)
            return value

        @intrinsic
        def read(_: Any, address: Any) -> Any:
            self._relied_on.add(name)
            return self.kinds.setdefault(name, types.none)(types.intp), lower

        return read

    def writer(self, name: str) -> Any:
        """A function of `self` and the value."""

        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            self.store(context, builder, values[0], name, values[1], signature.args[1])
            return context.get_dummy_value()

        @intrinsic
        def write(typing: Any, address: Any, kind: Any) -> Any:
            self.admit(typing, name, kind)
            return types.void(types.intp, kind), lower

        return write
