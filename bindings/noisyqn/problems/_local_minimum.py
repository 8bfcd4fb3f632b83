"""A local minimum of a nonlinear problem by exact methods, and the statistical limit there."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from noisyqn._support._checks import Array, Mask

Box = tuple[Array, Array]
Exact = Callable[[Array], tuple[float, Array]]  # the objective and its gradient
Hessian = Callable[[Array, Mask], Array]

LARGEST_HESSIAN = 1000  # n

_DRAWS = 2000  # for the covariance of one sample
_SYMMETRY = 1e-7  # a scaled curvature below this share of the largest belongs to a symmetry
_ROUNDING = 1e-12  # the same for a curvature that is only an error of the differences
_RESTARTS, _NEWTON_STEPS, _TRIALS = 10, 50, 15
SETTLED = 1e-10  # a share of the whole fall of f
_RUNAWAY = 1e12  # times the size of the start, or 1


class Minimum(NamedTuple):
    x: Array | None  # None if only the value was given
    value: float
    limit: float  # tr(H⁻¹Σ)/2 for one sample: the problem's own, or else one with Σ = I
    noise_norm: float = math.nan  # the RMS norm of the noise in one of its own samples


class NotFoundError(ValueError):
    """The exact method came to no minimum."""


def free(x: Array, bounds: Box | None) -> Mask:
    return np.ones(len(x), bool) if bounds is None else (bounds[0] < x) & (x < bounds[1])


def differenced_hessian(gradient: Callable[[Array], Array], x: Array, free: Mask) -> Array:
    """By central differences, each over a length that suits its own coordinate."""
    axes = np.eye(len(x))[free]

    def differences(lengths: Array) -> Array:
        # A step must also be long enough to change a large x.
        steps = np.maximum(lengths, 1e-11 * np.abs(x[free]))[:, None]
        rows = [(gradient(x + h) - gradient(x - h))[free] for h in steps * axes]
        return np.reshape(rows, (len(axes), len(axes))) / (2 * steps)

    H = differences(np.full(len(axes), 1e-7))
    H = differences(1e-5 / np.sqrt(np.maximum(np.diag(H), 1e-2)))
    return (H + H.T) / 2


def _scipy(exact: Exact, x: Array, method: str, **how: Any) -> Any:
    import scipy.optimize

    with np.errstate(all="ignore"):
        return scipy.optimize.minimize(exact, x, jac=True, method=method, **how)


def descended(
    exact: Exact, x: Array, bounds: Box | None = None, *, ftol: float, gtol: float
) -> tuple[Array, float]:
    """Where L-BFGS-B ends, and how far f fell in its last restart. It gives up on an overflow."""
    options = {"maxiter": 3000, "maxfun": 3000, "ftol": ftol, "gtol": gtol, "maxcor": 50}
    pairs, value = None if bounds is None else np.transpose(bounds), math.inf
    for _ in range(_RESTARTS):
        found = _scipy(exact, x, "L-BFGS-B", bounds=pairs, options=options)
        if not (fall := value - found.fun) > 1e-10 * abs(found.fun):
            return found.x, 0.0
        x, value = found.x, found.fun
    return x, fall


def trust_region(exact: Exact, hessian: Hessian, x: Array) -> Array:
    """The minimiser of a convex function, from far away."""
    every = free(x, None)
    return _scipy(
        exact, x, "trust-exact", hess=lambda x: hessian(x, every), options={"gtol": 1e-8}
    ).x


def _principal(H: Array) -> tuple[Array, Array]:
    """Curvatures λ and axes A with H⁻¹ = A diag(1/λ) Aᵀ. λ does not depend on the units of x."""
    if not (H.size and np.isfinite(H).all() and np.diag(H).max() > 0):
        return np.zeros(1), np.zeros((len(H), 1))
    scale = np.sqrt(np.maximum(np.diag(H), 1e-10 * min(np.diag(H).max(), 1e4)))
    curvatures, axes = np.linalg.eigh(H / np.outer(scale, scale))
    return curvatures, axes / scale[:, None]


def _newton_step(
    exact: Exact, hessian: Hessian, x: Array, bounds: Box | None
) -> tuple[Array, float]:
    """A lower point, and by how much; or x itself."""
    (value, g), moving, step = exact(x), free(x, bounds), np.zeros_like(x)
    curvatures, axes = _principal(hessian(x, moving))
    kept = np.abs(curvatures) > _ROUNDING * curvatures[-1]
    step[moving] = axes[:, kept] @ (g[moving] @ axes[:, kept] / np.abs(curvatures[kept]))
    for length in 0.25 ** np.arange(_TRIALS):
        trial = x - length * step if bounds is None else (x - length * step).clip(*bounds)
        if (fall := value - exact(trial)[0]) > 0:
            return trial, fall
    return x, 0.0


@np.errstate(all="ignore")
def polished(exact: Exact, hessian: Hessian, start: Array, bounds: Box | None) -> Array:
    """A local minimiser. Newton's method finishes what bad scaling keeps L-BFGS-B from."""
    first = exact(start)[0]
    lowest: list[Any] = [first, start]

    def fenced(x: Array) -> tuple[float, Array]:
        """L-BFGS-B gives up outside the domain of f, but backs away from a high value."""
        value, g = exact(x)
        if value < lowest[0] and np.isfinite(value + g).all():
            lowest[:] = value, x.copy()
        return (value, g) if np.isfinite(value + g).all() else (first + abs(first) + 1, 0 * start)

    last_fall = descended(fenced, start, bounds, ftol=0.0, gtol=0.0)[1]
    x = lowest[1]  # where f underflows, its own answer can be NaN
    for _ in range(_NEWTON_STEPS if len(x) <= LARGEST_HESSIAN else 0):
        x, last_fall = _newton_step(exact, hessian, x, bounds)
        if not last_fall > _ROUNDING**2 * (first - exact(x)[0]):
            break
    value, size = exact(x)[0], np.abs(x).max()
    near = size <= _RUNAWAY * max(np.abs(start).max(), 1.0)
    if not (near and math.isfinite(value) and last_fall <= SETTLED * (first - value)):
        raise NotFoundError(
            f"An exact method found no minimum: f fell from {first:g} to {value:g}, where the "
            f"largest |x| is {size:g}, and had not settled. Check that f is bounded below, or give "
            "minimum=."
        )
    return x


def limit(
    H: Array, x: Array, free: Mask, sample: Callable[[Array], Array] | None, convex: bool
) -> tuple[float, float]:
    """tr(H⁻¹Σ)/2 without the directions of a symmetry, and √tr Σ. Σ is I without `sample`."""
    curvatures, axes = _principal(H)
    if not (kept := curvatures > (0 if convex else _SYMMETRY * curvatures[-1])).any():
        return math.nan, math.nan
    if sample is None:
        return float(np.sum(axes[:, kept] ** 2 / curvatures[kept]) / 2), math.nan
    draws = np.array([sample(x) for _ in range(_DRAWS)])
    variances = (draws[:, free] @ axes[:, kept]).var(axis=0)
    return float(np.sum(variances / curvatures[kept]) / 2), math.sqrt(draws.var(axis=0).sum())
