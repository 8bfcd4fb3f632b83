"""A compiler pass that puts `_guards` before the operations of a rule that need one.

It runs once Numba knows all types, and changes none of them.
"""

import inspect
import math
import operator
import random
from typing import Any

import numpy as np
from numba import types
from numba.core import ir, ir_utils
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.extending import intrinsic

from noisyqn.methods import _guards
from noisyqn.methods._attributes import bare

_ARITHMETIC = ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow")
_IN_PLACE = {
    getattr(operator, f"__i{name}__"): getattr(operator, f"__{name}__")
    for name in (*_ARITHMETIC, "lshift", "rshift", "and", "or", "xor")
}
_TO_INTEGER = (int, round, math.floor, math.ceil, math.trunc)
_OUT = {np.dot: 2, np.outer: 2, np.clip: 3, np.round: 2, np.around: 2}  # where `out` stands
_ALONG = ("arr", "indices", "axis")  # the arguments of np.take_along_axis

_INTEGERS = (
    "Compiled integers have 64 bits and no negative powers, which is too little here; make one "
    "operand a float, as in 2.0**k."
)
_SHAPES = "The shapes of the operands do not fit."
_RANDOM = (
    "Compiled code has a random generator of its own, which ignores your seed; draw the numbers "
    "into an array in __init__, or seed it in direction."
)


@register_pass(mutates_CFG=False, analysis_only=False)
class AddGuards(FunctionPass):
    _name = "noisyqn_add_guards"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            block.body = _Block(state, block).body
        state.func_ir._definitions = ir_utils.build_definitions(state.func_ir.blocks)
        return True


def _draws(function: Any) -> bool:
    owner = getattr(function, "__self__", None)
    in_numpy = (getattr(function, "__module__", None) or "").startswith("numpy.random")
    return in_numpy or isinstance(owner, random.Random | np.random.RandomState)


