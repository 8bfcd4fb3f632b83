"""The smooth program that Ipopt solves, with exact sparse derivatives.

    minimise Σ tᵢ² + w·Σ z_ω(1 − z_ω)
    subject to  a + b·x − tᵢ ≤ relief·z_ω  for each line,   Σ z_ω ≤ drop

over x in a range, t ≥ 0 and z in [0, 1]. A line is one residual with one of its two signs. With
nothing to drop there is no z, which leaves the scenario QP. The complementarity term, of weight w,
pushes z to 0 or 1.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from noisyqn._support._checks import Array
from noisyqn.csa import _cyipopt
from noisyqn.csa._solution import SolverError

Indices = NDArray[np.intp]

_CONSTANT_DERIVATIVES = {"jac_d_constant": "yes", "hessian_constant": "yes"}
_COMPARISONS_AT_ONCE = 2**22


@dataclass(frozen=True)
class Lines:
    a: Array
    b: Array
    row: Indices
    scenario: Indices


def possible_lines(a: Array, b: Array, low: float, high: float, drop: int) -> Lines:
    """The lines that can be active for x in [low, high].

    One cannot if it is never positive, or if more than `drop` others lie above it at both ends.
    """
    scenarios = a.shape[1]
    a, b = np.hstack((a, -a)), np.hstack((b, -b))
    left, right = a + low * b, a + high * b
    order = np.lexsort((right, left))  # so that of equal lines, only later ones count as above
    ranked = np.take_along_axis(right, order, axis=1)
    later = ~np.tri(2 * scenarios, dtype=bool)
    above = np.empty(a.shape, np.intp)
    block = max(1, _COMPARISONS_AT_ONCE // later.size)
    for rows in (slice(i, i + block) for i in range(0, len(a), block)):
        counts = ((ranked[rows, None, :] >= ranked[rows, :, None]) & later).sum(axis=2)
        np.put_along_axis(above[rows], order[rows], counts, axis=1)
    row, column = np.nonzero((above <= drop) & (np.maximum(left, right) > 0))
    return Lines(a[row, column], b[row, column], row, column % scenarios)


class Program:
    """cyipopt's callbacks. The variables are (x, t, z), and the last constraint is Σz."""

    def __init__(
        self, lines: Lines, rows: int, scenarios: int = 0, drop: int = 0, relief: Any = None
    ) -> None:
        self.t, self.z = slice(1, 1 + rows), slice(1 + rows, None)
        self.size = 1 + rows + scenarios
        self.weight = 0.0
        line, ones = np.arange(len(lines.a)), np.ones_like(lines.a)
        entries = [(line, np.zeros_like(line), lines.b), (line, 1 + lines.row, -ones)]
        self._limits = -lines.a
        if drop:
            z = np.arange(self.size)[self.z]
            entries.append((line, z[lines.scenario], -relief))
            entries.append((np.full_like(z, len(line)), z, np.ones(scenarios)))
            self._limits = np.append(self._limits, drop)
        self._rows, self._columns, self._values = map(np.concatenate, zip(*entries, strict=True))

    def objective(self, v: Array) -> float:
        return float(v[self.t] @ v[self.t] + self.weight * v[self.z] @ (1 - v[self.z]))

    def gradient(self, v: Array) -> Array:
        return np.concatenate(([0.0], 2 * v[self.t], self.weight * (1 - 2 * v[self.z])))

    def constraints(self, v: Array) -> Any:
        return np.bincount(self._rows, self._values * v[self._columns])

    def jacobianstructure(self) -> tuple[Indices, Indices]:
        return self._rows, self._columns

    def jacobian(self, v: Array) -> Array:
        return self._values

    def hessianstructure(self) -> tuple[Indices, Indices]:
        return np.arange(1, self.size), np.arange(1, self.size)

    def hessian(self, v: Array, multipliers: Array, objective_factor: float) -> Array:
        diagonal = np.full(self.size, 2.0)
        diagonal[self.z] = -2 * self.weight
        return objective_factor * diagonal[1:]  # the constraints are linear

    def solve(self, start: Array, low: float, high: float, tol: float) -> tuple[Array, Array]:
        """Return the variables and the constraints' multipliers, or raise SolverError."""
        lower, upper = np.zeros(self.size), np.full(self.size, np.inf)
        lower[0], upper[0], upper[self.z] = low, high, 1.0
        options = _CONSTANT_DERIVATIVES | {"tol": tol}
        found = _cyipopt.solve(self, start, (lower, upper), self._limits, options)
        if found.failure:
            raise SolverError(f"{found.failure} Try solver='exact'.")
        return found.v, found.multipliers
