"""W, the limited-memory estimate of the inverse Hessian."""

import math

import numpy as np

from noisyqn._support._checks import Array
from noisyqn._support._memory import require_memory
from noisyqn.minimizer._vectors import dot
from qncore import bfgs


class Curvature:
    def __init__(self, n: int, memory: int) -> None:
        require_memory(16 * memory * n, f"{memory} pairs of length {n}", "lower memory")
        self._pairs = np.empty((memory, 2, n))
        self._rho, self._weights = np.empty((2, memory))
        self.count = 0
        self.scale = math.nan  # W₀ = scale·I; unknown until a first step has been measured

    def step(self, g: Array) -> Array:
        """−W g."""
        out = np.empty_like(g)
        bfgs.two_loop_direction(
            self._pairs, self._rho, self.count, self.scale, g, self._weights, out
        )
        return out

    def energy(self, g: Array) -> float:
        """gᵀW g, the squared size of a gradient in the metric that the steps use."""
        return -dot(g, self.step(g))

    def add(self, s: Array, y: Array) -> None:
        """Learn that H s ≈ y, unless that would make W indefinite."""
        sy = dot(s, y)
        if sy > 0 and math.isfinite(1 / sy + sy / dot(y, y)):
            slot = self.count % len(self._pairs)
            self._pairs[slot], self._rho[slot] = (s, y), 1 / sy
            self.rescale(s, y)
            self.count += 1

    def rescale(self, s: Array, y: Array) -> None:
        self.scale = float(abs(dot(s, y)) / dot(y, y))

    def forget(self) -> None:
        self.count = 0
