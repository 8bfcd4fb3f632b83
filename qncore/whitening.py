"""A running covariance S, and the maps that whiten by it.

A dense S is kept as its lower triangle, and whitened by `cholesky`. A diagonal plus low-rank S is
whitened through its diagonal and its leading eigenvectors. Vectors come as the rows of a matrix.
"""

import numpy as np

from qncore.arrays import Array
from qncore.jit import jit
from qncore.vectors import add_four, add_scaled, dot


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
    """Move the lower triangle towards the rows' mean outer product."""
    for i in range(len(covariance)):
        for k in range(0, len(rows), 4):
            keep = 1.0 if k else 1.0 - weight
            add_four(covariance[i, : i + 1], keep, weight / len(rows), rows[:, i], rows, k)


@jit
def add_product(lower: Array, factor: float, v: Array, out: Array) -> None:
    """out += factor · M v, for the symmetric M with this lower triangle."""
    for i in range(len(v)):
        out[i] += factor * dot(lower[i, : i + 1], v)
        add_scaled(out[:i], factor * v[i], lower[i])


def symmetric(lower: Array) -> Array:
    """The whole matrix, for Python."""
    return np.tril(lower) + np.tril(lower, -1).T


@jit
def deflate(axes: Array, cuts: Array, rows: Array) -> None:
    """Remove the share cuts[j] of each row's component along the orthonormal axes[j]."""
    for k in range(len(rows)):
        for j in range(len(axes)):
            add_scaled(rows[k], -cuts[j] * dot(axes[j], rows[k]), axes[j])
