"""Two yardsticks for a mean: what chance can do to it, and how the series behind it varies."""

import math

import numpy as np

from noisyqn._support._checks import Array


def chance(size: float) -> float:
    """The mean square of `size` standard normal values is above this once in about fifty times."""
    return 1 + 2 * math.sqrt(2 / size) + 1.6 / size


def slow_components(blocks: Array, most: float) -> Array:
    """The slowest cosine components of each column, without the last block, which is not full.

    If the rows are independent, each component has the variance of the column's mean.
    """
    series = blocks[:-1] - blocks[-1]
    count = len(series)
    frequencies = np.arange(1, min(count, most + 1))
    cosines = np.cos(np.outer(frequencies, np.arange(count) + 0.5) * np.pi / count)
    return cosines * (math.sqrt(2) / count) @ series
