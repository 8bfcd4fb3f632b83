"""Where a run may evaluate: its start, its feasible set, its units and its cap on the step."""

import math

import numpy as np

from noisyqn._support._checks import Array
from noisyqn.minimizer.method._feasible import Box
from noisyqn.minimizer.method._tuning import Tuning
from noisyqn.minimizer.method._vectors import HALF_THE_DIGITS, ROUNDING, norm


class Region:
    """Lengths, but for `max_step`, are measured in `unit`, the typical size of each variable."""

    def __init__(self, x0: Array, feasible: Box, unit: Array, max_step: float) -> None:
        """`unit` has length n, or length 1 if it was not given."""
        self.feasible, self.unit, self.max_step = feasible, unit, max_step
        self.x0 = feasible.project(x0)
        self.size = max(float(np.abs(self.x0 / unit).max()), 1.0)

    @property
    def has_scale(self) -> bool:
        """Whether the user has told us the scale, by `x_scale` or `max_step`."""
        return bool(len(self.unit) > 1 or self.unit[0] != 1 or self.max_step < math.inf)

    def careful_step(self, t: Tuning) -> float:
        return max(t.first_step, ROUNDING * self.size)

    def first_step(self, t: Tuning) -> float:
        scale = min(self.max_step / self.unit.max(), 1.0)
        return max(self.careful_step(t), self.has_scale * t.bold_step * scale)

    def shortened(self, t: Tuning, length: float, g: Array) -> Array:
        """A guess at a safe step in each variable, from a gradient in units.

        A variable whose gradient is far above the geometric mean probably has smaller units.
        """
        size = np.maximum(np.abs(g), HALF_THE_DIGITS * np.abs(g).max())
        typical = np.exp(np.log(size[g != 0]).mean())
        return np.clip(length * t.steep_variable * typical / size, ROUNDING * self.size, length)

    def share_within_cap(self, step: Array) -> float:
        """The largest multiple of `step` that moves no coordinate by over `max_step`."""
        if self.max_step == math.inf:
            return math.inf
        return (
            (1 - HALF_THE_DIGITS) * self.max_step / np.abs(step).max()
        )  # leaves room for rounding

    def travelled(self, x: Array) -> float:
        return norm((x - self.x0) / self.unit)
