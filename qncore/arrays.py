"""Array types, and the allocation of the kernels' workspace."""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array = NDArray[np.float64]
Integers = NDArray[np.int64]
Record = Any  # one element of a structured array; kernels read its fields as attributes

_CACHE_LINE = 64
# A vectorised loop falls back to scalar code, which sums in another order, when two of its
# arrays lie close together. A gap keeps results independent of where the allocator put them.
_GAP = 512


def zeros(*shape: int, dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """A zeroed array that starts on a cache line."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + _CACHE_LINE + _GAP, np.uint8)
    start = -raw.ctypes.data % _CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(shape)


def round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple
