"""BFGS, (2.1), applied through its inverse W. Since B p = −g₋ it is the usual update with s = αp:

W₊ = (I − ρ s yᵀ) W (I − ρ y sᵀ) + ρ s sᵀ,    ρ = 1 / yᵀs.
"""

from qncore.base import simd
from qncore.base.arrays import Array
from qncore.base.jit import jit
from qncore.base.vectors import add_scaled, dot, fill, rescale, scaled, scaled_sum


@jit
def reset(inverse: Array) -> None:
    for i in range(len(inverse)):
        fill(inverse[i], 0.0)
        inverse[i, i] = 1.0


@jit
def _complete(v: Array, s: Array, y: Array, rho: float) -> None:
    """Turn v = −ρ W y into the v with W₊ = W + s vᵀ + v sᵀ."""
    add_scaled(v, 0.5 * rho * (1.0 - dot(y, v)), s)


@jit
def dense_direction(
    inverse: Array, s: Array, y: Array, rho: float, g: Array, v: Array, out: Array
) -> None:
    """Update W in place, as W + s vᵀ + v sᵀ with v for scratch, and write −W₊g."""
    for i in range(len(inverse) - 1, -1, -1):  # the last rows are still in the cache
        v[i] = -rho * dot(inverse[i], y)
    _complete(v, s, y, rho)
    for i in range(len(inverse)):
        row, s_i, v_i = inverse[i], s[i], v[i]
        for j in range(0, len(row), simd.WIDTH):
            change = s_i * simd.load(v, j) + v_i * simd.load(s, j)
            simd.store(row, j, simd.load(row, j) + change)
        out[i] = -dot(row, g)


@jit
def _apply_term(term: Array, g: Array, out: Array) -> None:
    """out += (s vᵀ + v sᵀ) g."""
    s, v = term[0], term[1]
    sg, vg = dot(s, g), dot(v, g)
    for i in range(len(out)):
        out[i] += vg * s[i] + sg * v[i]


@jit
def summed_direction(terms: Array, rho: float, g: Array, work: Array, p: Array) -> None:
    """Replace p = −W g₋ by −W₊g, with W held as I plus the terms (s, v).

    The last term comes as (s, y), and is completed here. W y is W g + p, so each term is read from
    memory once, where the two loops read it twice.
    """
    Wg, v, last = work[0], work[1], len(terms) - 1
    scaled(Wg, 1.0, g)
    for k in range(last):  # every other time backwards, to start with what is still in the cache
        _apply_term(terms[last - 1 - k if last % 2 else k], g, Wg)
    scaled_sum(v, Wg, 1.0, p)
    rescale(v, -rho)
    _complete(v, terms[last, 0], terms[last, 1], rho)
    scaled(terms[last, 1], 1.0, v)
    _apply_term(terms[last], g, Wg)
    scaled(p, -1.0, Wg)


@jit
def first_loop(pairs: Array, rho: Array, count: int, weights: Array, q: Array) -> None:
    """The part of the two-loop recursion that comes before the product with W₀."""
    for k in range(count - 1, max(0, count - len(pairs)) - 1, -1):
        i = k % len(pairs)
        weights[i] = rho[i] * dot(q, pairs[i, 0])
        add_scaled(q, -weights[i], pairs[i, 1])


@jit
def second_loop(pairs: Array, rho: Array, count: int, weights: Array, q: Array) -> None:
    """The part that comes after it."""
    for k in range(max(0, count - len(pairs)), count):
        i = k % len(pairs)
        add_scaled(q, weights[i] - rho[i] * dot(q, pairs[i, 1]), pairs[i, 0])


@jit
def two_loop_direction(
    pairs: Array, rho: Array, count: int, scale: float, g: Array, weights: Array, out: Array
) -> None:
    """Write −W g for W₀ = scale · I. Pair k is (s, y) = pairs[k % len(pairs)]."""
    scaled(out, -1.0, g)
    first_loop(pairs, rho, count, weights, out)
    rescale(out, scale)
    second_loop(pairs, rho, count, weights, out)
