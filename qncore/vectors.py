"""Loops over vectors. The first argument sets the length; the others may be longer."""

from qncore.arrays import Array
from qncore.jit import jit, reduction


@reduction
def dot(u: Array, v: Array) -> float:
    total = 0.0
    for i in range(len(u)):
        total += u[i] * v[i]
    return total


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
