"""Find error that is repeatable: the same x gives the same wrong gradient.

Resampling cannot show it, but differences between nearby points can. A smooth function's fourth
difference falls ten thousandfold when the spacing shrinks tenfold; that of noise stays level.
"""

import math
from dataclasses import dataclass

import numpy as np

from noisyqn._support._checks import Array
from noisyqn.minimizer._gradient import Gradient
from noisyqn.minimizer._vectors import norm

_ROUNDING = 100 * float(np.finfo(float).eps)
_FOURTH = np.array([1.0, -4.0, 6.0, -4.0, 1.0]) / math.sqrt(70)  # of unit norm
# Spacings as shares of the size of x. Not round, lest they meet a grid.
_SPACINGS = 1.37 * 10.0 ** -np.arange(2, 12)
NEXT_DOOR = 1e-100  # a jitter that means "a few rounding errors of x"


@dataclass(frozen=True)
class Roughness:
    spacing: float  # at which errors are independent; 0 if the gradient is smooth
    variation: float  # by how much the local curvature would change the gradient over x's size

    @property
    def rounding(self) -> float:
        """The gradient norm that rounding x alone can explain."""
        return _ROUNDING * self.variation


def differs_next_door(gradient: Gradient, x: Array, g: Array) -> bool:
    """Whether the gradient jumps within a few rounding errors of x, as a cached random one does."""

    def change(step: Array | float) -> float:
        return float(norm(gradient.at((x + step)[None])[0] - g))

    jump = change(8 * np.spacing(np.abs(x).max() or NEXT_DOOR))
    if not jump > 1e-6 * norm(g):
        return False
    # At a minimiser g is all rounding error, and jumps too.
    far = _SPACINGS[0] * np.abs(x).max() * gradient.rng.standard_normal(x.size)
    return not jump < _ROUNDING * change(far) / _SPACINGS[0] and jump > NEXT_DOOR**0.5


def measure(gradient: Gradient, x: Array, g: Array, size: float, harmless: float) -> Roughness:
    """Look for errors above `harmless` along one line, on ever finer scales."""
    direction = gradient.rng.standard_normal(x.size)
    direction *= size / norm(direction)
    previous, found, variation = math.inf, 0.0, 0.0
    for spacing in _SPACINGS:
        values = gradient.at(x + np.outer([-2, -1, 1, 2], spacing * direction))
        rough = norm(_FOURTH @ np.insert(values, 2, g, axis=0))
        trend = norm(values[3] - values[0])
        if rough > previous / 5:
            found = 10 * spacing * size
        elif found:
            break
        elif math.isfinite(trend):
            variation = trend / spacing
            if rough <= max(harmless, _ROUNDING * variation):
                break
            # On a scale where the function itself bends, level differences prove nothing.
            previous = rough if rough < trend / 4 else math.inf
    return Roughness(found, variation)
