"""The choice of a face, and the step along it."""

from qncore.averaging.faces import projection, reaction
from qncore.averaging.faces.projection import GRADIENT, START, TARGET
from qncore.averaging.step import Parts
from qncore.base.arrays import Array, Record
from qncore.base.jit import jit
from qncore.base.vectors import fill, scaled, scaled_sum
from qncore.polyhedra import cones, prox
from qncore.polyhedra.cones import Polyhedron
from qncore.polyhedra.prox import Outcome
from qncore.polyhedra.rows import ROUNDING


@jit
def _choose_face(parts: Parts, s: Polyhedron, x: Array, g: Array) -> bool:
    """Hold what the gradient g presses against, and say whether that has changed."""
    f, q, changed = parts.feasible, s.program, False
    scaled(q.multipliers, 1.0, f.multipliers)
    cones.take_sides(s, x)
    cones.pose_steepest(s, x, g)
    if prox.solve(q) != Outcome.SOLVED:  # so nothing is held, and the projection decides
        fill(q.multipliers, 0.0)
        fill(q.y, 1.0)
    cones.choose_sides(s, x)
    cones.keep_variables(s, x, q.y)
    cones.keep_rows(s, q.multipliers)
    for i in range(len(x)):
        pinned = len(f.multipliers) > 0 and abs(q.y[i]) < ROUNDING * q.peak[i]  # by the rows
        free = s.face.lower[i] < s.face.upper[i] and not pinned
        changed, f.free[i] = changed or free != f.free[i], free
    for j in range(len(f.multipliers)):
        changed |= (f.multipliers[j] != 0) != (q.multipliers[j] != 0)
        f.multipliers[j] = q.multipliers[j]
    return changed


@jit
def hold(parts: Parts, t: Record, s: Polyhedron, x: Array) -> None:
    """Choose the face. The reaction follows when that has changed, or P was refitted."""
    f, g = parts.feasible, s.vectors[GRADIENT]
    projection.use_diagonal(parts, s, 1.0)
    scaled(s.vectors[START], 1.0, x)
    scaled_sum(g, parts.moments.mean, -1.0, f.reaction)
    due = _choose_face(parts, s, x, g) or f.s.refit_at != parts.metric.s.refit_at
    f.s.refit_at = parts.metric.s.refit_at
    if due and len(f.multipliers):
        reaction.balance(parts, t, s, g)
    reaction.renew(parts, s, g, due)
    if len(f.multipliers):
        reaction.compare_noise(parts, t, s)


@jit
def react(parts: Parts, t: Record, s: Polyhedron, step: Array) -> None:
    x, target = s.vectors[START], s.vectors[TARGET]
    projection.use_diagonal(parts, s, 1.0)
    scaled_sum(target, x, max(parts.feasible.s.stretch, 1.0), step)
    cones.copy(s.program.limits, s.face)
    if projection.project(parts, t, s, target) != Outcome.SOLVED:
        scaled(s.program.y, 1.0, x)
    scaled_sum(step, s.program.y, -1.0, x)


@jit
def _land(s: Polyhedron, x: Array) -> None:
    """x + (y − x) may miss y by a rounding error, which would leave a bound unmet."""
    start, y = s.vectors[START], s.program.y
    for i in range(len(x)):
        if x[i] == start[i] + (y[i] - start[i]):
            x[i] = y[i]


@jit
def keep_inside(parts: Parts, s: Polyhedron, x: Array) -> None:
    """x is feasible but for rounding, unless it has retreated from a wall."""
    it, q = parts.iterate, s.program
    if not it.s.failures:
        _land(s, x)
    projection.use_diagonal(parts, s, 1.0)
    cones.copy(q.limits, s.limits if it.s.failures else s.face)
    scaled(x, 1.0, q.y if cones.nearest(q, x) == Outcome.SOLVED else it.asked)
