"""What a run knows: a point, the gradient there, and how far that gradient can be trusted."""

import math
from dataclasses import dataclass

import numpy as np

from noisyqn._support._checks import Array
from noisyqn.minimizer.method._vectors import dot, norm
from qncore.directions.secant import mean_and_noise


@dataclass(eq=False)
class Estimate:
    x: Array
    g: Array
    error: Array  # one draw of a sample's noise
    noise: float = 0.0  # ε², the mean squared norm of that noise
    variance: float = math.inf  # the expected squared norm of the error in g
    freedom: float = 1.0  # the degrees of freedom behind that variance
    directions: float = 1.0  # how many directions the noise spreads over, in effect
    bias: float = 0.0  # an allowance for error that does not average out
    caution: float = 1.0  # a factor on the variance, for a bound only

    @classmethod
    def unknown(cls, x: Array) -> "Estimate":
        return cls(x, np.full_like(x, math.nan), np.zeros_like(x))

    def measure(self, x: Array, samples: Array) -> None:
        """Start afresh from samples at one point."""
        mean, error = np.empty((2, len(x)))
        if (noise := mean_and_noise(np.ascontiguousarray(samples), mean, error)) != -1:
            self.error, self.noise, self.freedom = error, noise, len(samples) - 1.0
        self.x, self.g, self.variance = x, mean, self.noise / len(samples)

    def move(self, x: Array, g: Array) -> None:
        """Go on from one sample, with the noise as last measured."""
        self.x, self.g, self.variance = x, g, self.noise

    def likely_norm(self, projected: Array) -> float:
        known = self.variance < math.inf
        return math.sqrt(dot(projected, projected) + self.variance) if known else math.inf

    def bound(self, projected: Array, confidence: float) -> float:
        """With this confidence, the true gradient's norm is no larger.

        The squared norm of the error is nearly a scaled χ², and its scale is estimated. The error
        adds to g at worst in a line, and in squares where g is itself small.
        """
        if not self.variance < math.inf:
            return math.inf
        size = float(norm(projected))
        if self.variance:
            from scipy.special import fdtri

            factor = math.sqrt(fdtri(self.directions, self.freedom, confidence))
            error = math.sqrt(self.variance * self.caution)
            size = min(size + factor * error, factor * math.hypot(size, error))
        return size + self.bias
