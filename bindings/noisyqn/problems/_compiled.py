"""Problems as compiled code: those that are built in, and those of `numba.njit` functions."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.errors import NumbaError
from numba.extending import is_jitted

from noisyqn._support._checks import Array
from qncore.base.addresses import Pinned, address_of
from qncore.base.arena import tracking
from qncore.base.arrays import padded, zeros
from qncore.base.cache import digest_of
from qncore.base.jit import either
from qncore.oracle import problem
from qncore.oracle.problem import EXACT, GRADIENT, SAMPLE, VALUE

_USERS_KEPT = 256  # problems, whose compiled forms serve later studies too


class Compiled:
    """`function` has `qncore.oracle.problem.SIGNATURE`. It is compiled on first use."""

    def __init__(self, function: Any, data: Any, kind: Any) -> None:
        self._function, self.data = function, Pinned(data, kind)

    @property
    def address(self) -> int:
        return address_of(self._function, problem.SIGNATURE)

    def write_exact(self, x: Array, g: Array) -> float:
        return self._function(EXACT, x, g, self.data.address, 0)

    def exact(self, x: Array) -> tuple[float, Array]:
        return self.write_exact(np.array(x, float), g := np.empty(len(x))), g

    def value(self, x: Array) -> float:
        return self._function(VALUE, np.array(x, float), np.empty(len(x)), self.data.address, 0)

    def gradient(self, x: Array) -> Array:
        self._function(GRADIENT, np.array(x, float), g := np.empty(len(x)), self.data.address, 0)
        return g

    def noisy(self, rng: np.random.Generator) -> Callable[[Array], Array]:
        """The function from x to a sample that is drawn from `rng`."""
        held = Pinned(rng)

        def sample(x: Array) -> Array:
            g = np.empty(len(x))
            self._function(SAMPLE, np.array(x, float), g, self.data.address, held.address)
            return g

        return sample


def built_in(parts: Callable[..., tuple[Any, Any]], *key: Any, data: Any) -> Compiled:
    """`parts(*key)` gives the `exact` and `sample` of `qncore.oracle.problem.joined`.

    The key is of this package's functions, which name the code on disk.
    """
    kind = numba.typeof(data)
    return Compiled(_built_in(parts, key, kind), data, kind)


@functools.cache
def _built_in(parts: Callable[..., tuple[Any, Any]], key: tuple[Any, ...], kind: Any) -> Any:
    evaluate = problem.joined(*parts(*key), kind)
    names = [(function.__module__, function.__qualname__) for function in (parts, *key)]
    return tracking(evaluate, names, kind, digest_of(Path(__file__).parent))


def _quadratic() -> tuple[Any, Any]:
    return problem.quadratic, None


def quadratic(H: Any, c: Array, d: float, best: Array) -> Compiled:
    """It has scratch, so each run needs its own. H is packed."""
    data = H, np.array(c), float(d), np.array(best), zeros(2, padded(len(c)))
    return built_in(_quadratic, data=data)


def of_users(value: Any, gradient: Any, sample: Any) -> Compiled | None:
    """None unless all that are given are Numba's, and return what compiled code can take."""
    if not (is_jitted(value) and is_jitted(gradient) and (sample is None or is_jitted(sample))):
        return None
    function = _of_users(value, gradient, sample)
    return None if function is None else Compiled(function, 0, numba.int64)


@either
def _write(g: Array, found: Any) -> None:
    flat = np.asarray(found).ravel()
    if len(flat) != len(g):
        raise ValueError("The problem returned a gradient with another length than x.")
    for i in range(len(g)):
        g[i] = flat[i]


@functools.lru_cache(_USERS_KEPT)
def _of_users(value: Any, gradient: Any, sample: Any) -> Any:
    """As in Python, each function gets its own copy of x."""

    @either
    def exact(wanted: int, x: Array, g: Array, _: int) -> float:
        if wanted != VALUE:
            _write(g, gradient(x.copy()))
        return 0.0 if wanted == GRADIENT else float(value(x.copy()))

    @either
    def noisy(x: Array, g: Array, _: int, rng: Any) -> None:
        _write(g, sample(x.copy(), rng))

    function = tracking(problem.joined(exact, None if sample is None else noisy, numba.int64))
    try:
        address_of(function, problem.SIGNATURE)
    except (NumbaError, TypeError):
        return None
    return function
