"""The coefficients of model CSA. In scenario ω, row i has the residual a[ω, i] + (u − 1)·b[ω, i].

The variable is u − 1 = γ/ρ̂, which does not change when the problem is scaled.
"""

import math

from qncore.base import simd
from qncore.base.arrays import Array
from qncore.base.jit import inlined, jit
from qncore.base.panels import LARGE, PANEL, Sweep, panel_product
from qncore.base.vectors import scaled
from qncore.directions import lowrank

EXTRA_ROWS = 2  # g₋ and p ride along in the product with the scenarios


@jit
def remember(differences: Array, slot: int, g: Array, before: Array) -> None:
    """Store g − g₋ as column `slot` of the panels."""
    panel, column = differences[slot // PANEL], slot % PANEL
    for i in range(len(panel)):
        panel[i, column] = g[i] - before[i]


@inlined
def scenario(
    a: Array,
    b: Array,
    of_before: Array,
    of_p: Array,
    first: int,
    held: int,
    d: lowrank.Dots,
    rho_hat: float,
) -> bool:
    """Fill one scenario's a and b, given Yᵀg_ω in `a`, Yᵀg₋ and Yᵀp. False after a breakdown."""
    with_g, with_y, with_p = lowrank.memoryless(d, rho_hat, 1.0)
    slope = lowrank.memoryless_slope(d, rho_hat)
    for i in range(first, held, PANEL):
        y_g, y_before, y_p = simd.load(a, i), simd.load(of_before, i), simd.load(of_p, i)
        simd.store(a, i, with_g * y_g + with_y * (y_g - y_before) + with_p * y_p)
        simd.store(b, i, slope * y_p)
    a[held] = b[held] = slope * d.yp  # y_ωᵀd_ω(0) = 0
    return math.isfinite(with_y + with_p)


@jit
def begin(scenarios: Array, p: Array, before: Array, dots: Array) -> None:
    """Write each scenario's inner products, and put g₋ and p after the scenarios."""
    count = len(dots)
    scaled(scenarios[count], 1.0, before)
    scaled(scenarios[count + 1], 1.0, p)
    for w in range(count):
        lowrank.store(lowrank.dots(p, scenarios[w], before), dots[w])


@jit
def extend(
    scenarios: Array,
    dots: Array,
    differences: Array,
    first: int,
    held: int,
    rho_hat: float,
    a: Array,
    b: Array,
) -> bool:
    """Fill rows Yᵢᵀd_ω of a and b, from a panel's `first` up to `held`, then the row y_ωᵀd_ω.

    Each d_ω lies in the span of g_ω, g₋ and p, so one product with Y gives every row. Return
    False after a breakdown in any scenario.
    """
    count, panels = len(dots), differences[: (held + PANEL - 1) // PANEL]
    sweep = Sweep(
        skip=first // PANEL, triangular=False, backwards=False, dominant=panels.size > LARGE
    )
    panel_product(scenarios, panels, a, sweep)
    for w in range(count):
        d = lowrank.stored(dots[w])
        if not scenario(a[w], b[w], a[count], a[count + 1], first, held, d, rho_hat):
            return False
    return True
