"""The proximal point of v in a polyhedron, in a diagonal metric D:

    minimise Σ (yᵢ − vᵢ)² / 2Dᵢ + Σ l1ᵢ |yᵢ|   with   lower ≤ y ≤ upper   and   low ≤ A y ≤ high.

Given the rows' multipliers λ, y is u = v − D Aᵀλ, shrunk and clipped. So it has exact zeros and
lies exactly on its bounds. λ maximises the dual, which is concave and piecewise quadratic, and is
found by Newton's method with a line search. u is updated and never recomputed, so each iteration
also refines the rounding error of the one before.
"""

import enum
import math
from typing import NamedTuple

import numpy as np

from qncore.base.arrays import EPS, Array
from qncore.base.jit import inlined, jit, never_inline, reduction
from qncore.base.vectors import dot, fill, largest, rescale
from qncore.polyhedra import rows
from qncore.polyhedra.rows import ROUNDING, Factor, Rows

HALF_DIGITS = math.sqrt(EPS)


class Outcome(enum.IntEnum):
    SOLVED = 0
    EMPTY = 1  # the rows with a `direction` other than 0 contradict each other, or the bounds
    STUCK = 2


class _Aim(enum.IntEnum):
    NONE = 0
    NEWTON = 1
    TRADE = 2


class Limits(NamedTuple):
    """The bounds of the variables, and those of the rows."""

    lower: Array
    upper: Array
    low: Array
    high: Array

    @classmethod
    def empty(cls, n: int, m: int) -> "Limits":
        return cls(np.zeros(n), np.zeros(n), np.zeros(m), np.zeros(m))


class Program(NamedTuple):
    """The caller fills `limits`, `metric`, `l1`, `u` with v, and `multipliers` with a guess."""

    a: Rows
    factor: Factor
    limits: Limits
    metric: Array
    l1: Array
    u: Array
    y: Array
    peak: Array  # the largest magnitude that u has had
    change: Array  # Aᵀ direction
    work: Array
    multipliers: Array  # positive at a row's `high`, and negative at its `low`
    excess: Array  # of each row over the limit that it must meet
    error: Array  # what rounding can do to that
    direction: Array
    solution: Array  # the direction, for the rows of the factor
    barred: Array  # 1 for a row that is left out of this direction, 2 if it is met by the others

    @classmethod
    def empty(cls, a: Rows, n: int) -> "Program":
        m = len(a.first)
        vectors = *np.zeros((7, n)), *np.zeros((6, m))
        return cls(a, Factor.empty(a, n), Limits.empty(n, m), *vectors)


@inlined
def _shrunk(u: float, threshold: float) -> float:
    return u - min(max(u, -threshold), threshold)


@inlined
def _point(q: Program, i: int, u: float) -> tuple[float, float]:
    """yᵢ at this uᵢ, and Dᵢ if it follows uᵢ there, or else 0."""
    lower, upper, threshold = q.limits.lower[i], q.limits.upper[i], q.metric[i] * q.l1[i]
    shrunk = _shrunk(u, threshold)
    follows = (lower <= shrunk) & (shrunk <= upper) & (lower < upper) & (abs(u) >= threshold)
    return min(max(shrunk, lower), upper), q.metric[i] if follows else 0.0


@inlined
def _binds(q: Program, j: int) -> bool:
    return q.multipliers[j] != 0 or q.limits.low[j] == q.limits.high[j]


@inlined
def _is_unmet(q: Program, j: int) -> bool:
    return abs(q.excess[j]) > q.error[j] and not q.barred[j]


@jit
def _measure(q: Program, floor: float, slack: float) -> int:
    """Set y and each row's excess. Return the row that is worst beyond rounding, or −1.

    Rows that bind come first. Others join them only once they are met, so no set of rows recurs.
    """
    for i in range(len(q.y)):
        q.y[i] = y = _point(q, i, q.u[i])[0]
        q.work[i] = abs(y) + q.metric[i] * q.l1[i] * (y != 0) + 2 * floor / ROUNDING
    worst, most = -1, (False, 0.0)
    for j in range(len(q.excess)):
        value, error = rows.product_and_error(q.a, j, q.y, q.work)
        low, high, multiplier = q.limits.low[j], q.limits.high[j], q.multipliers[j]
        limit = high if multiplier > 0 else low if multiplier < 0 else min(max(value, low), high)
        q.excess[j], q.error[j] = value - limit, slack * error
        if _is_unmet(q, j):
            rank = _binds(q, j), abs(value - limit)
            if rank > most:
                worst, most = j, rank
    return worst


