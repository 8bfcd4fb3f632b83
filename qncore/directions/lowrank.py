"""The directions that need only the last step: O(n) work, and no matrix.

p, α and g₋ belong to the previous step, g is the current gradient, and y = g − g₋. Each rule gives
the coefficients of the new direction in the basis (g, y, p).
"""

import math
from typing import NamedTuple

from qncore.base import simd
from qncore.base.arrays import EPS, Array
from qncore.base.jit import inlined, jit, reduction

Coefficients = tuple[float, float, float]


class Dots(NamedTuple):
    """The inner products that the rules share; `b` stands for g₋, the gradient before."""

    pg: float
    pb: float
    yp: float
    yg: float
    yy: float
    gg: float
    bb: float
    pp: float


@reduction
def dots(p: Array, g: Array, before: Array) -> Dots:
    pg = pb = yp = yg = yy = gg = bb = pp = 0.0
    for i in range(len(p)):
        y = g[i] - before[i]
        pg += p[i] * g[i]
        pb += p[i] * before[i]
        yp += y * p[i]
        yg += y * g[i]
        yy += y * y
        gg += g[i] * g[i]
        bb += before[i] * before[i]
        pp += p[i] * p[i]
    return Dots(pg, pb, yp, yg, yy, gg, bb, pp)


@inlined
def store(d: Dots, row: Array) -> None:
    row[0], row[1], row[2], row[3], row[4], row[5], row[6], row[7] = d


@inlined
def stored(row: Array) -> Dots:
    return Dots(row[0], row[1], row[2], row[3], row[4], row[5], row[6], row[7])


@jit
def displaced(d: Dots, ey: float, ep: float, eg: float, ee: float) -> Dots:
    """The inner products for g + e in place of g, from those of e."""
    yg, yy, gg = d.yg + ey + eg + ee, d.yy + 2.0 * ey + ee, d.gg + 2.0 * eg + ee
    return Dots(d.pg + ep, d.pb, d.yp + ep, yg, yy, gg, d.bb, d.pp)


@jit
def fletcher_reeves(d: Dots) -> Coefficients:
    """Fletcher and Reeves' direction, (1.3)."""
    return -1.0, 0.0, d.gg / d.bb


@jit
def symmetric_cg(d: Dots) -> Coefficients:
    """(2.9). By Sherman–Morrison (I − g pᵀ/pᵀg₋)⁻¹ = I − g pᵀ/yᵀp, and its transpose."""
    shrink = -d.pb / d.yp if d.pb != 0.0 else math.nan  # B itself divides by pᵀg₋
    return -shrink, 0.0, shrink * d.gg / d.yp


@jit
def secant_rho(alpha: float, d: Dots) -> float:
    """|ρ̂| of (2.8). ρ̂ itself is negative after a step with α < 0."""
    return 1.0 / abs(alpha * d.pb)


@jit
def memoryless(d: Dots, rho_hat: float, u: float) -> Coefficients:
    """d(u) = −(I − p yᵀ/yᵀp)(I − y pᵀ/yᵀp) g − u · p pᵀg / (ρ̂ (yᵀp)²), with u = ρ̂/ρ."""
    t = d.pg * (1.0 / d.yp)
    return -1.0, t, (d.yg - t * d.yy) * (1.0 / d.yp) + u * memoryless_slope(d, rho_hat)


@jit
def memoryless_slope(d: Dots, rho_hat: float) -> float:
    """d(u) is affine in u: it moves along p at this rate."""
    return -d.pg * (1.0 / d.yp) * (1.0 / d.yp) * (1.0 / rho_hat)  # the divisions are shared


@jit
def orthogonal(d: Dots, n: int, leftover: float) -> bool:
    """Whether pᵀg is only rounding error, as an exact step without noise always leaves it.

    The step from g₋ to g rests on sums of n terms. `leftover` is any further error that is known.
    """
    if abs(d.pg) > leftover + n * EPS * (d.pp + d.gg + d.bb):  # a looser bound, without roots
        return False
    size = math.sqrt(d.pp) * (math.sqrt(d.gg) + math.sqrt(d.bb))
    return abs(d.pg) <= leftover + math.sqrt(n) * EPS * size < math.inf


@jit
def combine(p: Array, g: Array, before: Array, coefficients: Coefficients) -> bool:
    """Replace p by the new direction. After a zero denominator, leave it and return False."""
    of_g, of_y, of_p = coefficients
    if not math.isfinite(of_g + of_y + of_p):
        return False
    for i in range(0, len(p), simd.WIDTH):
        g_i, y_i = simd.load(g, i), simd.load(g, i) - simd.load(before, i)
        simd.store(p, i, of_g * g_i + of_y * y_i + of_p * simd.load(p, i))
    return True
