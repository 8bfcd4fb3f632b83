"""The Cholesky factor L of a covariance, and solves with it. Vectors come as the rows of a matrix.

Only lower triangles are read. A large L does not fit in the cache, so every kernel reads four of
its rows at a time, and uses them for all the vectors before it goes on. LAPACK is no faster at
these sizes, and its rounding would depend on the number of threads.
"""

import math

from qncore.arrays import Array
from qncore.jit import inlined, jit, reduction
from qncore.vectors import add_four, dot, four_indices, four_rows, scaled

_BLOCK = 16  # rows of L that are found in one pass over the rows above them

Four = tuple[float, float, float, float]


@reduction
def _eight_dots(factor: Array, first: int, u: Array, v: Array) -> tuple[Four, Four]:
    """Four rows times u, and times v, over the columns before `first`."""
    p, q, r, s = four_rows(factor, first)
    pu = qu = ru = su = pv = qv = rv = sv = 0.0
    for j in range(first):
        pu, qu, ru, su = pu + p[j] * u[j], qu + q[j] * u[j], ru + r[j] * u[j], su + s[j] * u[j]
        pv, qv, rv, sv = pv + p[j] * v[j], qv + q[j] * v[j], rv + r[j] * v[j], sv + s[j] * v[j]
    return (pu, qu, ru, su), (pv, qv, rv, sv)


@inlined
def _inverses(factor: Array, free: Array, first: int) -> Four:
    """Of four diagonal entries. They are 0 where `free` is, and repeat the last one beyond it."""
    i, j, k, m = four_indices(first, len(free))
    a, b = free[i] / factor[i, i], free[j] / factor[j, j]
    return a, b, free[k] / factor[k, k], free[m] / factor[m, m]


@inlined
def _substitute(factor: Array, first: int, end: int, inverses: Four, known: Four, v: Array) -> None:
    for i in range(first, end):
        rest = v[i] - known[i - first]
        for j in range(first, i):
            rest -= factor[i, j] * v[j]
        v[i] = rest * inverses[i - first]


@jit
def forward(factor: Array, free: Array, rows: Array) -> None:
    """v ← L⁻¹ v for each row v, over the length of `free`, and with 0 where that is."""
    for first in range(0, len(free), 4):
        end, inverses = min(first + 4, len(free)), _inverses(factor, free, first)
        for k in range(0, len(rows), 2):
            u, v = rows[k], rows[min(k + 1, len(rows) - 1)]
            of_u, of_v = _eight_dots(factor, first, u, v)
            _substitute(factor, first, end, inverses, of_u, u)
            if k + 1 < len(rows):
                _substitute(factor, first, end, inverses, of_v, v)


@jit
def backward(factor: Array, free: Array, rows: Array) -> None:
    """v ← L⁻ᵀ v for each row v, with 0 where `free` is."""
    for first in range((len(free) - 1) // 4 * 4, -1, -4):
        end, inverses = min(first + 4, len(free)), _inverses(factor, free, first)
        for k in range(len(rows)):
            v = rows[k]
            for i in range(end - 1, first - 1, -1):
                rest = v[i]
                for j in range(i + 1, end):
                    rest -= factor[j, i] * v[j]
                v[i] = rest * inverses[i - first]
            add_four(v[:first], 1.0, -1.0, v, factor, first)


@jit
def factorise(covariance: Array, share: float, base: Array, free: Array, factor: Array) -> None:
    """L Lᵀ = share · covariance + diag(base), over the coordinates where `free` is 1.

    The other coordinates get a row and a column of the identity.
    """
    for first in range(0, len(base), _BLOCK):
        end = min(first + _BLOCK, len(base))
        for i in range(first, end):
            scaled(factor[i, : i + 1], free[i] * share, covariance[i])
        forward(factor, free[:first], factor[first:end])
        for j in range(first, end):
            row = factor[j, :j]
            rest = max(factor[j, j] - dot(row, row), 0.0)  # only rounding can make it negative
            factor[j, j] = math.sqrt(rest + base[j]) if free[j] else 1.0
            for i in range(j + 1, end):
                factor[i, j] = free[j] * (factor[i, j] - dot(row, factor[i])) / factor[j, j]
