"""Where a run may evaluate: its start, its bounds, its units and its cap on the step."""

import math

import numpy as np

from noisyqn._support._checks import Array, Mask
from noisyqn.minimizer.method._vectors import norm

FIRST_STEP = 5e-4  # a length, so that it does not depend on the origin
_HORIZON = 1e40  # still downhill this many starting sizes away means unbounded


class Region:
    """Lengths, but for `max_step`, are measured in `unit`, the typical size of each variable."""

    def __init__(self, x0: Array, lower: Array, upper: Array, unit: Array, max_step: float) -> None:
        """`lower`, `upper` and `unit` have length n, or length 1 if they were not given."""
        self.lower, self.upper, self.unit, self.max_step = lower, upper, unit, max_step
        self.bounded = bool(np.isfinite(lower).any() or np.isfinite(upper).any())
        self.x0 = self.clip(x0)
        self.size = max(float(np.abs(self.x0 / unit).max()), 1.0)
        self.first_step = max(FIRST_STEP, 1e-10 * self.size)  # or rounding would swallow it
        self.horizon = _HORIZON * self.size

    def first_steps(self, g: Array) -> Array:
        """A guess at a safe step in each variable, from a gradient in units.

        A variable whose gradient is far above the geometric mean probably has smaller units.
        """
        size = np.maximum(np.abs(g), 1e-8 * np.abs(g).max())
        typical = np.exp(np.log(size[g != 0]).mean())
        least = 1e-13 * self.size  # or rounding would swallow it
        return np.clip(self.first_step * 10 * typical / size, least, self.first_step)

    def clip(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.lower), self.upper) if self.bounded else x

    def room(self, x: Array) -> Array:
        """The distance from each coordinate to its nearer bound."""
        return np.minimum(x - self.lower, self.upper - x)

    def inward(self, x: Array, step: Array) -> Array:
        """The step, turned round or cut short in each coordinate where it would leave the box."""
        ahead, behind = self.clip(x + step) - x, self.clip(x - step) - x
        return np.where(np.abs(ahead) >= np.abs(behind) / 2, ahead, behind)

    def blocked(self, x: Array, g: Array) -> Mask:
        """Where x is on a bound that keeps it from moving along −g."""
        return ((x <= self.lower) & (g >= 0)) | ((x >= self.upper) & (g <= 0))

    def projected(self, x: Array, g: Array) -> Array:
        return np.where(self.blocked(x, g), 0.0, g) if self.bounded else g

    def share_within_cap(self, step: Array, part: float = 1.0) -> float:
        """The largest multiple of `step` that moves no coordinate by over `part` of `max_step`."""
        if self.max_step == math.inf:
            return math.inf
        return (1 - 1e-6) * part * self.max_step / np.abs(step).max()  # leaves room for rounding

    def travelled(self, x: Array) -> float:
        return norm((x - self.x0) / self.unit)