class _Block:
    """`body` has the block's lines, and the guards."""

    def __init__(self, state: Any, block: Any) -> None:
        self.state, self.scope = state, block.scope
        self.body: list[Any] = []
        self._waiting: dict[str, Any] = {}  # lines whose arrays have not been used yet
        for line in block.body:
            self.loc, value = line.loc, line.value if isinstance(line, ir.Assign) else None
            for variable in line.list_vars():
                self._waiting.pop(variable.name, None)
            if isinstance(line, ir.SetItem | ir.StaticSetItem):
                self._finish_waiting()
                if isinstance(line, ir.SetItem):
                    self._guard_mask(line.target, line.index)
            elif isinstance(value, ir.Expr) and value.op == "getitem":
                self._guard_mask(value.value, value.index)
            elif isinstance(value, ir.Expr) and value.op in ("binop", "inplace_binop"):
                value.lhs, value.rhs = self._guarded(value, value.fn, [value.lhs, value.rhs])
            elif isinstance(value, ir.Expr) and value.op == "call":
                self._guard_call(value)
            self.body.append(line)
            fusible = isinstance(value, ir.Expr) and value.op in ("unary", "binop", "call")
            if fusible and line.target.is_temp and self._is_array(line.target):
                self._waiting[line.target.name] = line

    @property
    def _place(self) -> _guards.Place:
        return self.loc.filename, self.loc.line

    def _kind(self, variable: Any) -> Any:
        return bare(self.state.typemap[variable.name])

    def _is_array(self, variable: Any) -> bool:
        return isinstance(self._kind(variable), types.Array)

    def _guard_mask(self, array: Any, index: Any) -> None:
        if self._is_array(array) and self._is_array(index):
            kind = self._kind(index)
            if kind.dtype == types.boolean and kind.ndim:
                self._fail(
                    _guards.mask_misfits, [array, index], IndexError, "The mask does not fit."
                )

    def _guard_call(self, call: Any) -> None:
        callee = self.state.typemap[call.func.name]
        function = getattr(callee, "typing_key", None)
        if isinstance(callee, types.NumberClass | types.Dispatcher | types.BoundFunction):
            if isinstance(callee, types.Dispatcher) or function in ("array.sort", "array.fill"):
                self._finish_waiting()
        elif _draws(function):
            if not self.state.functions.code.seeds:
                self._refuse(_guards.always, [], _RANDOM)
        elif function is np.linalg.norm and call.args and self._is_array(call.args[0]):
            if (kind := self._kind(call.args[0])).ndim == 1 and kind.layout == "A":
                call.args = [
                    self._add(_guards.forwards, call.args[:1], returns=kind),
                    *call.args[1:],
                ]
        elif function is np.take_along_axis:
            given = dict(zip(_ALONG, call.args, strict=False)) | dict(call.kws)
            if "axis" in given and isinstance(self._kind(given["axis"]), types.Integer):
                operands = [given[name] for name in _ALONG]
                self._fail(_guards.leaves_axis, operands, IndexError, "An index is out of bounds.")
        elif inspect.isroutine(function) or isinstance(function, np.ufunc) or function is int:
            names = [name for name, _ in call.kws]
            operands = [*call.args, *(variable for _, variable in call.kws)]
            out = len(call.args) + names.index("out") if "out" in names else None
            operands = self._guarded(call, function, operands, out)
            count = len(call.args)
            call.args, call.kws = operands[:count], list(zip(names, operands[count:], strict=True))

    def _guarded(
        self, expression: Any, function: Any, operands: list[Any], out: int | None = None
    ) -> list[Any]:
        """Add the guards of one operation, and return the operands that it is to use."""
        kinds = [self._kind(operand) for operand in operands]
        if function in _IN_PLACE and self._is_array(operands[0]):
            return self._written_to(0, operands, broadcasts=True)
        elementwise = isinstance(function, np.ufunc)
        if out is None and (elementwise or function in _OUT):
            position = function.nin if elementwise else _OUT[function]
            out = position if position < len(getattr(expression, "args", ())) else None
        if out is not None and self._is_array(operands[out]):
            if function is np.outer:
                self._fail(_guards.outer_misfits, operands, ValueError, _SHAPES)
            return self._written_to(out, operands, broadcasts=function not in (np.dot, np.outer))
        if bare(self.state.calltypes[expression].return_type) == types.int64:
            plain = operator.pow if function is pow else _IN_PLACE.get(function, function)
            whole = all(isinstance(kind, types.Integer | types.Boolean) for kind in kinds)
            if plain in _guards.LEAVES_INTEGERS and whole:
                self._refuse(_guards.LEAVES_INTEGERS[plain], operands, _INTEGERS, types.int64)
            elif plain in (operator.floordiv, operator.mod) and whole:
                self._fail(_guards.is_zero, operands[1:], ZeroDivisionError, "The divisor is 0.")
            elif function in _TO_INTEGER and kinds and isinstance(kinds[0], types.Float):
                reason = "This number fits no integer of 64 bits; round it with np.floor."
                self._refuse(_guards.is_no_integer, operands[:1], reason, types.float64)
        return operands

    def _written_to(self, out: int, operands: list[Any], *, broadcasts: bool) -> list[Any]:
        self._finish_waiting()
        target, safe = operands[out], list(operands)
        for i, source in enumerate(operands):
            if i != out and self._is_array(source):
                pair, kind = [target, source], self._kind(source)
                if broadcasts:
                    self._fail(_guards.misfits, pair, ValueError, _SHAPES)
                safe[i] = self._add(_guards.apart, pair, returns=kind)
        return safe

    def _fail(self, test: _guards.Test, operands: list[Any], error: Any, reason: str) -> None:
        """Raise what Python would."""
        message = _guards.quoted("The compiled rule failed", self._place, reason)
        self._add(_guards.stop(test, error, message), operands)

    def _refuse(
        self, test: _guards.Test, operands: list[Any], reason: str, cast: Any = None
    ) -> None:
        self._add(_guards.stop(test, _guards.DiffersError, self._place, reason), operands, cast)

    def _add(
        self, lower: _guards.Lower, operands: list[Any], cast: Any = None, returns: Any = types.none
    ) -> Any:
        """Add a call of this machine code, and return the variable of its result."""
        signature = returns(*(cast or self._kind(operand) for operand in operands))
        # An intrinsic has a fixed number of arguments.
        guard = intrinsic(
            (
                lambda _: (signature, lower),
                lambda _, a: (signature, lower),
                lambda _, a, b: (signature, lower),
                lambda _, a, b, c: (signature, lower),
            )[len(operands)]
        )
        typing = self.state.typingctx
        typing.refresh()
        callee = typing.resolve_value_type(guard)
        named = self._assigned(ir.Global("guard", guard, self.loc), callee, len(self.body))
        call = ir.Expr.call(named, operands, (), self.loc)
        self.state.calltypes[call] = callee.get_call_type(typing, signature.args, {})
        return self._assigned(call, returns, len(self.body))

    def _assigned(self, value: Any, kind: Any, position: int) -> Any:
        variable = self.scope.redefine("$guard", self.loc)
        self.state.typemap[variable.name] = kind
        self.body.insert(position, ir.Assign(value, variable, self.loc))
        return variable

    def _finish_waiting(self) -> None:
        """Compute the arrays that are waiting, before what follows changes their operands.

        Numba would fuse the `2 * m` of `2 * m + self.update()` into the sum, and so read m late.
        It does not fuse through a second name.
        """
        for name, line in self._waiting.items():
            position = next(i for i, other in enumerate(self.body) if other is line)
            line.value = self._assigned(line.value, self.state.typemap[name], position)
        self._waiting.clear()
