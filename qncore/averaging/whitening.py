"""W, for which WᵀW is the inverse of G, the second moment of the gradients.

Under W the noise is alike in all directions. W is a diagonal scaling, and then the inverse of a
lower triangular `factor`, unless that has no rows. Every function works in place.
"""

import math

from qncore.base.arrays import Array
from qncore.base.jit import jit, reduction
from qncore.base.vectors import add_scaled, dot, rescale

_ROWS = 4  # that the substitutions take at a time, so that their sums need not wait for each other


@reduction
def correlations(
    moment: Array,
    weights: Array,
    free: Array,
    out: Array,
    trust: float,
    count: float,
    sigmas: float,
) -> bool:
    """The lower triangle of `out` ← the correlations of the free variables, times `trust`.

    They shrink to nothing unless they exceed what `count` samples show by chance, by so many
    `sigmas`. Return whether any are left.
    """
    total, size = 0.0, dot(free, free)
    pairs = max(size * (size - 1) / 2, 1.0)
    for i in range(len(out)):
        row, own, scale = out[i], moment[i], weights[i] * free[i]
        for j in range(i):
            row[j] = own[j] * scale * weights[j] * free[j]
            total += row[j] ** 2
        row[i] = 1.0
    beyond = max(total * count / pairs - 1 - sigmas * math.sqrt(2 / pairs), 0.0)
    left = -math.expm1(-(beyond**2)) * trust
    if left:
        for i in range(len(out)):
            rescale(out[i, :i], left)
    return left > 0


@reduction
def whiten(weights: Array, factor: Array, g: Array) -> None:
    """g ← W g."""
    for i in range(len(g)):
        g[i] *= weights[i]
    whole = len(factor) // _ROWS * _ROWS
    for i in range(0, whole, _ROWS):
        p, q, r, s = factor[i], factor[i + 1], factor[i + 2], factor[i + 3]
        a = b = c = d = 0.0
        for j in range(i):
            a, b, c, d = a + p[j] * g[j], b + q[j] * g[j], c + r[j] * g[j], d + s[j] * g[j]
        g[i] = a = (g[i] - a) * (1 / p[i])
        g[i + 1] = b = (g[i + 1] - b - a * q[i]) * (1 / q[i + 1])
        g[i + 2] = c = (g[i + 2] - c - a * r[i] - b * r[i + 1]) * (1 / r[i + 2])
        g[i + 3] = (g[i + 3] - d - a * s[i] - b * s[i + 1] - c * s[i + 2]) * (1 / s[i + 3])
    for i in range(whole, len(factor)):
        g[i] = (g[i] - dot(g[:i], factor[i])) / factor[i, i]


@jit
def to_step(weights: Array, factor: Array, z: Array) -> None:
    """z ← Wᵀ z."""
    whole = len(factor) // _ROWS * _ROWS
    for i in range(len(factor) - 1, whole - 1, -1):
        z[i] /= factor[i, i]
        add_scaled(z[:i], -z[i], factor[i])
    for i in range(whole - _ROWS, -1, -_ROWS):
        p, q, r, s = factor[i], factor[i + 1], factor[i + 2], factor[i + 3]
        z[i + 3] = d = z[i + 3] * (1 / s[i + 3])
        z[i + 2] = c = (z[i + 2] - d * s[i + 2]) * (1 / r[i + 2])
        z[i + 1] = b = (z[i + 1] - d * s[i + 1] - c * r[i + 1]) * (1 / q[i + 1])
        z[i] = a = (z[i] - d * s[i] - c * r[i] - b * q[i]) * (1 / p[i])
        for j in range(i):
            z[j] -= a * p[j] + b * q[j] + c * r[j] + d * s[j]
    for i in range(len(z)):
        z[i] *= weights[i]


@jit
def from_step(weights: Array, factor: Array, s: Array) -> None:
    """s ← W⁻ᵀ s, which undoes `to_step`."""
    for i in range(len(s)):
        s[i] /= weights[i]
    for i in range(len(factor)):
        add_scaled(s[:i], s[i], factor[i])
        s[i] *= factor[i, i]


@jit
def whiten_rows(weights: Array, factor: Array, rows: Array) -> None:
    for k in range(len(rows)):
        whiten(weights, factor, rows[k])
