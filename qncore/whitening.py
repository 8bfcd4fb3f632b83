"""A running covariance S, and the maps that whiten by it.

A dense S is whitened through its Cholesky factor L. A diagonal plus low-rank S is whitened through
its diagonal and its leading eigenvectors. Vectors come as the rows of a matrix.
"""

import math

from qncore.arrays import Array
from qncore.jit import jit, reduction
from qncore.vectors import add_scaled, dot, rescale


@jit
def follow_diagonal(diagonal: Array, rows: Array, weight: float) -> None:
    """Move towards the rows' mean squares. An entry that no row touches keeps its value."""
    for i in range(len(diagonal)):
        total = 0.0
        for k in range(len(rows)):
            total += rows[k, i] ** 2
        if total > 0.0:
            diagonal[i] += weight * (total / len(rows) - diagonal[i])


@jit
def follow_dense(covariance: Array, rows: Array, weight: float) -> None:
    """Move towards the rows' mean outer product."""
    for i in range(len(covariance)):
        rescale(covariance[i], 1.0 - weight)
        for k in range(len(rows)):
            add_scaled(covariance[i], weight * rows[k, i] / len(rows), rows[k])


@reduction
def _four_dots(factor: Array, first: int, v: Array) -> tuple[float, float, float, float]:
    """v times each of four rows, which reads v once instead of four times."""
    last = len(factor) - 1
    p, q = factor[first], factor[min(first + 1, last)]
    r, s = factor[min(first + 2, last)], factor[min(first + 3, last)]
    a = b = c = d = 0.0
    for k in range(len(v)):
        a += p[k] * v[k]
        b += q[k] * v[k]
        c += r[k] * v[k]
        d += s[k] * v[k]
    return a, b, c, d


@jit
def factorise(covariance: Array, share: float, base: Array, free: Array, factor: Array) -> None:
    """L Lᵀ = share · covariance + diag(base), over the coordinates where `free` is 1.

    The other coordinates get a row and a column of the identity.
    """
    n = len(base)
    for first in range(0, n, 4):
        end = min(first + 4, n)
        for j in range(end):
            known = _four_dots(factor, first, factor[j, :j])
            for i in range(max(first, j), end):
                rest = free[i] * free[j] * share * covariance[i, j] - known[i - first]
                if i > j:
                    factor[i, j] = rest / factor[j, j]
                else:  # only rounding can make the rest negative
                    factor[j, j] = math.sqrt(max(rest, 0.0) + base[j]) if free[j] else 1.0


@jit
def forward(factor: Array, free: Array, rows: Array, out: Array) -> None:
    """out = L⁻¹ v for each row v, with 0 where `free` is."""
    for i in range(len(free)):
        inverse = free[i] / factor[i, i]
        for k in range(len(rows)):
            out[k, i] = (rows[k, i] - dot(factor[i, :i], out[k])) * inverse


@jit
def backward(factor: Array, free: Array, rows: Array) -> None:
    """v ← L⁻ᵀ v for each row v, with 0 where `free` is."""
    for i in range(len(free) - 1, -1, -1):
        inverse = free[i] / factor[i, i]
        for k in range(len(rows)):
            rows[k, i] *= inverse
            add_scaled(rows[k, :i], -rows[k, i], factor[i])


@jit
def deflate(axes: Array, cuts: Array, rows: Array) -> None:
    """Remove the share cuts[j] of each row's component along the orthonormal axes[j]."""
    for k in range(len(rows)):
        for j in range(len(axes)):
            add_scaled(rows[k], -cuts[j] * dot(axes[j], rows[k]), axes[j])
