"""A user's function of the oracle as a solver, with or without `numba.njit`."""

import copy
import functools
import inspect
import numbers
from collections.abc import Callable
from types import CellType, FunctionType
from typing import Any

from numba.extending import is_jitted

from noisyqn._support import _names
from noisyqn.solvers._compiled import Program
from noisyqn.solvers._oracle import Oracle


def is_function(thing: Any) -> bool:
    """One that takes an argument, or a `functools.partial` of one."""
    inner = thing.func if isinstance(thing, functools.partial) else thing
    python = inspect.isfunction(inner) or inspect.ismethod(inner)
    return (python or is_jitted(inner)) and bool(inspect.signature(inner).parameters)


class Function(Program):
    """Its other arguments are its options, which `functools.partial` sets."""

    def __init__(self, given: Any) -> None:
        partial = given if isinstance(given, functools.partial) else functools.partial(given)
        self.function, self.options = partial.func, partial.keywords
        self.recorded = getattr(given, "recorded", getattr(self.function, "recorded", ()))
        plain = {k: v for k, v in self.options.items() if isinstance(v, numbers.Number | str)}
        name = _names.of_object(self.function)
        self.name = getattr(given, "name", None) or _names.label(name, plain)
        if partial.args:
            raise TypeError(f"The oracle is the first argument of {name}; set its options by name.")
        _, *known = parameters = inspect.signature(self.function).parameters
        if not any(p.kind == p.VAR_KEYWORD for p in parameters.values()):
            for key in self.options:
                _names.require_known(f"{name} option", key, known)
        try:
            self.arguments(None)
        except TypeError as error:
            raise TypeError(
                f"{name} cannot be called as {name}(oracle): {error}. Set it with "
                "functools.partial, or in a study file as FILE.py:NAME:key=value."
            ) from None

    def __deepcopy__(self, memo: dict[int, Any]) -> "Function":
        """A copy of a compiled function would be compiled again."""
        twin = copy.copy(self)
        twin.options = copy.deepcopy(self.options, memo)
        return twin

    def arguments(self, oracle: Any) -> tuple[Any, ...]:
        bound = inspect.signature(self.function).bind(oracle, **self.options)
        bound.apply_defaults()
        return tuple(bound.arguments.values())[1:]

    def solve(self, oracle: Oracle) -> Any:
        return _in_python(self.function)(oracle, **self.options)


def _in_python(function: Any) -> Callable[..., Any]:
    """Numba cannot take a Python oracle, so each function that is given one runs as Python."""
    if not is_jitted(function):
        return function
    source = function.py_func
    scope = {name: _for_either(value) for name, value in source.__globals__.items()}
    cells = tuple(CellType(_for_either(cell.cell_contents)) for cell in source.__closure__ or ())
    twin = FunctionType(source.__code__, scope, source.__name__, source.__defaults__, cells)
    twin.__kwdefaults__ = source.__kwdefaults__
    return twin


def _for_either(value: Any) -> Any:
    if not is_jitted(value):
        return value
    python = functools.cache(lambda: _in_python(value))

    def call(*args: Any, **kwargs: Any) -> Any:
        has_oracle = any(isinstance(one, Oracle) for one in (*args, *kwargs.values()))
        return (python() if has_oracle else value)(*args, **kwargs)

    return call
