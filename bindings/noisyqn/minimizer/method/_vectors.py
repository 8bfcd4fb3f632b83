"""Scalars from vectors. They are NumPy floats, so dividing by one that is zero does not raise."""

from typing import cast

import numpy as np

from noisyqn._support._checks import Array
from qncore.base.arrays import EPS

ROUNDING = 100 * EPS  # numbers that differ by less than this share may differ only by rounding
HALF_THE_DIGITS = EPS**0.5  # a share that is negligible, and yet well above rounding


def dot(u: Array, v: Array) -> float:
    return cast(float, u.dot(v))


def norm(v: Array) -> float:
    return np.sqrt(v.dot(v))


def finite(v: Array) -> bool:
    """Whether v is finite, and small enough for its square to be."""
    return bool(np.vdot(v, v) < np.inf)
