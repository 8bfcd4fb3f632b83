"""Yardsticks for a mean: what chance can do to it, and how the series behind it varies.

A series has a row for each block, and `counts` gives the samples in each.
"""

import math

import numpy as np

from noisyqn._support._checks import Array


def chance(size: float) -> float:
    """The mean square of `size` standard normal values is above this once in about fifty times."""
    return 1 + 2 * math.sqrt(2 / size) + 1.6 / size


def partial_sums(series: Array, counts: Array) -> Array:
    """Rows whose squares add up to Σ Sₛ²/m³, where Sₛ is the sum of the first s of m samples."""
    sums = np.cumsum(series * counts[:, None], axis=0)
    sums *= np.sqrt(counts / counts.sum() ** 3)[:, None]
    return sums


def relaxations(deviations: Array) -> Array:
    """About how many times each column has returned to its mean, by von Neumann's ratio."""
    changes = np.diff(deviations, axis=0)
    return len(deviations) * (changes**2).sum(axis=0) / (2 * (deviations**2).sum(axis=0))