@jit
def _spread(q: Program, count: int) -> None:
    """The direction ← L⁻ᵀ times the `solution`, for so many rows of the factor."""
    rows.backward(q.factor, q.solution[:count])
    fill(q.direction, 0.0)
    for k in range(count):
        q.direction[q.factor.rows[k]] = q.solution[k]


@jit
def _trades(q: Program, k: int) -> bool:
    """Row k of the factor depends on those above it. Aim to trade it for them, which moves no y.

    Say whether that gains more than rounding could.
    """
    fill(q.solution[:k], 0.0)
    q.solution[k], slope, error = 1.0, 0.0, 0.0
    _spread(q, k + 1)
    for j in q.factor.rows[: k + 1]:
        slope += q.direction[j] * q.excess[j]
        error += abs(q.direction[j]) * (q.error[j] + HALF_DIGITS * abs(q.excess[j]))
    rescale(q.direction, slope)
    return abs(slope) > error


@jit
def _aim(q: Program, worst: int) -> _Aim:
    """Set the direction for the rows that bind, and if the `worst` does not, the unmet too."""
    count, unmet, admit = 0, False, not _binds(q, worst)
    for j in range(len(q.excess)):
        q.factor.before[j] = count
        if _binds(q, j) or (admit and _is_unmet(q, j)):
            if rows.append(q.factor, q.a, q.work, j, count):
                count, unmet = count + 1, unmet or _is_unmet(q, j)
            elif not admit and _trades(q, count):
                return _Aim.TRADE
    if unmet:
        for k in range(count):
            q.solution[k] = q.excess[q.factor.rows[k]]
        rows.forward(q.factor, q.solution[:count])
        _spread(q, count)
        return _Aim.NEWTON
    rows.append(q.factor, q.a, q.work, worst, q.factor.before[worst])
    return _Aim.TRADE if _trades(q, q.factor.before[worst]) else _Aim.NONE


@jit
def _bar(q: Program) -> bool:
    """Leave out any rows whose multipliers would start with the wrong sign, and say if so."""
    found = False
    for j in range(len(q.excess)):
        if not _binds(q, j) and q.direction[j] * q.excess[j] < 0:
            q.barred[j], found = 1.0, True
    return found


@jit
def _next_unmet(q: Program, worst: int) -> int:
    """`worst`, or if that is barred, another row that is unmet, or −1."""
    if not q.barred[worst]:
        return worst
    for j in range(len(q.excess)):
        if _is_unmet(q, j):
            return j
    return -1


@reduction
def _along(q: Program, t: float) -> tuple[float, float]:
    """How far the dual's slope has fallen after t times the direction, and its curvature there."""
    fall = curvature = 0.0
    for i in range(len(q.y)):
        y, follows = _point(q, i, q.u[i] - t * q.metric[i] * q.change[i])
        fall += q.change[i] * (q.y[i] - y)
        curvature += follows * q.change[i] ** 2
    return fall, curvature


@jit
def _search(q: Program, slope: float, error: float, longest: float, newton: bool) -> float:
    """A length at which the slope has halved, but not turned. It is inf if there is none."""
    low, high, square = 0.0, math.inf, 0.0
    for i in range(0 if newton else len(q.y)):
        square += q.metric[i] * q.change[i] ** 2
    t = min(1.0 if newton else slope / square, longest)
    while low < t < high:
        fall, curvature = _along(q, t)
        if not fall <= slope + error:
            high = t
        elif fall >= slope / 2 or t == longest:
            return t
        else:
            low = t
        root = t + (slope - fall) / curvature
        t = min(root if low < root < high else min(2 * t, (low + high) / 2), longest)
    return low if high < math.inf else t


