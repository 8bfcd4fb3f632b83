"""Models D and C: the last m weights of B are free. A local search from the one-variable optimum.

Every older weight is at least 0 and the newest is positive, so B is positive definite in every
scenario. Any point within the bounds is therefore feasible. Its objective is computed here, and it
replaces the start only if that is lower, whatever Ipopt says of its own convergence.
"""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from noisyqn import csa
from noisyqn._support._checks import Array
from noisyqn.csa._weights_nlp import Epigraph, LeastSquares, signed
from noisyqn.csa._woodbury import Residuals, Step
from qncore.directions.directions import Settings

_NEARLY_ONE = 1 - 1e-9  # the newest weight must stay positive
_HOPELESS = 1e100  # a residual this many times the start's; its square could overflow


@dataclass(frozen=True)
class Weights:
    """A feasible point of model D or C."""

    rho: Array  # oldest first
    direction: Array  # −B⁻¹g at the mean gradient


def improve(
    step: Step, mean: Array, rho_hat: float, u: float, settings: Settings
) -> Weights | None:
    """Weights with a lower objective than ρ̂/u for the newest difference alone, if any are found."""
    try:
        with np.errstate(all="ignore"):  # a point that is not finite is never better
            return _improve(step, mean, rho_hat, u, settings)
    except np.linalg.LinAlgError:  # B is singular to working precision
        return None


def _improve(
    step: Step, mean: Array, rho_hat: float, u: float, settings: Settings
) -> Weights | None:
    def drop(values: Array) -> csa.Solution:
        """The best scenarios to drop from fixed residuals, and the objective without them."""
        fixed = values.T, np.zeros_like(values.T)
        return csa.solve(*fixed, drop=settings.drop, max_nodes=settings.max_nodes)

    delta = settings.delta
    # The newest weight is ρ̂/u, with u = middle · v/(1 − v).
    middle = u + _reach(step, rho_hat, u)
    residuals, ones = Residuals(step, rho_hat / middle), np.ones(step.older)
    bounds = np.append(delta * ones, delta / (delta + middle)), np.append(ones, _NEARLY_ONE)
    start = v = np.append(ones, u / (u + middle))
    size = float(np.abs(residuals.values(v)).max())
    if not 0 < size < math.inf:
        return None
    best, tried = drop(residuals.values(v) / size), set()
    while best.objective > 0 and best.dropped not in tried:
        tried.add(best.dropped)
        found = _descend(residuals, size * math.sqrt(best.objective), v, bounds, best.dropped)
        values = residuals.values(found) / size
        if np.abs(values).max() < _HOPELESS and (new := drop(values)).objective < best.objective:
            v, best = found, new
    if v is start:
        return None
    at_mean = Residuals(dataclasses.replace(step, gradients=mean[None]), rho_hat / middle)
    direction = at_mean.directions(v)[0]
    return Weights(at_mean.weights(v), direction) if np.isfinite(direction).all() else None


def _reach(step: Step, rho_hat: float, u: float) -> float:
    """The change in u that moves the residuals by about their own size."""
    residuals, v = Residuals(dataclasses.replace(step, older=0), rho_hat / u), np.array([0.5])
    # At v = ½, du/dv = 4u.
    return float(4 * u * np.abs(residuals.values(v)).max() / np.abs(residuals.jacobian(v)).max())


def _descend(
    residuals: Residuals,
    size: float,
    v: Array,
    bounds: tuple[Array, Array],
    dropped: tuple[int, ...],
) -> Array:
    """Ipopt's last iterate for the scenarios kept."""
    if len(residuals.values(v)) == 1:
        return np.clip(LeastSquares(residuals, size, len(v)).solve(v, bounds).v, *bounds)

    def peaks(v: Array) -> NDArray[np.bool_]:
        values = signed(residuals.values(v))
        values[:, list(dropped)] = -np.inf
        return values == values.max(axis=(0, 1))

    # Of a row's 2S constraints few ever bind. So impose those that do at the start and where all
    # weights are largest, and solve again with any other that turns out to.
    imposed = peaks(v) | peaks(bounds[0])
    while True:
        found = Epigraph(residuals, size, len(v), imposed).solve(v, bounds)
        v = np.clip(found.v[: len(v)], *bounds)
        # Ipopt can fail where the differences are linearly dependent, as when m exceeds n.
        if found.failure or not (peaks(v) & ~imposed).any():
            return v
        imposed = imposed | peaks(v)
