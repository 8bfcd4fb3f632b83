"""The noisy step under linear constraints and an L1 penalty.

The slow mean of the gradient chooses a *face*: the variables and rows that it holds, and the side
of 0 for each variable with a penalty. A step is projected onto that face in the metric P. The
*reaction*, which is the slope of the penalty plus the push of all that is held, is added to every
sample, so the other parts see a gradient whose mean is 0 at the answer.

`feasible` reaches `serve` by its address, so a run without these constraints compiles none of it.
"""

import math

from qncore.averaging import average, metric, moments
from qncore.averaging.feasible import Task
from qncore.averaging.step import Parts, parts_at
from qncore.base.arrays import TINY, Array, Record
from qncore.base.jit import jit, never_inline, reduction
from qncore.base.vectors import add_scaled, dot, fill, scaled, scaled_sum
from qncore.polyhedra import cones, prox, rows
from qncore.polyhedra.cones import Polyhedron, polyhedron_at
from qncore.polyhedra.prox import HALF_DIGITS, Outcome
from qncore.polyhedra.rows import ROUNDING

# The rows of the polyhedron's `vectors`.
_PUSH, _RESPONSE, _NORMAL, _TOTAL, _TARGET, _GRADIENT, _START, _SPARE = range(8)


@jit
def _use_diagonal(parts: Parts, s: Polyhedron, factor: float) -> None:
    """The program's metric ← this multiple of P without its correlations."""
    for i in range(len(s.l1)):
        s.program.metric[i] = factor * (parts.metric.gains[i] + TINY) / parts.moments.squares[i]


@jit
def _take_sides(s: Polyhedron, x: Array) -> None:
    for i in range(len(x)):
        s.sides[i] = (x[i] > 0) - (x[i] < 0)


@reduction
def _project(parts: Parts, t: Record, s: Polyhedron, v: Array) -> Outcome:
    """The program's `y` ← the projection of v onto its `limits`, in the metric P.

    A projection in the diagonal metric gives a half-space that holds the set, and v moves onto that
    in the metric P. Successive half-spaces are combined as in conjugate gradients, until v's
    distance from the set is divided by the count of samples. The rows' push is left in `_TOTAL`.
    """
    never_inline()
    q, work = s.program, s.vectors
    push, response, normal, total = work[_PUSH], work[_RESPONSE], work[_NORMAL], work[_TOTAL]
    new, first, square = work[_SPARE], 0.0, 0.0
    for vector in push, response, normal, total:
        fill(vector, 0.0)
    outcome = cones.nearest(q, v)
    for _ in range(len(v) + 1):
        gap = 0.0
        for i in range(len(v)):
            new[i] = (v[i] - q.y[i]) / q.metric[i]
            gap += new[i] * (v[i] - q.y[i])
        first = max(first, gap)
        if outcome != Outcome.SOLVED or not gap * parts.moments.s.samples**2 > first:
            break
        keep = max(-dot(new, response) / square, 0.0) if square else 0.0
        for i in range(len(v)):
            push[i] = new[i] + keep * push[i]
            normal[i] = (v[i] - q.u[i]) / q.metric[i] + keep * normal[i]
        scaled(response, 1.0, push)
        metric.apply(parts.metric, t, parts.moments.squares, response)
        square = dot(push, response)
        if not square > 0:
            break
        add_scaled(v, -gap / square, response)
        add_scaled(total, gap / square, normal)
        for i in range(len(v)):  # it was meant to land on these
            near = HALF_DIGITS * abs(gap / square * response[i])
            if abs(v[i] - q.y[i]) <= near and (
                q.limits.lower[i] == q.y[i] or q.limits.upper[i] == q.y[i]
            ):
                v[i] = q.y[i]
        outcome = cones.nearest(q, v)
    return outcome


@jit
def _renew(parts: Parts, s: Polyhedron, g: Array, held: bool) -> None:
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
def _drop_normal_noise(parts: Parts, s: Polyhedron, g: Array) -> None:
    """Take from a sample the part that the equalities cancel, by weighted least squares.

    Noise that is normal to them moves nothing, but a diagonal W would shorten every step for it.
    """
    f, q, v, counts = parts.feasible, s.program, s.vectors[_TARGET], parts.moments.s
    weight = moments.share(1, 2.0, counts.samples)
    for i in range(len(g)):
        f.squares[i] += weight * (g[i] ** 2 - f.squares[i])
        q.metric[i] = 1 / (f.squares[i] + counts.scale * parts.moments.squares[i])
        v[i] = q.metric[i] * g[i]
    cones.copy(s.face, s.limits)
    for i in range(len(g)):
        s.face.lower[i], s.face.upper[i] = 0.0, f.free[i]
    cones.along_face(s)
    if cones.nearest(q, v) == Outcome.SOLVED:
        for i in range(len(g)):
            g[i] = q.u[i] / q.metric[i]


@jit
def _adjust(parts: Parts, s: Polyhedron, g: Array) -> None:
    add_scaled(g, 1.0, parts.feasible.reaction)
    for j in range(len(s.limits.low) if len(parts.metric.axes) else 0):
        if s.limits.low[j] == s.limits.high[j]:
            if dot(g, g) < math.inf:
                _drop_normal_noise(parts, s, g)
            return


