"""Σ, the covariance of one sample, from rounds of many samples at one point.

For a likelihood it is nearly a multiple of the Hessian, as in the method of Berndt, Hall, Hall and
Hausman. It also gives the error of every gradient, and of every change of gradient.
"""

import math
from typing import NamedTuple

import numpy as np

from noisyqn._support._checks import Array, Mask
from noisyqn.minimizer.method._tuning import Tuning
from noisyqn.minimizer.method._vectors import HALF_THE_DIGITS
from qncore.averaging import whitening


class Root(NamedTuple):
    """L, for which L Lᵀ = Σ, as `qncore.averaging.whitening` holds its inverse."""

    weights: Array
    factor: Array

    def whiten(self, g: Array) -> Array:
        """L⁻¹ g, whose noise is 1 in every direction."""
        whitening.whiten(*self, g := g.copy())
        return g

    def colour(self, z: Array) -> Array:
        """L z."""
        return (self.factor @ z if len(self.factor) else z) / self.weights

    def whiten_step(self, s: Array) -> Array:
        """Lᵀ s, whose norm is the noise in the slope along s."""
        whitening.from_step(*self, s := s.copy())
        return s

    def solve(self, g: Array) -> Array:
        """Σ⁻¹ g."""
        whitening.to_step(*self, z := self.whiten(g))
        return z


class Covariance:
    """`moment` is Σ's lower triangle, if it is `dense`. `freedom` is 0 until samples differ."""

    def __init__(self, n: int, *, dense: bool) -> None:
        self.variances, self.moment, self.freedom = np.zeros(n), np.zeros((n * dense, n)), 0.0

    @property
    def level(self) -> float:
        """The logarithm of a typical variance."""
        return float(np.log(self.variances[self.variances > 0]).mean())

    def add(self, t: Tuning, samples: Array) -> None:
        """Take a round. Σ's size may change fast, so only its shape rests on earlier rounds."""
        deviations, freedom = samples - samples[0], len(samples) - 1
        deviations -= deviations.mean(axis=0)
        variances = (deviations**2).sum(axis=0) / max(freedom, 1)
        if not 0 < variances.sum() < math.inf:
            return
        self.freedom = freedom + min(self.freedom, t.noise_memory * (freedom + len(variances)))
        new, both = freedom / self.freedom, (variances > 0) & (self.variances > 0)
        kept = (1 - new) * (np.mean(variances[both] / self.variances[both]) if both.any() else 1)
        self.variances = kept * self.variances + new * variances
        if len(self.moment):
            self.moment = kept * self.moment + np.tril(deviations.T @ deviations) / self.freedom

    def root(self, free: Mask) -> Root:
        """Variances differ only beyond chance, and correlations count as samples outnumber n."""
        from scipy.linalg.lapack import dpotrf
        from scipy.special import polygamma

        noisy, level = self.variances > 0, self.level
        spread = np.log(self.variances[noisy]) - level
        weights = np.full(len(free), math.exp(-level / 2))
        weights[noisy] *= np.exp(
            -spread / 2 * max(1 - polygamma(1, self.freedom / 2) / (spread.var() or 1), 0)
        )
        trust = 1 - max(math.exp(-self.freedom / max(free.sum(), 1)), HALF_THE_DIGITS)
        scale = np.where(noisy & free, self.variances, math.inf) ** -0.5
        factor = trust * scale[: len(self.moment), None] * self.moment * scale
        if len(factor):
            np.fill_diagonal(factor, 1.0)
            dpotrf(factor.T, overwrite_a=True, clean=False)
        return Root(weights, factor)
