"""Turn a rule's Python methods into one function of `qncore.simulation.outside.SIGNATURE`.

`_functions` compiles the methods. This is the code around them, which hands over what a rule sees.
"""

import warnings
from typing import Any, NamedTuple

import numba
from numba import types
from numba.core import errors
from numba.core.registry import cpu_target
from numba.extending import intrinsic, overload

from noisyqn.methods import _code
from noisyqn.methods._attributes import Attributes, Maybe, maybe
from noisyqn.methods._functions import Functions
from qncore.simulation import outside


class Seen(NamedTuple):
    """`Observation`, for compiled code."""

    step: Any
    g: Any
    g_previous: Any
    p_previous: Any
    alpha_previous: Any
    x: Any
    samples: Any


class Program(NamedTuple):
    """A compiled rule. Each run needs `size` zeroed bytes, with `fill` before and `clear` after."""

    address: int
    size: int
    fill: Any  # takes their address, and the first values of the attributes
    clear: Any
    step: Any  # holds the machine code at `address`


def translate(code: _code.Code, first: dict[str, Any], recorded: tuple[str, ...]) -> Program:
    """`first` has the type of each attribute's first value. Raises what Numba raises."""
    kinds = {name: Maybe(k) if isinstance(k, types.Array) else k for name, k in first.items()}
    cpu_target.target_context.refresh()
    while True:  # types only ever widen
        attributes = Attributes(kinds)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", errors.NumbaPerformanceWarning)
                step = _Translator(code, attributes, recorded).step()
        except errors.NumbaError:
            if attributes.kinds == kinds:
                raise
        else:
            if not attributes.stale:
                break
        kinds = attributes.kinds
    done = step.overloads[outside.SIGNATURE.args]
    address = done.library.get_pointer_to_function(done.fndesc.llvm_func_name)
    fill, clear = _ends(attributes, first)
    return Program(address, attributes.size, fill, clear, step)


def _ends(attributes: Attributes, first: dict[str, Any]) -> tuple[Any, Any]:
    given = types.Tuple(list(first.values()))

    @intrinsic
    def fill(_: Any, address: Any, values: Any) -> Any:
        def lower(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            for i, (name, kind) in enumerate(first.items()):
                value = builder.extract_value(arguments[1], i)
                attributes.store(context, builder, arguments[0], name, value, kind)

        return types.void(types.intp, given), lower

    @intrinsic
    def clear(_: Any, address: Any) -> Any:
        def lower(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            for name, kind in attributes.kinds.items():
                value = attributes.load(context, builder, arguments[0], name)
                context.nrt.decref(builder, kind, value)

        return types.void(types.intp), lower

    return (
        numba.njit((types.intp, given))(lambda address, values: fill(address, values)),
        numba.njit((types.intp,))(lambda address: clear(address)),
    )


def _deliver(p: Any, direction: Any) -> None:
    """Copy the rule's result into p. It exists only in compiled code."""


@overload(_deliver)
def _compiled_deliver(p, direction):  # type: ignore[no-untyped-def] # noqa: ANN001, ANN202
    if isinstance(direction, types.Optional):
        return None  # Numba asks again, for the array
    if not isinstance(direction, types.Array) or isinstance(direction.dtype, types.Complex):
        raise errors.TypingError(
            f"direction must return an array of real numbers, not {direction}."
        )

    def deliver(p, direction):  # type: ignore[no-untyped-def] # noqa: ANN001, ANN202
        if direction.size != len(p) or max(direction.shape) != len(p):
            raise ValueError("The rule's direction must have the length of seen.g.")
        for i, value in enumerate(direction.flat):
            p[i] = value

    return deliver


class _Translator:
    def __init__(self, code: _code.Code, attributes: Attributes, recorded: tuple[str, ...]) -> None:
        self.code, self.attributes, self.recorded = code, attributes, recorded

    def step(self) -> Any:
        member = self.code.members["direction"]
        direction = Functions(self.code, self.attributes).compiled(member, is_method=True)
        # The rule may keep or change what it sees, so it gets copies, of the fields that it names.
        wants_g, wants_before, wants_p, wants_x, wants_samples = (
            name in self.code.names for name in ("g", "g_previous", "p_previous", "x", "samples")
        )
        record = self._recorder(self.recorded)

        def step(
            rule: int, k: int, alpha: float, g: Any, before: Any, p: Any, x: Any, S: Any, row: Any
        ) -> None:
            seen = Seen(
                k,
                g.copy() if wants_g else g,
                maybe(before.copy() if wants_before and k > 0 else None),
                maybe(p.copy() if wants_p and k > 0 else None),
                alpha if k > 0 else None,
                x.copy() if wants_x else x,
                S[:, : len(g)].copy() if wants_samples else S,
            )
            _deliver(p, direction(rule, seen))
            record(rule, row)

        return numba.njit(outside.SIGNATURE, error_model="numpy")(step)

    def _recorder(self, names: tuple[str, ...]) -> Any:
        attributes = self.attributes

        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            row = context.make_array(signature.args[1])(context, builder, values[1]).data
            for i, name in enumerate(names):
                value, kind = (
                    attributes.load(context, builder, values[0], name),
                    attributes.kinds[name],
                )
                number = context.cast(builder, value, kind, types.Optional(types.float64))
                number = context.make_helper(builder, types.Optional(types.float64), number)
                with builder.if_then(
                    builder.icmp_unsigned("!=", number.valid, number.valid.type(0))
                ):
                    builder.store(
                        number.data, builder.gep(row, [context.get_constant(types.intp, i)])
                    )

        @intrinsic
        def record(typing: Any, address: Any, row: Any) -> Any:
            for name in names:
                if not typing.can_convert(attributes.kinds[name], types.Optional(types.float64)):
                    raise errors.TypingError(
                        f"The rule records {name!r}, which must be one number."
                    )
            return types.void(types.intp, row), lower

        return record
