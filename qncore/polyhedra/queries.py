"""What Python asks of a polyhedron that is pinned at an address.

Each kernel poses a program, whose `y` is the result after `solve`. They are apart so that the
solver is compiled only once. The caller sets the program's `metric`.
"""

import math

from qncore.base.arrays import Array
from qncore.base.jit import jit
from qncore.base.vectors import fill
from qncore.polyhedra import cones, prox
from qncore.polyhedra.cones import polyhedron_at
from qncore.polyhedra.prox import Outcome


@jit
def solve(address: int) -> Outcome:
    return prox.solve(polyhedron_at(address).program)


@jit
def project(address: int, x: Array) -> None:
    s = polyhedron_at(address)
    cones.copy(s.program.limits, s.limits)
    cones.pose_nearest(s.program, x)


@jit
def steepest(address: int, x: Array, g: Array) -> None:
    s = polyhedron_at(address)
    fill(s.program.multipliers, 0.0)
    cones.pose_steepest(s, x, g)


@jit
def choose_sides(address: int, x: Array) -> None:
    cones.choose_sides(polyhedron_at(address), x)


@jit
def direction(address: int, x: Array, p: Array) -> None:
    """After `steepest`: the feasible direction nearest to p that keeps what the gradient holds."""
    s = polyhedron_at(address)
    q, cone = s.program, s.program.limits
    for i in range(len(x)):
        if cones.on_kink(s, i, x[i]):
            cone.lower[i] = -math.inf if q.y[i] < 0 else 0.0
            cone.upper[i] = math.inf if q.y[i] > 0 else 0.0
    for j in range(len(cone.low)):
        if q.multipliers[j]:
            cone.low[j] = cone.high[j] = 0.0
    cones.pose_nearest(q, p)


@jit
def moved(address: int, x: Array, step: Array, target: Array) -> None:
    """The projection of `target` onto the face that a step from x runs along, on its `sides`."""
    s = polyhedron_at(address)
    cones.keep_variables(s, x, step)
    cones.keep_parallel_rows(s, x, step)
    cones.copy(s.program.limits, s.face)
    cones.pose_nearest(s.program, target)


@jit
def tangent(address: int, x: Array, step: Array, v: Array) -> None:
    """The part of v along the face that a step to x has run along."""
    s = polyhedron_at(address)
    cones.keep_variables(s, x, step)
    cones.keep_parallel_rows(s, x, step)
    cones.along_face(s)
    cones.pose_nearest(s.program, v)