@jit
def _choose_face(parts: Parts, s: Polyhedron, x: Array, g: Array) -> bool:
    """Hold what the gradient g presses against, and say whether that has changed."""
    f, q, changed = parts.feasible, s.program, False
    scaled(q.multipliers, 1.0, f.multipliers)
    _take_sides(s, x)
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
def _balance(parts: Parts, t: Record, s: Polyhedron, g: Array) -> None:
    """Set the rows' reaction to the gradient g, in the metric P.

    In another metric, what remains could be far above its own noise in some direction.
    """
    f, q, v = parts.feasible, s.program, s.vectors[_TARGET]
    rows.combine(q.a, f.multipliers, f.normal, v)
    for i in range(len(v)):
        v[i] = -f.free[i] * (g[i] + f.normal[i] + s.l1[i] * s.sides[i])
    metric.apply(parts.metric, t, parts.moments.squares, v)
    cones.along_face(s)
    _project(parts, t, s, v)
    add_scaled(f.normal, 1.0, s.vectors[_TOTAL])
    # The path spreads over fewer directions than there are variables, which lowers every gain.
    f.s.stretch = math.sqrt(dot(f.free, f.free) / max(cones.dimension(s), 1))


@jit
def _compare_noise(parts: Parts, s: Polyhedron) -> None:
    """Learn which share of the noise lies along the face."""
    f, m, q, v = parts.feasible, parts.moments, s.program, s.vectors[_TARGET]
    keep = 1 - moments.share(1, 2.0, parts.batches.count)
    f.s.noise, f.s.noise_along = keep * f.s.noise, keep * f.s.noise_along
    for i in range(len(v)):
        q.metric[i], error = parts.iterate.unit[i] ** 2, f.free[i] * (m.last[i] - m.mean[i])
        v[i], f.s.noise = q.metric[i] * error, f.s.noise + error**2
    cones.along_face(s)
    cones.nearest(q, v)
    for i in range(len(v)):
        f.s.noise_along += (q.y[i] / q.metric[i]) ** 2


@jit
def _hold(parts: Parts, t: Record, s: Polyhedron, x: Array) -> None:
    """Choose the face. The reaction follows when that has changed, or P was refitted."""
    f, g = parts.feasible, s.vectors[_GRADIENT]
    _use_diagonal(parts, s, 1.0)
    scaled(s.vectors[_START], 1.0, x)
    scaled_sum(g, parts.moments.mean, -1.0, f.reaction)
    due = _choose_face(parts, s, x, g) or f.s.refit_at != parts.metric.s.refit_at
    f.s.refit_at = parts.metric.s.refit_at
    if due and len(f.multipliers):
        _balance(parts, t, s, g)
    _renew(parts, s, g, due)
    if len(f.multipliers):
        _compare_noise(parts, s)


@jit
def _react(parts: Parts, t: Record, s: Polyhedron, step: Array) -> None:
    x, target = s.vectors[_START], s.vectors[_TARGET]
    _use_diagonal(parts, s, 1.0)
    scaled_sum(target, x, max(parts.feasible.s.stretch, 1.0), step)
    cones.copy(s.program.limits, s.face)
    if _project(parts, t, s, target) != Outcome.SOLVED:
        scaled(s.program.y, 1.0, x)
    scaled_sum(step, s.program.y, -1.0, x)


@jit
def _land(s: Polyhedron, x: Array) -> None:
    """x + (y − x) may miss y by a rounding error, which would leave a bound unmet."""
    start, y = s.vectors[_START], s.program.y
    for i in range(len(x)):
        if x[i] == start[i] + (y[i] - start[i]):
            x[i] = y[i]


@jit
def _keep_inside(parts: Parts, s: Polyhedron, x: Array) -> None:
    """x is feasible but for rounding, unless it has retreated from a wall."""
    it, q = parts.iterate, s.program
    if not it.s.failures:
        _land(s, x)
    _use_diagonal(parts, s, 1.0)
    cones.copy(q.limits, s.limits if it.s.failures else s.face)
    scaled(x, 1.0, q.y if cones.nearest(q, x) == Outcome.SOLVED else it.asked)


@jit
def _settle(parts: Parts, t: Record, s: Polyhedron, x: Array, first: int) -> None:
    """Put the mean of the window on the face that a proximal Newton step from it would reach.

    The path leaves a face now and then by chance, so its mean is never quite on it.
    """
    a, q, g, v = parts.average, s.program, s.vectors[_GRADIENT], s.vectors[_TARGET]
    _use_diagonal(parts, s, 2 / moments.rates(parts.moments.s, t)[0])  # P is about η H⁻¹ / 2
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
    _take_sides(s, x)
    fill(v, 0.0)
    cones.keep_variables(s, x, v)
    cones.keep_parallel_rows(s, x, v)
    cones.keep_rows(s, q.multipliers)
    for i in range(len(x)):
        if cones.on_kink(s, i, q.y[i]) and s.face.lower[i] < s.face.upper[i]:
            s.face.lower[i] = s.face.upper[i] = q.y[i]
    cones.copy(q.limits, s.face)
    scaled(v, 1.0, x)
    if _project(parts, t, s, v) == Outcome.SOLVED:
        scaled(x, 1.0, q.y)


@jit
def serve(addresses: tuple[int, int], t: Record, task: int, vector: Array, first: int) -> None:
    """`addresses` are those of the `Parts` and of the `Polyhedron`."""
    parts, s = parts_at(addresses[0]), polyhedron_at(addresses[1])
    if task == Task.ADJUST:
        _adjust(parts, s, vector)
    elif task == Task.HOLD:
        _hold(parts, t, s, vector)
    elif task == Task.REACT:
        _react(parts, t, s, vector)
    elif task == Task.PROJECT:
        _keep_inside(parts, s, vector)
    else:
        _settle(parts, t, s, vector, first)
