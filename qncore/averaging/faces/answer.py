"""The face of the answer."""

from qncore.averaging import average, moments
from qncore.averaging.faces import projection
from qncore.averaging.faces.projection import GRADIENT, TARGET
from qncore.averaging.step import Parts
from qncore.base.arrays import TINY, Array, Record
from qncore.base.jit import jit
from qncore.base.vectors import dot, fill, scaled
from qncore.polyhedra import cones, prox
from qncore.polyhedra.cones import Polyhedron
from qncore.polyhedra.prox import Outcome


@jit
def settle(parts: Parts, t: Record, s: Polyhedron, x: Array, first: int) -> None:
    """Put the mean of the window on the face that a proximal Newton step from it would reach.

    The path leaves a face now and then by chance, so its mean is never quite on it.
    """
    a, q, g, v = parts.average, s.program, s.vectors[GRADIENT], s.vectors[TARGET]
    eta = moments.rates(parts.moments.s, t)[0]
    projection.use_diagonal(parts, s, 2 / eta)  # P is about η H⁻¹ / 2
    free, gains = parts.feasible.free, parts.metric.gains
    usual = dot(free, gains) / max(dot(free, free), 1.0)
    for i in range(len(x)):  # a variable that is held has had little chance to learn its gain
        q.metric[i] *= 1.0 if free[i] else max(usual / (gains[i] + TINY), 1.0)
    cones.copy(q.limits, s.limits)
    scaled(x, 1.0, q.y if cones.nearest(q, x) == Outcome.SOLVED else parts.iterate.x)
    average.mean_point(a.gradients, a.counts, first, g)
    for i in range(len(x)):
        q.u[i] = x[i] - q.metric[i] * (g[i] - parts.feasible.reaction[i])
    scaled(q.l1, 1.0, s.l1)
    scaled(q.multipliers, 1.0, parts.feasible.multipliers)
    if prox.solve(q) != Outcome.SOLVED:
        return
    cones.take_sides(s, x)
    fill(v, 0.0)
    cones.keep_variables(s, x, v)
    cones.keep_parallel_rows(s, x, v)
    cones.keep_rows(s, q.multipliers)
    for i in range(len(x)):
        if cones.on_kink(s, i, q.y[i]) and s.face.lower[i] < s.face.upper[i]:
            s.face.lower[i] = s.face.upper[i] = q.y[i]
    cones.copy(q.limits, s.face)
    scaled(v, 1.0, x)
    if projection.project(parts, t, s, v) == Outcome.SOLVED:
        scaled(x, 1.0, q.y)
