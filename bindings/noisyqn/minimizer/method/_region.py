"""Where a run may evaluate: its start, its feasible set, its units and its cap on the step."""

import math

import numpy as np

from noisyqn._support._checks import Array
from noisyqn.minimizer.method._feasible import Box
from noisyqn.minimizer.method._tuning import Tuning
from noisyqn.minimizer.method._vectors import norm


class Region:
    """Lengths, but for `max_step`, are measured in `unit`, the typical size of each variable."""

    def __init__(self, x0: Array, feasible: Box, unit: Array, max_step: float) -> None:
        """`unit` has length n, or length 1 if it was not given."""
        self.feasible, self.unit, self.max_step = feasible, unit, max_step
        self.x0 = feasible.project(x0)
        self.size = max(float(np.abs(self.x0 / unit).max()), 1.0)

    def first_step(self, t: Tuning) -> float:
        return max(t.first_step, 1e-10 * self.size)  # or rounding would swallow it

    def first_steps(self, t: Tuning, g: Array) -> Array:
        """A guess at a safe step in each variable, from a gradient in units.

        A variable whose gradient is far above the geometric mean probably has smaller units.
        """
        size, first = np.maximum(np.abs(g), 1e-8 * np.abs(g).max()), self.first_step(t)
        typical = np.exp(np.log(size[g != 0]).mean())
        least = 1e-13 * self.size  # or rounding would swallow it
        return np.clip(first * t.steep_variable * typical / size, least, first)

    def share_within_cap(self, step: Array) -> float:
        """The largest multiple of `step` that moves no coordinate by over `max_step`."""
        if self.max_step == math.inf:
            return math.inf
        return (1 - 1e-6) * self.max_step / np.abs(step).max()  # leaves room for rounding

    def travelled(self, x: Array) -> float:
        return norm((x - self.x0) / self.unit)
