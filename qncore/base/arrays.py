"""Array types, and the allocation of the kernels' workspace."""

import ctypes
import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from qncore.base.simd import WIDTH

Array = NDArray[np.float64]
Integers = NDArray[np.int64]
Record = Any  # one element of a structured array; kernels read its fields as attributes

EPS = 2.0**-52
TINY = 1e-290  # a product below this may have lost digits to underflow

_CACHE_LINE = 64


def zeros(*shape: int, dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """A zeroed array of 8-byte numbers that starts on a cache line."""
    size = math.prod(shape)
    if size < WIDTH:
        return np.zeros(shape, dtype)
    raw = np.zeros(size + _CACHE_LINE // 8, dtype)
    start = -ctypes.addressof(ctypes.c_char.from_buffer(raw.data)) % _CACHE_LINE // 8
    return raw[start : start + size].reshape(shape)


def record(names: str) -> Record:
    """Numbers that start at 0. Kernels read them as attributes, and Python by their names."""
    return np.zeros(1, [(name, np.float64) for name in names.split()])[0]


def round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


def padded(n: int) -> int:
    """The length of a vector in the kernels: whole packs, with zeros after the first n."""
    return round_up(n, WIDTH)
