"""Loops over vectors. The first argument sets the length; the others may be longer."""

from qncore.base.arrays import Array
from qncore.base.jit import inlined, jit, never_inline, reduction


@reduction
def dot(u: Array, v: Array) -> float:
    total = 0.0
    for i in range(len(u)):
        total += u[i] * v[i]
    return total


@reduction
def total(v: Array) -> float:
    result = 0.0
    for i in range(len(v)):
        result += v[i]
    return result


@jit
def scaled(out: Array, factor: float, v: Array) -> None:
    """out = factor · v, for distinct arrays."""
    for i in range(len(out)):
        out[i] = factor * v[i]


@jit
def add_scaled(out: Array, factor: float, v: Array) -> None:
    """out += factor · v."""
    for i in range(len(out)):
        out[i] += factor * v[i]


@inlined
def four_indices(first: int, count: int) -> tuple[int, int, int, int]:
    """From `first` on. The last of the `count` stands in for any beyond it."""
    last = count - 1
    return first, min(first + 1, last), min(first + 2, last), min(first + 3, last)


@inlined
def four_rows(matrix: Array, first: int) -> tuple[Array, Array, Array, Array]:
    i, j, k, m = four_indices(first, len(matrix))
    return matrix[i], matrix[j], matrix[k], matrix[m]


@inlined
def add_four(
    out: Array, keep: float, factor: float, weights: Array, rows: Array, first: int
) -> None:
    """out = keep · out + factor · Σ weights[k] · rows[k], over up to four k from `first` on."""
    p, q, r, s = four_rows(rows, first)
    a = factor * weights[first]
    b = factor * weights[first + 1] if first + 1 < len(rows) else 0.0
    c = factor * weights[first + 2] if first + 2 < len(rows) else 0.0
    d = factor * weights[first + 3] if first + 3 < len(rows) else 0.0
    for i in range(len(out)):
        out[i] = keep * out[i] + a * p[i] + b * q[i] + c * r[i] + d * s[i]


@jit
def scaled_sum(out: Array, u: Array, factor: float, v: Array) -> None:
    """out = u + factor · v, for distinct arrays."""
    for i in range(len(out)):
        out[i] = u[i] + factor * v[i]


@jit
def rescale(out: Array, factor: float) -> None:
    for i in range(len(out)):
        out[i] *= factor


@jit
def fill(out: Array, value: float) -> None:
    for i in range(len(out)):
        out[i] = value


@jit
def largest(v: Array) -> float:
    """The largest magnitude, or NaN if there is one."""
    peak = 0.0
    for x in v:
        if abs(x) > peak or x != x:
            peak = abs(x)
    return peak


@jit
def blend(mean: Array, weight: float, v: Array) -> None:
    """mean += weight · (v − mean)."""
    never_inline()  # its many copies would take seconds to compile
    for i in range(len(mean)):
        mean[i] += weight * (v[i] - mean[i])
