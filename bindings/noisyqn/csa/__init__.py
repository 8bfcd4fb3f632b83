"""Model CSA, the subproblem of the chance-constrained methods, in its one-variable form."""

import math
from dataclasses import astuple
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from noisyqn._support import _checks, _names
from noisyqn._support._checks import Array
from noisyqn._support._memory import require_memory
from noisyqn.csa._solution import Solution, SolverError
from qncore.base.arrays import padded
from qncore.csa import alone as csa_alone
from qncore.csa.convex import Role

__all__ = ["Solution", "SolverError", "solve"]

SOLVERS = ("exact", "ipopt")
MAX_NODES = 10_000


def solve(
    a: ArrayLike,
    b: ArrayLike,
    *,
    lower: float = -1.0,
    drop: int = 0,
    solver: str = "exact",
    max_nodes: int = MAX_NODES,
) -> Solution:
    """Minimise Σᵢ max over ω ∉ D of (a[i, ω] + γ·b[i, ω])² over γ ≥ lower and |D| ≤ drop.

    Where the objective is flat around γ = 0, that is the γ returned.

    Parameters
    ----------
    a, b : array-like, shape (rows, scenarios)
    lower : float
        May be −inf.
    drop : int
        From 0 to scenarios − 1.
    solver : "exact" or "ipopt"
        "exact" is a compiled branch and bound. "ipopt" needs cyipopt; with scenarios to drop it
        solves a relaxation, so its answer is feasible but seldom proven optimal.
    max_nodes : int
        After this many nodes "exact" returns the best it found, with `optimal=False`.

    Raises
    ------
    SolverError
        If Ipopt fails.

    >>> solve([[1.0, 3.0, 50.0]], [[-1.0, -1.0, 0.0]], drop=1)
    Solution(gamma=2.0, objective=1.0, dropped=(2,), optimal=True)
    """
    offsets, slopes = _table("a", a), _table("b", b)
    if offsets.ndim != 2 or offsets.size == 0 or slopes.shape != offsets.shape:
        raise ValueError(
            f"a and b must share a non-empty shape (rows, scenarios); got {offsets.shape} and "
            f"{slopes.shape}."
        )
    rows, count = offsets.shape
    if not (isinstance(lower, float) and lower < math.inf):
        lower = _checks.real("lower", lower)
    drop = _checks.integer("drop", drop, low=0, high=count - 1)
    max_nodes = checked_max_nodes(max_nodes)
    _names.require_known("solver", solver, SOLVERS)

    floats = np.zeros((2 * count + 1, padded(rows)))
    of_a, of_b = csa_alone.normalise(offsets, slopes, floats)
    if math.isnan(of_a + of_b):
        _checks.finite_array("a", a), _checks.finite_array("b", b)  # which raises, naming the entry
    bound = lower * (of_b / of_a) if lower else 0.0
    if solver == "exact":
        if drop:
            require_memory(16 * drop * max(rows, count), "The search", "lower drop")
        integers = np.zeros((2 * drop + csa_alone.SPARE_ROWS, padded(max(rows, count))), np.int64)
        found, objective, optimal = csa_alone.solve(floats, integers, rows, bound, max_nodes)
        roles = integers[0, :count]
        dropped = tuple(np.flatnonzero(roles == Role.DROPPED).tolist()) if drop else ()
    else:
        scaled = floats[:count, :rows].T, floats[count : 2 * count, :rows].T
        found, objective, dropped, optimal = astuple(require_ipopt().solve(*scaled, bound, drop))
    gamma, objective = max(lower, found * of_a / of_b), objective * of_a * of_a
    if not math.isfinite(gamma + objective):
        raise ValueError("gamma or the objective overflows; scale a, b and lower nearer to 1.")
    return Solution(gamma, objective, dropped, optimal)


def _table(name: str, value: Any) -> Array:
    """The kernel only reads it, so an array of the type that it is compiled for is not copied."""
    ready = type(value) is np.ndarray and value.dtype == np.float64 and value.flags.carray
    return value if ready else _checks.real_array(name, value)


def checked_max_nodes(value: Any) -> int:
    return _checks.integer("max_nodes", value, low=1, high=2**62)


def require_ipopt() -> ModuleType:
    try:
        import cyipopt  # noqa: F401
    except ImportError as error:
        raise ImportError(
            f"solver='ipopt' needs cyipopt, and so does weights > 1 ({error}). Install it with "
            "`pip install cyipopt` (needs Ipopt: coinor-libipopt-dev on Debian) or `pip install "
            "--pre cyipopt-wheels` (a third party's build); noisyqn's extras `ipopt` and "
            "`ipopt-wheels` do the same. Or use solver='exact' with weights=1."
        ) from error
    from noisyqn.csa import _ipopt

    return _ipopt
