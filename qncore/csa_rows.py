"""The coefficients of model CSA. In scenario ω, row i has the residual a[ω, i] + (u − 1)·b[ω, i].

The variable is u − 1 = γ/ρ̂, which does not change when the problem is scaled.
"""

import math

from qncore import lowrank, simd
from qncore.arrays import Array
from qncore.jit import jit
from qncore.products import PANEL, panel_product
from qncore.vectors import scaled

EXTRA_ROWS = 2  # g₋ and p ride along in the product with the scenarios


@jit
def remember(differences: Array, slot: int, g: Array, before: Array) -> None:
    """Store g − g₋ as column `slot` of the panels."""
    panel, column = differences[slot // PANEL], slot % PANEL
    for i in range(len(panel)):
        panel[i, column] = g[i] - before[i]


@jit
def coefficients(
    scenarios: Array,
    count: int,
    differences: Array,
    held: int,
    p: Array,
    before: Array,
    rho_hat: float,
    a: Array,
    b: Array,
) -> bool:
    """Fill a and b for `count` scenarios: `held` rows Yᵢᵀd_ω, then the row y_ωᵀd_ω.

    Each d_ω lies in the span of g_ω, g₋ and p, so one product with Y gives every row. Return
    False after a breakdown in any scenario.
    """
    scaled(scenarios[count], 1.0, before)
    scaled(scenarios[count + 1], 1.0, p)
    panel_product(scenarios, differences[: (held + PANEL - 1) // PANEL], a)
    for w in range(count):
        d = lowrank.dots(p, scenarios[w], before)
        of_g, of_y, of_p = lowrank.memoryless(d, rho_hat, 1.0)
        slope = lowrank.memoryless_slope(d, rho_hat)
        if not math.isfinite(of_y + of_p):
            return False
        a_w, b_w = a[w], b[w]
        for i in range(0, held, PANEL):
            y_g, y_before, y_p = (
                simd.load(a_w, i),
                simd.load(a[count], i),
                simd.load(a[count + 1], i),
            )
            simd.store(a_w, i, of_g * y_g + of_y * (y_g - y_before) + of_p * y_p)
            simd.store(b_w, i, slope * y_p)
        a_w[held] = b_w[held] = slope * d.yp  # y_ωᵀd_ω(0) = 0
    return True
