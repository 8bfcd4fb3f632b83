"""A proof, from a few rows of model CSA, that its optimum lies on the lower bound.

It does if the objective rises there, whichever scenarios are dropped. Half that slope is Σᵢ rᵢbᵢ,
where row i has r = yᵢᵀd and b = yᵢᵀv in its active scenario, and d moves by v for each unit of u.
A row that is not formed can lower the sum by at most ‖yᵢ‖² (‖d‖‖v‖ − dᵀv)/2, by the least
eigenvalue of the symmetric part of d vᵀ. Under noise d is nearly a positive multiple of v in the
scenarios that matter, so that bound is small.
"""

import math

from qncore.base import simd
from qncore.base.arrays import EPS, TINY, Array
from qncore.base.jit import inlined, jit
from qncore.base.vectors import total
from qncore.csa.convex import Envelope, residuals
from qncore.directions import lowrank

FEW_ROWS, MORE_ROWS = simd.WIDTH, 4 * simd.WIDTH  # a third try would seldom succeed


@inlined
def next_try(formed: int, held: int) -> int:
    """How many rows to form for the next try, or all `held` if it would not spare half of them."""
    rows = MORE_ROWS if formed else FEW_ROWS
    return rows if formed < rows <= held // 2 else held


@inlined
def _risks(d: lowrank.Dots, rho_hat: float, lower: float, rounding: float) -> tuple[float, float]:
    """How much a row with ‖y‖ = 1 can lower the slope in this scenario, and its rounding error."""
    _, with_y, with_p = lowrank.memoryless(d, rho_hat, 1.0)
    slope, length = lowrank.memoryless_slope(d, rho_hat), math.sqrt(d.pp)
    # d = (with_y · y − g) + c · p, and the first part is orthogonal to p.
    along, terms = (with_p + lower * slope) * length, d.gg + with_y * with_y * d.yy
    across = (1.0 + rounding) * terms - 2.0 * with_y * d.yg
    harm = 0.5 * (abs(slope) * math.sqrt(across + along * along) - slope * along)
    size = math.sqrt(terms + with_y * with_y * d.bb) + (abs(with_p) + abs(lower * slope)) * length
    return harm * length, rounding * size * abs(slope) * length


@jit
def risks(dots: Array, rho_hat: float, lower: float, n: int) -> tuple[float, float]:
    """The largest `_risks` of any scenario. They are infinite if one could not be computed."""
    harm = error = 0.0
    for w in range(len(dots)):
        its_harm, its_error = _risks(lowrank.stored(dots[w]), rho_hat, lower, 4 * n * EPS)
        if not math.isfinite(its_harm + its_error):
            return math.inf, math.inf
        harm, error = max(harm, its_harm), max(error, its_error)
    return harm, error


@jit
def least_slope(e: Envelope, first: int, end: int, drop: int, gamma: float) -> float:
    """A lower bound on Σ rᵢbᵢ over these whole packs of rows, for any choice of `drop` scenarios.

    The active scenario of a row has one of its drop + 1 largest residuals.
    """
    slope = 0.0
    for i in range(first, end, simd.WIDTH):
        level = least = simd.repeat(math.inf)
        for _ in range(drop + 1):
            above, level = level, simd.repeat(0.0)
            for w in range(len(e.role)):
                size = abs(residuals(e, w, i, gamma))
                size = simd.where_greater(above, size, size, level)
                level = simd.where_greater(size, level, size, level)
        for w in range(len(e.role)):
            residual = residuals(e, w, i, gamma)
            own = simd.where_greater(level, abs(residual), least, residual * simd.load(e.b[w], i))
            least = simd.where_greater(own, least, least, own)
        slope += simd.total(least)
    return slope


@inlined
def proves(slope: float, risk: tuple[float, float], squares: Array, formed: int) -> bool:
    """Whether the `slope` of the first rows outweighs the others. `squares` holds each ‖yᵢ‖²."""
    others, (harm, error) = total(squares[formed:]), risk
    return TINY + harm * others + error * (total(squares[:formed]) + others) < slope < math.inf
