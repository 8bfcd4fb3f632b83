"""The compiled forms of a rule's methods, and of the functions that they call.

Numba compiles them from their bytecode. One pass of ours comes first, and replaces each use of
`self` by a call: of a method, or of `_attributes`' code for reading or writing.
"""

import functools
import inspect
import types as python
from typing import Any

import numba
import numpy as np
from numba.core import compiler, errors, ir, ir_utils, typed_passes, untyped_passes
from numba.core.compiler_machinery import FunctionPass, register_pass

from noisyqn.methods import _code
from noisyqn.methods._attributes import Attributes, kind_of
from noisyqn.methods._guarding import AddGuards

# An index is checked, and a division by zero gives inf, as both do in NumPy.
_OPTIONS = {"boundscheck": True, "error_model": "numpy"}


class Functions:
    def __init__(self, code: _code.Code, attributes: Attributes) -> None:
        self.code, self.attributes = code, attributes
        self._compiled: dict[Any, Any] = {}

    def compiled(self, function: Any, *, is_method: bool = False) -> Any:
        """The compiled form, which calls the compiled forms of the user's other functions."""
        original = _code.plain(function)
        if original not in self._compiled:
            code, cells = original.__code__, [python.CellType() for _ in original.__closure__ or ()]
            scope = {"__name__": original.__module__, "__builtins__": original.__builtins__}
            copy = python.FunctionType(code, scope, None, original.__defaults__, tuple(cells))
            # What the user has compiled follows Numba's rules in the Python form too.
            pipeline = (
                compiler.Compiler if hasattr(function, "py_func") else _pipeline(self, is_method)
            )
            self._compiled[original] = numba.njit(copy, pipeline_class=pipeline, **_OPTIONS)
            for name, value in _code.outer_values(original).items():
                if self.code.is_helper(value):
                    value = self.compiled(value)
                elif type(value) is np.ndarray:  # Numba would keep a large one by its address
                    value = value.copy("K")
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
                    stored = call(self._writer(line), line.target, line.value)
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

    def _writer(self, line: Any) -> Any:
        """What stands for an assignment to `self.name`."""
        name, member = line.attr, self.code.members.get(line.attr)
        if self.code.overrides("__setattr__"):
            reason = "goes through __setattr__, which cannot be compiled; use a property."
        elif isinstance(member, property) and member.fset is not None:
            return self.compiled(member.fset, is_method=True)
        elif hasattr(type(member), "__set__") or inspect.isfunction(_code.plain(member)):
            reason = f"is a {type(member).__name__} that cannot be assigned to; use another name."
        else:
            return self.attributes.writer(name)
        raise errors.TypingError(f"self.{name} {reason}", loc=line.loc)

    def _member(self, access: Any, call: Any) -> Any:
        """What stands for `self.name`."""
        name, member = access.attr, self.code.members.get(access.attr)
        if self.code.overrides("__getattribute__"):
            reason = "goes through __getattribute__, which cannot be compiled; use a property."
            raise errors.TypingError(f"self.{name} {reason}", loc=access.loc)
        if isinstance(member, property):
            return call(self.compiled(member, is_method=True), access.value)
        if inspect.isfunction(_code.plain(member)):
            compiled = self.compiled(member, is_method=self._is_method(name))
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
        state.functions.rewrite(state.func_ir)
        state.typingctx.refresh()  # to know the new callees
        return True


@register_pass(mutates_CFG=False, analysis_only=False)
class _AdoptInner(FunctionPass):
    """Numba compiles a lambda that is passed on by itself, and so without checks or guards."""

    _name = "noisyqn_adopt_inner"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for line in block.find_insts(ir.Assign):
                if isinstance(named := line.value, ir.Global):
                    inner = getattr(named.value, "py_func", None)
                    if inner and inner.__code__ in state.func_id.code.co_consts:
                        pipeline = _pipeline(state.functions, is_method=False)
                        named.value = numba.njit(inner, pipeline_class=pipeline, **_OPTIONS)
        return True


def _pipeline(functions: Functions, is_method: bool) -> Any:
    class Pipeline(compiler.CompilerBase):
        def define_pipelines(self) -> list[Any]:
            self.state.functions = functions
            passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
            if is_method:
                passes.add_pass_after(_ReplaceSelf, untyped_passes.InlineClosureLikes)
            passes.add_pass_after(_AdoptInner, untyped_passes.MakeFunctionToJitFunction)
            passes.add_pass_after(AddGuards, typed_passes.NopythonTypeInference)
            passes.finalize()
            return [passes]

    return Pipeline
