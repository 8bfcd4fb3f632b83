"""eqn-BFGS, applied through its inverse W. Since B p = −g₋ it is the usual update with s = αp:

W₊ = (I − ρ s yᵀ) W (I − ρ y sᵀ) + ρ s sᵀ,    ρ = 1 / yᵀs.
"""

from qncore.arrays import Array
from qncore.jit import jit
from qncore.vectors import add_scaled, dot, fill, rescale, scaled


@jit
def reset(inverse: Array) -> None:
    for i in range(len(inverse)):
        fill(inverse[i], 0.0)
        inverse[i, i] = 1.0


@jit
def dense_direction(
    inverse: Array, s: Array, y: Array, rho: float, g: Array, v: Array, out: Array
) -> None:
    """Update W in place, as W + s vᵀ + v sᵀ with v for scratch, and write −W₊g."""
    for i in range(len(inverse) - 1, -1, -1):  # the last rows are still in the cache
        v[i] = -rho * dot(inverse[i], y)
    add_scaled(v, 0.5 * rho * (1.0 - dot(y, v)), s)
    for i in range(len(inverse)):
        row, s_i, v_i = inverse[i], s[i], v[i]
        for j in range(len(row)):
            row[j] += s_i * v[j] + v_i * s[j]
        out[i] = -dot(row, g)


@jit
def two_loop_direction(
    pairs: Array, rho: Array, count: int, scale: float, g: Array, weights: Array, out: Array
) -> None:
    """Write −W g for W₀ = scale · I. Pair k is (s, y) = pairs[k % len(pairs)]."""
    oldest = max(0, count - len(pairs))
    scaled(out, -1.0, g)
    for k in range(count - 1, oldest - 1, -1):
        i = k % len(pairs)
        weights[i] = rho[i] * dot(out, pairs[i, 0])
        add_scaled(out, -weights[i], pairs[i, 1])
    rescale(out, scale)
    for k in range(oldest, count):
        i = k % len(pairs)
        add_scaled(out, weights[i] - rho[i] * dot(out, pairs[i, 1]), pairs[i, 0])
