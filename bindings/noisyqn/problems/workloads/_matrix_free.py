"""The minimum and the limit of a workload whose Hessian is too large to store."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.optimize
from scipy.sparse.linalg import LinearOperator, cg

from noisyqn.problems._local_minimum import Minimum
from noisyqn.problems.workloads._workload import Exact, Rng, Vector, Workload

Sample = Callable[[Vector, Rng], Vector]

_PROBES, _DRAWS = 10, 200  # each probe is the sum of that many samples
_STEP = 1e-6  # of a difference of gradients, in the variable that moves most


def solved(
    exact: Exact,
    sample: Sample,
    x0: Vector,
    diagonal: Vector | float = 1.0,
    *,
    has_limit: bool = True,
    **rest: Any,
) -> Workload:
    """`diagonal` is roughly proportional to the Hessian's, and only speeds up the search."""
    scale = 1 / np.sqrt(diagonal)

    def scaled(u: Vector) -> tuple[float, Vector]:
        value, gradient = exact(scale * u)
        return value, scale * gradient

    def minimum() -> Minimum:
        options = {"ftol": 1e-13 if has_limit else 1e-9, "gtol": 0}
        end = scipy.optimize.minimize(
            scaled, x0 / scale, jac=True, method="L-BFGS-B", options=options
        )
        x = scale * end.x
        limit = _limit(exact, sample, x, scale) if has_limit else math.nan
        return Minimum(x, float(end.fun), limit)

    return Workload(exact, sample, x0, find_minimum=minimum, **rest)


def _limit(exact: Exact, sample: Sample, x: Vector, scale: Vector) -> float:
    """tr(H⁻¹Σ)/2 is the mean of zᵀH⁻¹z/2 over any z with covariance Σ. CG gives H⁻¹z."""
    rng, centre = np.random.default_rng(0), exact(x)[1]

    def product(u: Vector) -> Vector:
        length = _STEP / np.abs(scale * u).max()
        return scale * (exact(x + length * scale * u)[1] - centre) / length

    H, total = LinearOperator((len(x), len(x)), product, dtype=float), 0.0
    for _ in range(_PROBES):
        z = scale * sum(sample(x, rng) for _ in range(_DRAWS)) / math.sqrt(_DRAWS)
        total += z @ cg(H, z, rtol=1e-2)[0]
    return float(total / (2 * _PROBES))