@jit
def _advance(q: Program, t: float, floor: float) -> None:
    """A variable that comes to within rounding of a bound or of 0 is put there."""
    for j in range(len(q.direction)):
        before, after = q.multipliers[j], q.multipliers[j] + t * q.direction[j]
        q.multipliers[j] = after if abs(after) > ROUNDING * abs(before) else 0.0
    for i in range(len(q.u)):
        move, threshold = t * q.metric[i] * q.change[i], q.metric[i] * q.l1[i]
        u = q.u[i] - move
        q.peak[i] = max(q.peak[i], abs(u), t * q.metric[i] * q.work[i] * (move != 0))
        near, y = max(min(ROUNDING * q.peak[i], abs(move) / 2), floor), _shrunk(u, threshold)
        if y and abs(y) <= near:
            u = math.copysign(threshold, u)
        elif not threshold and abs(u - q.limits.lower[i]) <= near:
            u = q.limits.lower[i]
        elif not threshold and abs(u - q.limits.upper[i]) <= near:
            u = q.limits.upper[i]
        q.u[i] = u


@jit
def _begin(q: Program) -> None:
    for j in range(len(q.barred)):
        limit = q.limits.high[j] if q.multipliers[j] > 0 else q.limits.low[j]
        q.barred[j] = 0.0
        if not (abs(limit) < math.inf and abs(q.multipliers[j]) < math.inf):
            q.multipliers[j] = 0.0
    rows.combine(q.a, q.multipliers, q.change, q.work)
    for i in range(len(q.u)):
        q.peak[i] = abs(q.u[i]) + q.metric[i] * q.work[i]
        q.u[i] -= q.metric[i] * q.change[i]


@jit
def _choose(q: Program, worst: int) -> _Aim:
    """Set a direction that keeps the multipliers' signs, and its `change`.

    There is none if the excess of a row is only the rounding of those that it depends on.
    """
    for i in range(len(q.u)):
        q.work[i] = _point(q, i, q.u[i])[1]
    aim = _aim(q, worst)
    while aim != _Aim.NONE and _bar(q):
        other = _next_unmet(q, worst)
        aim, worst = (_aim(q, other), other) if other >= 0 else (_Aim.NONE, worst)
    for j in range(len(q.barred)):
        q.barred[j] *= q.barred[j] > 1
    if aim == _Aim.NONE:
        q.barred[worst] = 2.0
    rows.combine(q.a, q.direction, q.change, q.work)
    if aim == _Aim.TRADE:  # these rows cancel, but for rounding
        for i in range(len(q.u)):
            q.change[i] *= abs(q.change[i]) > HALF_DIGITS * q.work[i]
    return aim


@jit
def solve(q: Program) -> Outcome:
    """Set `y` and the `multipliers`. Unless it is SOLVED, y is only within its bounds."""
    never_inline()
    floor = ROUNDING**2 * largest(q.u)  # or a y that should be 0 would be refined for ever
    _begin(q)
    size = len(q.u) + len(q.excess)
    for iteration in range(100 + 10 * size):
        # Where more rows meet than there are variables, rounding can make them take turns.
        worst = _measure(q, floor, (1 + iteration / size) ** 2)
        if worst < 0:
            return Outcome.SOLVED if dot(q.y, q.y) < math.inf else Outcome.STUCK
        aim = _choose(q, worst)
        if aim == _Aim.NONE:
            continue
        slope, error, longest = dot(q.direction, q.excess), 0.0, math.inf
        for j in range(len(q.excess)):
            error += abs(q.direction[j]) * q.error[j]
            if q.direction[j] * q.multipliers[j] < 0 and q.limits.low[j] < q.limits.high[j]:
                longest = min(longest, -q.multipliers[j] / q.direction[j])
        t = min(1.0, longest)
        if aim == _Aim.TRADE or slope > error:  # or else a search would see only rounding
            error = min(error + HALF_DIGITS * slope, slope / 2)
            t = _search(q, slope, error, longest, aim == _Aim.NEWTON)
        if not 0 < t < math.inf:
            return Outcome.EMPTY if t > 0 else Outcome.STUCK
        _advance(q, t, floor)
        floor = max(floor, ROUNDING**2 * largest(q.y))
        fill(q.barred, 0.0)
    return Outcome.STUCK
