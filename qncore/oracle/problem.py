"""A compiled problem: one function, which an oracle calls by its address."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba import types

from qncore.base.addresses import caller, reader
from qncore.base.arrays import Array
from qncore.base.jit import jit
from qncore.base.vectors import scaled
from qncore.simulation.products import hessian_product

VALUE, GRADIENT, EXACT, SAMPLE = range(4)  # what is wanted; EXACT is the height and the gradient

VECTOR = types.float64[::1]
# (wanted, x, g, the address of its data, that of a generator). It leaves x as it is, returns f
# unless that is not wanted, and may write g even if that is not.
SIGNATURE = types.float64(types.int64, VECTOR, VECTOR, types.intp, types.intp)
call = caller(SIGNATURE)
read_generator = reader(numba.typeof(np.random.default_rng(0)))


def joined(exact: Any, sample: Any, kind: Any) -> Callable[..., float]:
    """From `exact(wanted, x, g, data)` and `sample(x, g, data, rng)`, for data of this type."""
    read, has_sample = reader(kind), sample is not None
    sample = sample or _no_sample

    def evaluate(wanted: int, x: Array, g: Array, data: int, rng: int) -> float:
        if has_sample and wanted == SAMPLE:
            sample(x, g, read(data), read_generator(rng))
            return 0.0
        return float(exact(wanted, x, g, read(data)))

    return evaluate


@jit
def _no_sample(x: Array, g: Array, data: Any, rng: Any) -> None:
    pass


@jit
def quadratic(wanted: int, x: Array, g: Array, data: Any) -> float:
    """Its height is ½(x − x*)ᵀg, which has no cancellation. `work` has two padded rows."""
    H, c, d, best, work = data
    scaled(work[0, : len(x)], 1.0, x)
    hessian_product(H, work[:1], work[1:], False, False)
    for i in range(len(x)):
        g[i] = work[1, i] + c[i]
    total = 0.0
    for i in range(len(x) if wanted != GRADIENT else 0):
        total += (x[i] - best[i]) * g[i] if wanted == EXACT else x[i] * (g[i] + c[i])
    return total / 2 if wanted == EXACT else total / 2 + d
