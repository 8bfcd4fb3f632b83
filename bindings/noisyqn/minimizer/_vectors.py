"""Scalars from vectors. They are NumPy floats, so dividing by one that is zero does not raise."""

from typing import cast

import numpy as np

from noisyqn._support._checks import Array


def dot(u: Array, v: Array) -> float:
    return cast(float, u @ v)


def norm(v: Array) -> float:
    return np.sqrt(dot(v, v))


def length_scale(x: Array) -> float:
    """The size of x, for want of any other scale."""
    return norm(x) or 1.0
