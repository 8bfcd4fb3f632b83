"""Minimise f(γ) = Σᵢ max over ω of (a[ω, i] + γ b[ω, i])² for γ ≥ lower, exactly.

f is a convex piecewise quadratic. Each trial point narrows a bracket. The next one is the vertex
of the active piece or, if that lies outside the bracket, the kink nearest to where the tangents
at its ends cross. There are finitely many of both, so no tolerance is needed.
"""

import math
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from qncore.base import simd
from qncore.base.arrays import EPS, Array, Integers, zeros
from qncore.base.jit import inlined, jit

_TRIAL, _LOW, _HIGH = 0, 1, 2


class Role(IntEnum):
    """What the branch and bound has decided for a scenario."""

    DROPPED = 0
    FREE = 1
    KEPT = 2


class Envelope(NamedTuple):
    """The data, one scenario a row, and scratch. The rows of `a` and `b` hold whole packs."""

    a: Array
    b: Array
    role: Integers  # one for each scenario
    peak: Array  # the largest residual of each row
    active: Integers  # whose it is: at the trial point, and at either end of the bracket


def envelope(a: Array, b: Array, scenarios: int) -> Envelope:
    width = a.shape[1]
    role, active = zeros(scenarios, dtype=np.int64), zeros(3, width, dtype=np.int64)
    return Envelope(a, b, role, zeros(width), active)


@inlined
def residuals(e: Envelope, w: int, i: int, gamma: float) -> simd.Pack:
    """Those of scenario w, in the pack of rows from i on."""
    return simd.load(e.a[w], i) + gamma * simd.load(e.b[w], i)


@jit
def evaluate(e: Envelope, rows: int, least_role: Any, gamma: float) -> tuple[float, float, float]:
    """f(γ) over the scenarios of at least that role, and Σab and Σb² of the active piece."""
    active = e.active[_TRIAL]
    for i in range(0, rows, simd.WIDTH):
        peak, owner = simd.repeat(-1.0), simd.repeat(0)
        for w in range(len(e.role)):
            if e.role[w] >= least_role:
                residual = abs(residuals(e, w, i, gamma))
                owner = simd.where_greater(residual, peak, simd.repeat(w), owner)
                peak = simd.where_greater(residual, peak, residual, peak)
        simd.store(e.peak, i, peak)
        simd.store(active, i, owner)
    value = ab = bb = 0.0
    for i in range(rows):
        slope = e.b[active[i], i]
        value += e.peak[i] * e.peak[i]
        ab += e.a[active[i], i] * slope
        bb += slope * slope
    return value, ab, bb


@jit
def runners_up(e: Envelope, rows: int, gamma: float, out: Integers) -> None:
    """For each row, the scenario that would be active at γ without the one that is."""
    for i in range(0, rows, simd.WIDTH):
        peak, second = simd.repeat(-1.0), simd.repeat(0)
        owner = simd.load(e.active[_TRIAL], i)
        for w in range(len(e.role)):
            if e.role[w] != Role.DROPPED:
                residual = abs(residuals(e, w, i, gamma))
                residual = simd.where_equal(owner, simd.repeat(w), peak, residual)
                second = simd.where_greater(residual, peak, simd.repeat(w), second)
                peak = simd.where_greater(residual, peak, residual, peak)
        simd.store(out, i, second)


@inlined
def _line(e: Envelope, end: int, i: int, gamma: float) -> tuple[float, float]:
    """Row i's active residual at one end of the bracket, signed to be positive there."""
    a, b = e.a[e.active[end, i], i], e.b[e.active[end, i], i]
    return (a, b) if a + gamma * b >= 0.0 else (-a, -b)


@jit
def _inside(e: Envelope, rows: int, low: float, high: float, guess: float) -> float:
    """The kink in (low, high) nearest to `guess`; without one, the vertex of the only piece."""
    nearest, ab, bb = math.inf, 0.0, 0.0
    for i in range(rows):
        (a, b), (a_high, b_high) = _line(e, _LOW, i, low), _line(e, _HIGH, i, high)
        kink = (a_high - a) / (b - b_high)  # NaN where one line is active at both ends
        if low < kink < high and abs(kink - guess) < abs(nearest - guess):
            nearest = kink
        if kink <= low:
            a, b = a_high, b_high
        ab += a * b
        bb += b * b
    return nearest if nearest < math.inf else -ab / bb


@inlined
def rounded_down(value: float, terms: int) -> float:
    """A sum of that many squares, lowered by more than its rounding error, to serve as a bound."""
    return value * (1.0 - 8 * terms * EPS)


@jit
def minimise(
    e: Envelope, rows: int, least_role: Any, lower: float, start: float, ceiling: float
) -> tuple[float, float, int]:
    """Return γ*, f(γ*), and how many rows of `e.active` name the scenarios that hold f up there.

    Once f is proven never to fall below `ceiling`, return any point and its value instead.
    """
    low, high = -math.inf, math.inf
    f_low = f_high = fall = rise = 0.0
    gamma = start
    while True:
        value, ab, bb = evaluate(e, rows, least_role, gamma)
        vertex = max(-ab / bb, lower)
        if bb == 0.0 or vertex == gamma or not math.isfinite(vertex + value):
            return gamma, value, 1
        if vertex > gamma:
            end, low, f_low, fall = _LOW, gamma, value, 2.0 * abs(ab + gamma * bb)
        else:
            end, high, f_high, rise = _HIGH, gamma, value, 2.0 * abs(ab + gamma * bb)
        # f lies above the tangents at both ends. This is NaN until there are two ends.
        crossing = low + (f_low - f_high + rise * (high - low)) / (fall + rise)
        if (
            rounded_down(f_low, rows) - fall * (crossing - low) >= ceiling
            and rounded_down(f_high, rows) - rise * (high - crossing) >= ceiling
            and low < crossing < high
        ):
            return gamma, value, 1
        for i in range(rows):
            e.active[end, i] = e.active[_TRIAL, i]
        gamma = vertex
        if not low < gamma < high:
            if not low < crossing < high:  # the values are too close to tell; the slopes are not
                crossing = low + (high - low) * (fall / (fall + rise))
            gamma = _inside(e, rows, low, high, crossing if math.isfinite(crossing) else low)
            if not low < gamma < high:
                return (high, f_high, 3) if gamma >= high else (low, f_low, 3)
