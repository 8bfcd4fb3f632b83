"""A polyhedron with an L1 penalty as it looks from one of its points: its cone, and its faces.

A *kink* of a variable is a bound, or 0 if it has a penalty.
"""

import math
from typing import NamedTuple

import numba
import numpy as np

from qncore.base.addresses import reader
from qncore.base.arrays import Array
from qncore.base.jit import inlined, jit, never_inline
from qncore.base.vectors import fill, scaled
from qncore.polyhedra import prox, rows
from qncore.polyhedra.prox import HALF_DIGITS, Limits, Outcome, Program
from qncore.polyhedra.rows import Rows


class Polyhedron(NamedTuple):
    """`limits` and `l1` define it. The rest is room to work in, and keeps nothing between steps."""

    limits: Limits
    l1: Array
    program: Program
    face: Limits
    sides: Array  # the sign that the penalty gives each variable, or 0 if it may take either
    vectors: Array

    @classmethod
    def of(cls, a: Rows, limits: Limits, l1: Array) -> "Polyhedron":
        n, m = len(l1), len(a.first)
        room = Program.empty(a, n), Limits.empty(n, m), np.zeros(n), np.zeros((8, n))
        return cls(limits, l1, *room)


_NONE = np.zeros(1, np.int64)
POLYHEDRON = numba.typeof(
    Polyhedron.of(Rows(_NONE, _NONE, np.zeros(1), _NONE), Limits.empty(1, 1), np.zeros(1))
)
polyhedron_at = reader(POLYHEDRON)


@jit
def copy(out: Limits, limits: Limits) -> None:
    scaled(out.lower, 1.0, limits.lower)
    scaled(out.upper, 1.0, limits.upper)
    scaled(out.low, 1.0, limits.low)
    scaled(out.high, 1.0, limits.high)


@jit
def pose_nearest(q: Program, v: Array) -> None:
    """Make the program the projection of v onto its `limits`, in its `metric`."""
    scaled(q.u, 1.0, v)
    fill(q.l1, 0.0)
    fill(q.multipliers, 0.0)


@jit
def nearest(q: Program, v: Array) -> Outcome:
    never_inline()
    pose_nearest(q, v)
    return prox.solve(q)


@inlined
def on_kink(s: Polyhedron, i: int, value: float) -> bool:
    return value <= s.limits.lower[i] or value >= s.limits.upper[i] or (s.l1[i] > 0 and not value)


@inlined
def limits_met(s: Polyhedron, j: int, x: Array) -> tuple[bool, bool]:
    """Whether row j is at its lower limit, and at its upper, to within the rounding of `prox`."""
    value, error = rows.product_and_error(s.program.a, j, x, x)
    low, high = s.limits.low[j], s.limits.high[j]
    return value <= low + 2 * error or low == high, value >= high - 2 * error or low == high


@jit
def pose_steepest(s: Polyhedron, x: Array, g: Array) -> None:
    """Make the program's solution the steepest feasible direction, −D times the projected g.

    The caller sets `sides`, and the program's `metric` and `multipliers`.
    """
    q, cone = s.program, s.program.limits
    for i in range(len(x)):
        wall = s.sides[i] if s.l1[i] and not x[i] else 0.0
        cone.lower[i] = 0.0 if x[i] <= s.limits.lower[i] or wall > 0 else -math.inf
        cone.upper[i] = 0.0 if x[i] >= s.limits.upper[i] or wall < 0 else math.inf
        q.u[i] = -q.metric[i] * (g[i] + s.l1[i] * s.sides[i])
        q.l1[i] = 0.0 if s.sides[i] else s.l1[i]
    for j in range(len(cone.low)):
        at_low, at_high = limits_met(s, j, x)
        cone.low[j], cone.high[j] = 0.0 if at_low else -math.inf, 0.0 if at_high else math.inf


@jit
def choose_sides(s: Polyhedron, x: Array) -> None:
    """After the steepest direction, a variable at 0 takes the side that it is pushed to."""
    for i in range(len(x)):
        if not s.sides[i]:
            up = s.limits.lower[i] >= 0 or (s.program.u[i] > 0 and s.limits.upper[i] > 0)
            s.sides[i] = 1.0 if up else -1.0


@inlined
def _keep_to_side(s: Polyhedron, i: int) -> None:
    if s.l1[i] and s.sides[i] > 0:
        s.face.lower[i] = max(s.face.lower[i], 0.0)
    elif s.l1[i] and s.sides[i] < 0:
        s.face.upper[i] = min(s.face.upper[i], 0.0)


@jit
def keep_variables(s: Polyhedron, x: Array, step: Array) -> None:
    """`face` ← the set on the present `sides`, with the variables on kinks that a step leaves."""
    copy(s.face, s.limits)
    for i in range(len(x)):
        _keep_to_side(s, i)
        if not step[i] and on_kink(s, i, x[i]):
            s.face.lower[i] = s.face.upper[i] = x[i]


@jit
def keep_rows(s: Polyhedron, multipliers: Array) -> None:
    """Each row with a multiplier becomes an equality of the `face`."""
    for j in range(len(multipliers)):
        if multipliers[j] > 0:
            s.face.low[j] = s.face.high[j]
        elif multipliers[j] < 0:
            s.face.high[j] = s.face.low[j]


@jit
def keep_parallel_rows(s: Polyhedron, x: Array, step: Array) -> None:
    """Each row that x is on, and that a step runs along, becomes an equality of the `face`."""
    for j in range(len(s.face.low)):
        at_low, at_high = limits_met(s, j, x)
        rate, error = rows.product_and_error(s.program.a, j, step, step)
        rounding = rows.product_and_error(s.program.a, j, x, x)[1]
        if (at_low or at_high) and abs(rate) <= error * (HALF_DIGITS / rows.ROUNDING) + rounding:
            s.face.low[j] = s.face.high[j] = s.limits.low[j] if at_low else s.limits.high[j]


@jit
def along_face(s: Polyhedron) -> None:
    """The program's `limits` ← the directions that keep the equalities of the `face`."""
    face, space = s.face, s.program.limits
    for i in range(len(face.lower)):
        space.upper[i] = 0.0 if face.lower[i] == face.upper[i] else math.inf
        space.lower[i] = -space.upper[i]
    for j in range(len(face.low)):
        space.high[j] = 0.0 if face.low[j] == face.high[j] else math.inf
        space.low[j] = -space.high[j]


@jit
def dimension(s: Polyhedron) -> int:
    """The number of independent directions that keep the equalities of the `face`."""
    q, face, variables, rank = s.program, s.face, 0, 0
    for i in range(len(q.work)):
        q.work[i] = q.metric[i] * (face.lower[i] < face.upper[i])
        variables += face.lower[i] < face.upper[i]
    for j in range(len(face.low)):
        q.factor.before[j] = rank
        rank += face.low[j] == face.high[j] and rows.append(q.factor, q.a, q.work, j, rank)
    return variables - rank


@jit
def take_sides(s: Polyhedron, x: Array) -> None:
    for i in range(len(x)):
        s.sides[i] = (x[i] > 0) - (x[i] < 0)
