"""Turn a rule's Python methods into one function of `qncore.simulation.outside.SIGNATURE`.

Numba compiles the methods from their bytecode. One pass of ours comes first, and replaces each use
of `self` by a call: of a method, or of `_attributes`' code for reading or writing.
"""

import functools
import inspect
import types as python
import warnings
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types
from numba.core import compiler, errors, ir, ir_utils, untyped_passes
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.registry import cpu_target
from numba.extending import intrinsic, overload

from noisyqn.methods import _code
from noisyqn.methods._attributes import Attributes, Maybe, maybe
from qncore.simulation import outside

# An index is checked, and a division by zero gives inf, as both do in NumPy.
_OPTIONS = {"boundscheck": True, "error_model": "numpy"}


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


def kind_of(value: Any) -> Any:
    """The Numba type of an attribute's value, or None if a compiled rule cannot hold it."""
    if isinstance(value, tuple):
        return numba.typeof(value) if all(map(kind_of, value)) else None
    if type(value) is np.ndarray and value.dtype.kind in "biufc":
        return numba.typeof(value.copy("K"))
    fits = value is None or isinstance(value, bool | int | float | str | np.number | np.bool_)
    return numba.typeof(value) if fits else None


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
        self._compiled: dict[Any, Any] = {}

    def step(self) -> Any:
        member = self.code.members["direction"]
        direction = self.function(_code.plain(member), is_method=True)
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

    def function(self, original: Any, *, is_method: bool = False) -> Any:
        """The compiled form, which calls the compiled forms of the user's other functions."""
        if original not in self._compiled:
            code, cells = original.__code__, [python.CellType() for _ in original.__closure__ or ()]
            scope = {"__name__": original.__module__, "__builtins__": original.__builtins__}
            copy = python.FunctionType(code, scope, None, original.__defaults__, tuple(cells))
            pipeline = _pipeline(self) if is_method else compiler.Compiler
            self._compiled[original] = numba.njit(copy, pipeline_class=pipeline, **_OPTIONS)
            for name, value in _code.outer_values(original).items():
                if self.code.is_helper(value):
                    value = self.function(_code.plain(value))
                scope[name] = value
                if name in code.co_freevars:
                    cells[code.co_freevars.index(name)].cell_contents = value
        return self._compiled[original]

    def rewrite(self, function: Any) -> None:
        """Replace the uses of `self` in a method's intermediate code."""

        def source(variable: Any) -> Any:
            return ir_utils.guard(ir_utils.get_definition, function, variable)

        def is_self(variable: Any) -> bool:
            return isinstance(found := source(variable), ir.Arg) and found.index == 0

        def is_member(value: Any) -> bool:
            return isinstance(value, ir.Expr) and value.op == "getattr" and is_self(value.value)

        for block in function.blocks.values():
            body: list[Any] = []
            for line in block.body:
                value = line.value if isinstance(line, ir.Assign) else None
                call = functools.partial(_call, body, block.scope, line.loc)
                if isinstance(line, ir.SetAttr) and is_self(line.target):
                    stored = call(self.attributes.writer(line.attr), line.target, line.value)
                    line = ir.Assign(stored, block.scope.make_temp(line.loc), line.loc)
                elif is_member(value):
                    line.value = self._member(value, call)
                elif isinstance(value, ir.Expr) and value.op == "call":
                    if any(map(is_self, value.args)):
                        raise errors.TypingError(_SELF_ESCAPES, loc=line.loc)
                    if is_member(callee := source(value.func)) and self._is_method(callee.attr):
                        value.args = [callee.value, *value.args]
                body.append(line)
            block.body = body
        function._definitions = ir_utils.build_definitions(function.blocks)

    def _is_method(self, name: str) -> bool:
        return inspect.isfunction(self.code.members.get(name)) and name not in self.code.own

    def _member(self, access: Any, call: Any) -> Any:
        """What stands for `self.name`."""
        name, member = access.attr, self.code.members.get(access.attr)
        if isinstance(member, property):
            return call(self.function(member.fget, is_method=True), access.value)
        if inspect.isfunction(_code.plain(member)):
            compiled = self.function(_code.plain(member), is_method=self._is_method(name))
            return ir.Global(name, compiled, access.loc)
        if name not in self.code.members and name not in self.code.assigned:
            raise errors.TypingError(f"The rule has no attribute {name!r}.", loc=access.loc)
        if kind_of(member) is None:
            reason = f"self.{name} is a {type(member).__name__}. {STATE}"
            raise errors.TypingError(reason, loc=access.loc)
        if member is None and name not in self.code.assigned:  # lets Numba drop a dead branch
            return ir.Const(None, access.loc)
        return call(self.attributes.reader(name), access.value)


STATE = "Keep state in numbers and NumPy arrays, such as the rows of a matrix for a history."
_SELF_ESCAPES = (
    "self cannot be passed to a function; use only self.name. In place of hasattr or getattr, set "
    "the attribute to None in __init__, and test it with `is None`."
)


def _call(body: list[Any], scope: Any, loc: Any, callee: Any, *arguments: Any) -> Any:
    """The expression for a call. The line that names the callee is added to `body`."""
    variable = scope.make_temp(loc)
    body.append(ir.Assign(ir.Global("callee", callee, loc), variable, loc))
    return ir.Expr.call(variable, list(arguments), (), loc)


@register_pass(mutates_CFG=False, analysis_only=False)
class _ReplaceSelf(FunctionPass):
    _name = "noisyqn_replace_self"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        state.translator.rewrite(state.func_ir)
        state.typingctx.refresh()  # to know the new callees
        return True


def _pipeline(translator: _Translator) -> Any:
    class Pipeline(compiler.CompilerBase):
        def define_pipelines(self) -> list[Any]:
            self.state.translator = translator
            passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
            passes.add_pass_after(_ReplaceSelf, untyped_passes.InlineClosureLikes)
            passes.finalize()
            return [passes]

    return Pipeline
