"""Models D and C as programs for Ipopt, with exact derivatives.

Residuals are divided by `size`, which is chosen to make the objective 1 at the start.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from noisyqn._support._checks import Array
from noisyqn.csa import _cyipopt
from noisyqn.csa._woodbury import Residuals

_OPTIONS = {"tol": 1e-9, "max_iter": 100}


def signed(values: Array) -> Array:
    """Each residual with either sign: shape (2, scenarios, rows)."""
    return np.stack((values, -values))


class LeastSquares:
    """Model D, which has one scenario: minimise Σ rᵢ(v)² within bounds."""

    def __init__(self, residuals: Residuals, size: float, m: int) -> None:
        self._residuals, self._size, self._triangle = residuals, size, np.tril_indices(m)

    def _values(self, v: Array) -> Array:
        return self._residuals.values(v)[0] / self._size

    def _jacobian(self, v: Array) -> Array:
        return self._residuals.jacobian(v)[0] / self._size

    def objective(self, v: Array) -> float:
        return float(np.square(self._values(v)).sum())

    def gradient(self, v: Array) -> Array:
        return 2 * self._values(v) @ self._jacobian(v)

    def hessianstructure(self) -> Any:
        return self._triangle

    def hessian(self, v: Array, multipliers: Array, objective_factor: float) -> Any:
        J, factors = self._jacobian(v), self._values(v)[None] / self._size
        half = J.T @ J + self._residuals.hessian(v, factors)
        return 2 * objective_factor * half[self._triangle]

    def solve(self, v: Array, bounds: tuple[Array, Array]) -> _cyipopt.Outcome:
        return _cyipopt.solve(self, v, bounds, np.empty(0), _OPTIONS)


class Epigraph:
    """Model C: minimise Σ tᵢ² over x = (v, t), subject to ±rᵢω(v) ≤ tᵢ.

    `imposed` says which of these constraints take part, in the shape that `signed` gives.
    """

    def __init__(
        self, residuals: Residuals, size: float, m: int, imposed: NDArray[np.bool_]
    ) -> None:
        self._residuals, self._size, self._m, self._imposed = residuals, size, m, imposed
        negated, self._scenario, self._row = np.nonzero(imposed)
        self._factor, self._triangle = (1 - 2 * negated) / size, np.tril_indices(m)
        self._t = m + np.arange(imposed.shape[2])

    def objective(self, x: Array) -> float:
        return float(np.square(x[self._m :]).sum())

    def gradient(self, x: Array) -> Array:
        return np.concatenate((np.zeros(self._m), 2 * x[self._m :]))

    def constraints(self, x: Array) -> Any:
        values = self._residuals.values(x[: self._m])[self._scenario, self._row]
        return self._factor * values - x[self._m + self._row]

    def jacobianstructure(self) -> Any:
        count, m = len(self._row), self._m
        columns = np.column_stack((np.tile(np.arange(m), (count, 1)), m + self._row))
        return np.repeat(np.arange(count), m + 1), columns.ravel()

    def jacobian(self, x: Array) -> Array:
        slopes = self._residuals.jacobian(x[: self._m])[self._scenario, self._row]
        return np.column_stack((self._factor[:, None] * slopes, np.full(len(slopes), -1.0))).ravel()

    def hessianstructure(self) -> Any:
        return tuple(np.append(indices, self._t) for indices in self._triangle)

    def hessian(self, x: Array, multipliers: Array, objective_factor: float) -> Array:
        factors = np.zeros(self._imposed.shape)
        factors[self._imposed] = self._factor * multipliers
        of_v = self._residuals.hessian(x[: self._m], factors.sum(axis=0))
        return np.append(of_v[self._triangle], np.full(len(self._t), 2 * objective_factor))

    def solve(self, v: Array, bounds: tuple[Array, Array]) -> _cyipopt.Outcome:
        t = (signed(self._residuals.values(v)) * self._imposed).max(axis=(0, 1)) / self._size
        free = np.full_like(t, np.inf)  # the objective keeps t from falling below 0
        box = np.append(bounds[0], -free), np.append(bounds[1], free)
        return _cyipopt.solve(self, np.append(v, t), box, np.zeros(len(self._row)), _OPTIONS)
