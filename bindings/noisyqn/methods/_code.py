"""What a rule's code refers to, read from its bytecode, since its source may not be at hand."""

import contextlib
import dis
import functools
import inspect
import itertools
import numbers
import random
import sys
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

from noisyqn._support._user_file import LIBRARIES

Function = types.FunctionType
_NUMERICAL = ("numpy", "scipy", "numba")  # libraries wherever they are installed


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):  # a comprehension, or an inner function
            yield from _instructions(constant)


@functools.lru_cache(1024)
def _operands(code: types.CodeType, *operations: str) -> frozenset[str]:
    return frozenset(step.argval for step in _instructions(code) if step.opname in operations)


def outer_values(function: Function) -> dict[str, Any]:
    """The global variables that it reads, and those of the functions around it."""
    names = sorted(_operands(function.__code__, "LOAD_GLOBAL") & function.__globals__.keys())
    values = {name: function.__globals__[name] for name in names}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # not yet assigned
            values[name] = cell.cell_contents
    return values


def _seeds(function: Function) -> bool:
    outer, modules = outer_values(function), (np.random, random)
    if any(value is module.seed for value in outer.values() for module in modules):
        return True
    owners = {"random", *(n for n, value in outer.items() if any(value is m for m in modules))}
    names = (step.argval for step in _instructions(function.__code__))
    return any(b == "seed" and a in owners for a, b in itertools.pairwise(names))


def plain(value: Any) -> Any:
    """The function within a static method, a property or a function that Numba has compiled."""
    if isinstance(value, property):
        return value.fget
    return value.__func__ if isinstance(value, staticmethod) else getattr(value, "py_func", value)


class Code:
    """A rule's `direction`, with the methods and the user's functions that it can reach."""

    def __init__(self, rule: Any, recorded: tuple[str, ...] = ()) -> None:
        self._rule, self._package = rule, type(rule).__module__.partition(".")[0]
        self.functions: list[Function] = []
        self.members: dict[str, Any] = {}  # the attributes and methods of the rule that they name
        self.names: set[str] = set()  # of all attributes, whoever's they are
        self.assigned: set[str] = set()
        self._setters: dict[str, Function] = {}  # of properties; they count only if assigned to
        self.own = getattr(rule, "__dict__", {})
        for name in ("direction", *recorded):
            self._name(name)
        while due := sorted(self._setters.keys() & self.assigned):
            self._visit(self._setters.pop(due[0]))

    @property
    def start(self) -> tuple[str, int]:
        """The file and line where `direction` begins."""
        direction = self.functions[0].__code__
        return direction.co_filename, direction.co_firstlineno

    @functools.cached_property
    def seeds(self) -> bool:
        """Whether it seeds the global random generator of NumPy or of Python."""
        return any(map(_seeds, self.functions))

    def overrides(self, name: str) -> bool:
        """Whether the rule's class has its own form of one of `object`'s methods."""
        return isinstance(inspect.getattr_static(type(self._rule), name), Function)

    def is_users(self, value: Any) -> bool:
        """Whether a module, class or function is the user's own, and not a library's."""
        name = value.__name__ if inspect.ismodule(value) else getattr(value, "__module__", None)
        package = (name or "").partition(".")[0]
        if package == self._package or package not in sys.modules:
            return bool(package)
        file = getattr(sys.modules[package], "__file__", None)
        return package not in _NUMERICAL and file is not None and not file.startswith(LIBRARIES)

    def is_helper(self, value: Any) -> bool:
        return isinstance(plain(value), Function) and self.is_users(plain(value))

    def _name(self, name: str) -> None:
        if name not in self.names:
            self.names.add(name)
            with contextlib.suppress(AttributeError):
                member = inspect.getattr_static(self._rule, name)
                in_a_slot = isinstance(member, types.MemberDescriptorType)
                self.members[name] = getattr(self._rule, name) if in_a_slot else member
                if isinstance(plain(member), Function):
                    self._visit(plain(member))
                if isinstance(member, property) and isinstance(member.fset, Function):
                    self._setters[name] = member.fset

    def _visit(self, function: Function) -> None:
        if function not in self.functions:
            self.functions.append(function)
            self.assigned |= _operands(function.__code__, "STORE_ATTR")
            for name in sorted(
                _operands(function.__code__, "LOAD_ATTR", "LOAD_METHOD", "STORE_ATTR")
            ):
                self._name(name)
            for value in filter(self.is_helper, outer_values(function).values()):
                self._visit(plain(value))

    def place_of(self, name: str) -> tuple[str, int] | None:
        """The file and line of a use of that global variable or attribute."""
        for code in (function.__code__ for function in self.functions):
            if name in _operands(code, "LOAD_GLOBAL", "LOAD_ATTR"):
                uses = (step for step in _instructions(code) if step.argval == name)
                line = next(s.positions for s in uses if s.opname in ("LOAD_GLOBAL", "LOAD_ATTR"))
                return code.co_filename, (line and line.lineno) or code.co_firstlineno
        return None

    def shares_state(self) -> bool:
        """Whether two deep copies of the rule might change the same thing.

        Runs of such a rule cannot take turns. When in doubt the answer is yes, which costs little.
        """
        if self.names & {"__class__", "seed"} or any(map(self.place_of, ("type", "globals"))):
            return True
        if hasattr(self._rule, "__deepcopy__") or "direction" not in self.members:
            return True
        own = self.own
        shared = [value for name, value in self.members.items() if name not in own]
        for function in self.functions:
            outer = _operands(function.__code__, "STORE_DEREF") & set(function.__code__.co_freevars)
            if outer or _operands(function.__code__, "STORE_GLOBAL"):
                return True
            shared += [*outer_values(function).values(), *(function.__defaults__ or ())]
        # The user's other objects are copied with the rule, but their code has not been read.
        return not all(map(self._is_fixed, shared)) or any(map(self._has_code, own.values()))

    def _is_fixed(self, value: Any) -> bool:
        if isinstance(value, tuple):
            return all(map(self._is_fixed, value))
        if isinstance(plain(value), Function) and plain(value) in self.functions:
            return True
        if inspect.ismodule(value) or callable(value):
            return not self._has_code(value) and not inspect.ismethod(value)
        return value is None or isinstance(value, numbers.Number | str)

    def _has_code(self, value: Any) -> bool:
        if isinstance(value, list | tuple | dict):
            return any(map(self._has_code, value.values() if isinstance(value, dict) else value))
        return self.is_users(value) or (hasattr(value, "func") and self._has_code(value.func))
