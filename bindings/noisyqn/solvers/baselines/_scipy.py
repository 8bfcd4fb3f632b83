"""The gradient methods of `scipy.optimize.minimize`, as solvers."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from noisyqn._support import _names
from noisyqn._support._checks import Array
from noisyqn.solvers._oracle import Oracle

# For each, the options that turn off its tests of convergence. The study decides when to stop.
_METHODS: dict[str, dict[str, float]] = {
    "BFGS": {"gtol": 0},
    "CG": {"gtol": 0},
    "L-BFGS-B": {"gtol": 0, "ftol": 0},
    "Newton-CG": {"xtol": 0},
    "SLSQP": {"ftol": 0},
    "TNC": {"gtol": 0, "ftol": 0, "xtol": 0},
    "trust-constr": {"gtol": 0, "xtol": 1e-300},
    "trust-krylov": {"gtol": 0},
    "trust-ncg": {"gtol": 0},
}
_WITH_BOUNDS = ("L-BFGS-B", "SLSQP", "TNC", "trust-constr")
_NEEDS_HESSIAN = ("trust-krylov", "trust-ncg")  # they get SciPy's BFGS matrix
_LIMITS = {"L-BFGS-B": ("maxiter", "maxfun"), "TNC": ("maxfun",)}


@dataclass(kw_only=True)
class SciPy:
    """It runs until its own line search or trust region gives up, or the budget ends."""

    method: str = "BFGS"
    name = "scipy"

    def __post_init__(self) -> None:
        spelling = {name.lower(): name for name in _METHODS}
        self.method = spelling.get(str(self.method).lower(), self.method)
        _names.require_known("gradient method of SciPy", self.method, _METHODS)

    def solve(self, oracle: Oracle) -> Array:
        from scipy import optimize

        how: dict[str, Any] = {"hess": optimize.BFGS()} if self.method in _NEEDS_HESSIAN else {}
        if oracle.bounds is not None:
            if self.method not in _WITH_BOUNDS:
                raise ValueError(f"{self.method} takes no bounds; use {', '.join(_WITH_BOUNDS)}.")
            how["bounds"] = optimize.Bounds(*oracle.bounds, keep_feasible=True)
        limits = dict.fromkeys(_LIMITS.get(self.method, ["maxiter"]), min(oracle.budget, 2**30))

        def within(x: Array) -> Array:
            return x if oracle.bounds is None else x.clip(*oracle.bounds)

        found = optimize.minimize(
            oracle.value,
            _inside(oracle.x0, oracle.bounds) if self.method == "trust-constr" else oracle.x0,
            jac=oracle.gradient,
            method=self.method,
            callback=lambda x, *_: oracle.report(within(x)),
            options=_METHODS[self.method] | limits,
            **how,
        )
        return within(found.x)


def _inside(x: Array, bounds: tuple[Array, Array] | None) -> Array:
    """An interior-point method cannot leave a bound that it starts on. This push is Ipopt's."""
    if bounds is None:
        return x
    push = 0.01 * np.minimum(np.maximum(np.abs(x), 1.0), bounds[1] - bounds[0])
    return x.clip(bounds[0] + push, bounds[1] - push)
