"""The reaction of a face, and the noise that is normal to it."""

import math

from qncore.averaging import average, metric, moments
from qncore.averaging.faces import projection
from qncore.averaging.faces.projection import TARGET, TOTAL
from qncore.averaging.step import Parts
from qncore.base.arrays import Array, Record
from qncore.base.jit import jit
from qncore.base.vectors import add_scaled, dot
from qncore.polyhedra import cones, rows
from qncore.polyhedra.cones import Polyhedron
from qncore.polyhedra.prox import Outcome


@jit
def renew(parts: Parts, s: Polyhedron, g: Array, held: bool) -> None:
    """Set the reaction to the gradient g, for the `held` variables too if so.

    Every stored gradient is shifted to match.
    """
    f, m, a = parts.feasible, parts.moments, parts.average
    used = average.blocks_in_use(a.counts)
    for i in range(len(s.l1)):
        reaction = f.normal[i] + s.l1[i] * s.sides[i] if f.free[i] else -g[i]
        if reaction != f.reaction[i] and (held or f.free[i]):
            shift, f.reaction[i] = reaction - f.reaction[i], reaction
            a.check_squares[i] = max(a.check_squares[i] + shift * (2 * a.check[i] + shift), 0.0)
            for vector in m.mean, m.momentum, m.last, a.check:
                vector[i] += shift
            for j in range(used):
                a.gradients[j, i] += shift


@jit
def balance(parts: Parts, t: Record, s: Polyhedron, g: Array) -> None:
    """Set the rows' reaction to the gradient g, in the metric P.

    In another metric, what remains could be far above its own noise in some direction.
    """
    f, q, v = parts.feasible, s.program, s.vectors[TARGET]
    rows.combine(q.a, f.multipliers, f.normal, v)
    for i in range(len(v)):
        v[i] = -f.free[i] * (g[i] + f.normal[i] + s.l1[i] * s.sides[i])
    metric.apply(parts.metric, t, parts.moments.squares, v)
    cones.along_face(s)
    projection.project(parts, t, s, v)
    add_scaled(f.normal, 1.0, s.vectors[TOTAL])
    # The path spreads over fewer directions than there are variables, which lowers every gain.
    f.s.stretch = math.sqrt(dot(f.free, f.free) / max(cones.dimension(s), 1))


@jit
def _drop_normal_noise(parts: Parts, t: Record, s: Polyhedron, g: Array) -> None:
    """If the held rows cancel most of a sample, move that part into their reaction, slowly.

    Noise that is normal to them moves nothing, but a diagonal W would shorten every step for it.
    """
    f, q, v, counts = parts.feasible, s.program, s.vectors[TARGET], parts.moments.s
    weight = moments.share(1, t.mean_forgetting, counts.effective)
    for i in range(len(g)):
        f.squares[i] += weight * (g[i] ** 2 - f.squares[i])
        q.metric[i] = 1 / (f.squares[i] + counts.scale * parts.moments.squares[i])
        v[i] = q.metric[i] * g[i]
    cones.copy(s.face, s.limits)
    cones.keep_rows(s, f.multipliers)
    for i in range(len(g)):
        s.face.lower[i], s.face.upper[i] = 0.0, f.free[i]
    cones.along_face(s)
    outcome, whole, along = cones.nearest(q, v), 0.0, 0.0
    for i in range(len(g)):
        whole, along = whole + f.free[i] * v[i] * g[i], along + q.y[i] ** 2 / q.metric[i]
    if outcome == Outcome.SOLVED and along < whole / 2:
        for i in range(len(g)):
            normal = (v[i] - q.u[i]) / q.metric[i]
            g[i] -= normal
            f.normal[i] -= weight * normal
            f.reaction[i] -= weight * normal


@jit
def adjust(parts: Parts, t: Record, s: Polyhedron, g: Array) -> None:
    add_scaled(g, 1.0, parts.feasible.reaction)
    if len(parts.metric.axes) and len(s.limits.low) and dot(g, g) < math.inf:
        _drop_normal_noise(parts, t, s, g)


@jit
def compare_noise(parts: Parts, t: Record, s: Polyhedron) -> None:
    """Learn which share of the noise lies along the face, from successive samples."""
    f, m, q, v = parts.feasible, parts.moments, s.program, s.vectors[TARGET]
    keep = 1 - moments.share(1, t.forgetting, parts.batches.count)
    f.s.noise, f.s.noise_along = keep * f.s.noise, keep * f.s.noise_along
    for i in range(len(v)):
        q.metric[i], error = parts.iterate.unit[i] ** 2, f.free[i] * (m.last[i] - f.previous[i])
        f.previous[i] = m.last[i]
        v[i], f.s.noise = q.metric[i] * error, f.s.noise + error**2
    cones.along_face(s)
    cones.nearest(q, v)
    for i in range(len(v)):
        f.s.noise_along += (q.y[i] / q.metric[i]) ** 2
