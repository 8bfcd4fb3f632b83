"""The methods of a study: those of `simulate`, `minimize`, the baselines and users' solvers."""

import copy
import dataclasses
import functools
import inspect
import numbers
from collections.abc import Callable
from typing import Any, Protocol

from numba.extending import is_jitted

from noisyqn._support import _names
from noisyqn.methods import _methods, _rule
from noisyqn.methods._methods import Method
from noisyqn.minimizer import _session
from noisyqn.solvers import _minimize
from noisyqn.solvers._compiled import Program
from noisyqn.solvers._functions import Function, is_function
from noisyqn.solvers._oracle import Oracle
from noisyqn.solvers.baselines import BASELINES


class Solver(Protocol):
    def solve(self, oracle: Oracle, /) -> Any: ...


@dataclasses.dataclass(frozen=True, eq=False)
class SolverMethod(Method):
    solver: Solver
    label: str
    built_in: bool = False

    runner = "solver"

    def __str__(self) -> str:
        return self.label

    @property
    def recorded(self) -> tuple[str, ...]:
        return _rule.declared_names(self.solver)

    @property
    def takes_compiled_oracle(self) -> bool:
        solver = self.solver
        return isinstance(solver, Program) and (self.built_in or is_jitted(solver.function))

    @property
    def code(self) -> Any:
        """What the user gave."""
        solver: Any = self.solver
        return (
            functools.partial(solver.function, **solver.options)
            if type(solver) is Function
            else solver
        )

    def fresh(self) -> Any:
        """Each run works on its own copy, so a solver may keep state."""
        return copy.deepcopy(self.solver)


def _baseline(name: str, kind: Any) -> Callable[..., Method]:
    @functools.wraps(kind, updated=())  # its options are those of the class
    def make(**options: Any) -> Method:
        solver = kind(**options)
        given = {key: value for key, value in vars(solver).items() if key in options}
        return SolverMethod(solver, _names.label(name, given), built_in=True)

    return make


METHODS: dict[str, Callable[..., Method]] = _session.METHODS | {
    name: _baseline(name, kind) for name, kind in BASELINES.items()
}


def is_solver(thing: Any) -> bool:
    """An object with `solve(oracle)`, or its class."""
    return callable(getattr(thing, "solve", None)) and not inspect.ismodule(thing)


def resolve(method: Any) -> Method:
    if isinstance(method, type) and is_solver(method):
        raise TypeError(f"{method.__name__} is a class; pass an object, {method.__name__}().")
    if is_solver(method) and not callable(getattr(method, "direction", None)):
        return SolverMethod(method, _label(method))
    if is_function(method) and not callable(getattr(method, "direction", None)):
        return SolverMethod(function := Function(method), function.name)
    try:
        return _methods.resolve(method, METHODS)
    except TypeError as error:
        if isinstance(method, str):
            raise
        raise TypeError(
            f"{error} A study also takes a function of the oracle, or an object with solve(oracle)."
        ) from None


def _label(solver: Any) -> str:
    """Its name. A dataclass without one also shows its settings, which tells a sweep apart."""
    if getattr(solver, "name", None) or not dataclasses.is_dataclass(solver):
        return _names.of_object(solver)
    values = {f.name: getattr(solver, f.name, None) for f in dataclasses.fields(solver) if f.repr}
    plain = {key: v for key, v in values.items() if isinstance(v, numbers.Number | str)}
    return _names.label(type(solver).__name__, plain)


def version(method: Method) -> str | None:
    """That of a built-in algorithm, which is empty until it changes. None for a user's code."""
    if method.runner == "minimize":
        return _minimize.VERSION
    if isinstance(method, SolverMethod):
        return getattr(method.solver, "version", "") if method.built_in else None
    return "" if method.users_rule is None else None
