"""One subproblem on its own, in two scratch arrays, so that a call from Python costs little."""

import math

import numpy as np

from qncore.base.arrays import Array, Integers
from qncore.base.jit import jit
from qncore.csa import exact as csa_exact
from qncore.csa.convex import Envelope

_FLOATS = 6  # after the best roles, the roles, three rows of active scenarios and the runners-up
SPARE_ROWS = _FLOATS + 1 + csa_exact.SUM_ROWS  # of `integers`, beside two for each scenario to drop


@jit
def _normalise(values: Array, out: Array) -> float:
    """Write valuesᵀ over a power of two, which is exact and keeps squares in range.

    Return that power, or NaN if a value is not finite.
    """
    peak = poison = 0.0
    for value in values.flat:
        peak, poison = max(peak, abs(value)), poison + 0.0 * value
    exponent = max(math.frexp(peak)[1] - 1, -1022)
    factor = math.ldexp(1.0, -exponent)
    for i in range(values.shape[0]):
        for w in range(values.shape[1]):
            out[w, i] = factor * values[i, w]
    return math.ldexp(1.0, exponent) + poison


@jit
def normalise(a: Array, b: Array, floats: Array) -> tuple[float, float]:
    """Put aᵀ and then bᵀ into `floats`, which has one more row for scratch."""
    return _normalise(a, floats), _normalise(b, floats[a.shape[1] :])


@jit
def solve(
    floats: Array, integers: Integers, rows: int, lower: float, max_nodes: int
) -> tuple[float, float, bool]:
    """As `csa_exact.solve`. The scratch sets the sizes, and integers[0] gets the best roles."""
    count, drop = len(floats) // 2, (len(integers) - SPARE_ROWS) // 2
    data = Envelope(floats[:count], floats[count:], integers[1, :count], floats[-1], integers[2:])
    search, reals = integers[SPARE_ROWS:], integers[_FLOATS:SPARE_ROWS].view(np.float64)
    second, best = integers[_FLOATS - 1], integers[0, :count]
    tree = csa_exact.Tree(search[:drop], search[drop:], reals[0], reals[1:], second, best)
    return csa_exact.solve(data, tree, rows, lower, max_nodes)
