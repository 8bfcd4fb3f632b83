"""The members of the oracle that a compiled solver sees. docs/solvers.md says what each means.

Numba picks an implementation by the types of the arguments, and wants the function that picks and
the one that is picked to have the same parameters. Here they are all `Any`.
"""

import zlib
from typing import Any

import numpy as np
from numba import types
from numba.core.errors import TypingError
from numba.extending import (
    intrinsic,
    overload,
    overload_attribute,
    overload_method,
)

from qncore.base.jit import either
from qncore.oracle.compiled import DRAWN, FULL, Address, call_serve, cast_to, run_at
from qncore.oracle.problem import GRADIENT, VALUE, VECTOR


class Oracle(Address):
    def __init__(self) -> None:
        super().__init__("noisyqn.Oracle")


oracle_at = cast_to(Oracle())


def hashed(name: str) -> int:
    return zlib.crc32(name.encode())


@intrinsic
def _address(_: Any, oracle: Any) -> Any:
    return types.intp(oracle), lambda context, builder, _, values: values[0]


def _point(oracle: Any, x: Any) -> Any:
    """x as the kernels take it."""


@overload(_point)
def _chosen_point(oracle: Any, x: Any) -> Any:
    def checked(oracle: Any, x: Any) -> Any:
        if len(x) != len(run_at(_address(oracle)).answer):
            raise ValueError("The oracle was given an x with another length than x0.")
        return x

    def converted(oracle: Any, x: Any) -> Any:
        return _point(oracle, np.asarray(x).astype(np.float64).ravel())

    return checked if x == VECTOR else converted


def _attribute(name: str, read: Any) -> None:
    overload_attribute(Oracle, name)(lambda oracle: read)


_attribute("x0", lambda oracle: run_at(_address(oracle)).x0)
_attribute("rng", lambda oracle: run_at(_address(oracle)).rng)
_attribute("used", lambda oracle: run_at(_address(oracle)).counts.used)
_attribute("budget", lambda oracle: run_at(_address(oracle)).counts.budget)
_attribute("full_cost", lambda oracle: run_at(_address(oracle)).counts.full_cost)
_attribute("value_std", lambda oracle: run_at(_address(oracle)).counts.value_std)
_attribute("noise_norm", lambda oracle: run_at(_address(oracle)).counts.noise_norm)


@overload_attribute(Oracle, "bounds")
def _bounds(oracle: Any) -> Any:
    def bounds(oracle: Any) -> Any:
        box = run_at(_address(oracle)).box
        return (box[0], box[1]) if box.size else None

    return bounds


@overload_method(Oracle, "value")
def _value(oracle: Any, x: Any) -> Any:
    def value(oracle: Any, x: Any) -> Any:
        run = run_at(_address(oracle))
        return call_serve(run.counts.serve, (_address(oracle), VALUE, 0, _point(oracle, x), run.g))

    return value


@either
def _served(oracle: Any, wanted: int, draw: int, x: Any) -> Any:
    run = run_at(_address(oracle))
    g = np.empty(len(run.answer))
    call_serve(run.counts.serve, (_address(oracle), wanted, draw, _point(oracle, x), g))
    return g


@overload_method(Oracle, "gradient")
def _gradient(oracle, x, draw=None):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
    if isinstance(draw, types.Integer):
        return lambda oracle, x, draw=None: _served(oracle, DRAWN, np.int64(draw), x)
    if isinstance(draw, types.Optional):
        return lambda oracle, x, draw=None: (
            oracle.gradient(x) if draw is None else oracle.gradient(x, draw + 0)
        )
    if draw is None or isinstance(draw, types.NoneType | types.Omitted):
        return lambda oracle, x, draw=None: _served(oracle, GRADIENT, 0, x)
    raise TypingError(f"draw must be the integer that oracle.draw() gave, got {draw}.")


@overload_method(Oracle, "full_gradient")
def _full_gradient(oracle: Any, x: Any) -> Any:
    def full_gradient(oracle: Any, x: Any) -> Any:
        return _served(oracle, FULL, 0, x)

    return full_gradient


@overload_method(Oracle, "draw")
def _draw(oracle: Any) -> Any:
    def draw(oracle: Any) -> Any:
        counts = run_at(_address(oracle)).counts
        counts.draws += 1
        return counts.draws

    return draw


@overload_method(Oracle, "report")
def _report(oracle: Any, x: Any) -> Any:
    def report(oracle: Any, x: Any) -> Any:
        run = run_at(_address(oracle))
        run.report(_point(oracle, x))
        run.counts.iterations += 1

    return report


@overload_method(Oracle, "record", prefer_literal=True)
def _record(oracle: Any, name: Any, number: Any) -> Any:
    if not isinstance(name, types.StringLiteral):
        raise TypingError('In compiled code the name is written out, as in record("size", 1.0).')
    code, message = hashed(name.literal_value), undeclared(name.literal_value)

    def record(oracle: Any, name: Any, number: Any) -> Any:
        run = run_at(_address(oracle))
        for k in range(len(run.names)):
            if run.names[k] == code:
                run.numbers[k] = number
                return
        raise ValueError(message)

    return record


def undeclared(name: str) -> str:
    return f"The solver records {name!r} without declaring it; set its recorded = ({name!r},)."


def returned(oracle: Any, answer: Any) -> None:
    """Report what a solver has returned, if that is a point, or a tuple with one in it."""


@overload(returned)
def _chosen_returned(oracle: Any, answer: Any) -> Any:
    def point(oracle: Any, answer: Any) -> None:
        if answer is not None:
            run_at(_address(oracle)).report(_point(oracle, answer))

    def unwrapped(oracle: Any, answer: Any) -> None:
        if answer is not None:
            returned(oracle, answer + 0)

    def first(oracle: Any, answer: Any) -> None:
        returned(oracle, answer[place])

    def numbers(oracle: Any, answer: Any) -> None:
        if len(answer) == len(oracle.x0):
            returned(oracle, np.array(answer))

    def nothing(oracle: Any, answer: Any) -> None:
        pass

    if isinstance(answer, types.Optional) and isinstance(answer.type, types.Array):
        return unwrapped
    if isinstance(answer, types.BaseTuple) and len(answer):
        places = [k for k, kind in enumerate(answer) if isinstance(kind, types.Array)]
        place = places[0] if places else 0
        return (
            first
            if places
            else numbers
            if all(isinstance(k, types.Number) for k in answer)
            else nothing
        )
    return point if isinstance(answer, types.Array | types.List) else nothing
