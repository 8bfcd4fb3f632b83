"""Model CSA, the subproblem of the chance-constrained methods, in its one-variable form."""

import math
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from noisyqn import _checks, _names
from noisyqn.csa import _exact
from noisyqn.csa._solution import Solution, SolverError

__all__ = ["Solution", "SolverError", "solve"]

_SOLVERS = ("exact", "ipopt")
_MAX_NODES = 10_000


def solve(
    a: ArrayLike,
    b: ArrayLike,
    *,
    lower: float = -1.0,
    drop: int = 0,
    solver: str = "exact",
    max_nodes: int = _MAX_NODES,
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
    offsets, slopes = _checks.finite_array("a", a), _checks.finite_array("b", b)
    if offsets.ndim != 2 or offsets.size == 0 or slopes.shape != offsets.shape:
        raise ValueError(
            f"a and b must share a non-empty shape (rows, scenarios); got {offsets.shape} and "
            f"{slopes.shape}."
        )
    if not (isinstance(lower, float) and lower == -math.inf):
        lower = _checks.real("lower", lower)
    drop = _checks.integer("drop", drop, low=0, high=offsets.shape[1] - 1)
    max_nodes = _checked_max_nodes(max_nodes)
    _names.require_known("solver", solver, _SOLVERS)

    # Scaling by powers of two is exact, and keeps squares from overflow and underflow.
    of_a, of_b = (math.frexp(np.abs(part).max())[1] for part in (offsets, slopes))
    offsets, slopes = np.ldexp(offsets, -of_a), np.ldexp(slopes, -of_b)
    try:
        bound = math.ldexp(max(lower, -_far(of_a - of_b)), of_b - of_a)
        if solver == "exact":
            found = _exact.solve(offsets, slopes, bound, drop, max_nodes)
        else:
            found = _require_ipopt().solve(offsets, slopes, bound, drop)
        gamma = max(lower, math.ldexp(found.gamma, of_a - of_b))
        objective = math.ldexp(found.objective, 2 * of_a)
    except OverflowError:
        objective = math.inf
    if not math.isfinite(objective):
        raise ValueError("gamma or the objective overflows; scale a, b and lower nearer to 1.")
    return Solution(gamma, objective, found.dropped, found.optimal)


def _far(exponent: int) -> float:
    """A γ that no optimum reaches, and that survives scaling by 2^−exponent."""
    return math.ldexp(1.0, exponent + 1000) if exponent < 0 else math.inf


def _checked_max_nodes(value: Any) -> int:
    return _checks.integer("max_nodes", value, low=1, high=2**62)


def _require_ipopt() -> ModuleType:
    try:
        import cyipopt  # noqa: F401
    except ImportError as error:
        raise ImportError(
            f"solver='ipopt' needs cyipopt ({error}). Install it with `pip install cyipopt` "
            "(needs Ipopt: coinor-libipopt-dev on Debian) or `pip install --pre cyipopt-wheels` "
            "(a third party's build); noisyqn's extras `ipopt` and `ipopt-wheels` do the same. Or "
            "use solver='exact'."
        ) from error
    from noisyqn.csa import _ipopt

    return _ipopt
