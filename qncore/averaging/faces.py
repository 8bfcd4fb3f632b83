"""The noisy step under linear constraints and an L1 penalty.

The slow mean of the gradient chooses a *face*: the variables and rows that it holds, and the side
of 0 for each variable with a penalty. A step is projected onto that face in the metric P. The
*reaction*, which is the slope of the penalty plus the rows times their multipliers, is added to
every sample, so the other parts see a gradient whose mean is 0 at the answer.

`feasible` reaches `serve` by its address, so a run without these constraints compiles none of it.
"""

from qncore.averaging import average, metric, moments
from qncore.averaging.feasible import Task
from qncore.averaging.step import Parts, parts_at
from qncore.base.arrays import TINY, Array, Record
from qncore.base.jit import jit, reduction
from qncore.base.vectors import add_scaled, dot, fill, scaled, scaled_sum
from qncore.polyhedra import cones, prox, rows
from qncore.polyhedra.cones import Polyhedron, polyhedron_at
from qncore.polyhedra.prox import HALF_DIGITS, Outcome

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
    in the metric P. Successive half-spaces are combined as in conjugate gradients. What the rows
    have pushed with is left in `_TOTAL`.
    """
    q, work = s.program, s.vectors
    push, response, normal, total = work[_PUSH], work[_RESPONSE], work[_NORMAL], work[_TOTAL]
    new, equalities, first, square = work[_SPARE], 0, 0.0, 0.0
    for j in range(len(q.multipliers)):
        equalities += q.limits.low[j] == q.limits.high[j]
    for vector in push, response, normal, total:
        fill(vector, 0.0)
    outcome = cones.nearest(q, v)
    for _ in range(equalities + 1):
        gap = 0.0
        for i in range(len(v)):
            new[i] = (v[i] - q.y[i]) / q.metric[i]
            gap += new[i] * (v[i] - q.y[i])
        first = max(first, gap)
        if outcome != Outcome.SOLVED or not gap * parts.moments.s.samples > first:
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
def _renew(parts: Parts, s: Polyhedron) -> None:
    """Set the reaction, and shift every stored gradient to match."""
    f, m, a = parts.feasible, parts.moments, parts.average
    used = average.blocks_in_use(a.counts)
    for i in range(len(s.l1)):
        reaction = f.normal[i] + s.l1[i] * s.sides[i]
        shift, f.reaction[i] = reaction - f.reaction[i], reaction
        if shift:
            a.check_squares[i] = max(a.check_squares[i] + shift * (2 * a.check[i] + shift), 0.0)
            for vector in m.mean, m.momentum, m.last, a.check:
                vector[i] += shift
            for j in range(used):
                a.gradients[j, i] += shift


@jit
def _hold(parts: Parts, t: Record, s: Polyhedron, x: Array) -> None:
    """Choose the face. The rows' reaction follows when other rows are held, or P was refitted."""
    f, m, q, g = parts.feasible, parts.moments, s.program, s.vectors[_GRADIENT]
    _use_diagonal(parts, s, 1.0)
    scaled(s.vectors[_START], 1.0, x)
    scaled_sum(g, m.mean, -1.0, f.reaction)
    scaled(q.multipliers, 1.0, f.multipliers)
    _take_sides(s, x)
    if cones.steepest(s, x, g) != Outcome.SOLVED:  # so nothing is held, and the projection decides
        fill(q.multipliers, 0.0)
        fill(q.y, 1.0)
    cones.choose_sides(s, x)
    cones.keep_variables(s, x, q.y)
    cones.keep_rows(s, q.multipliers)
    for i in range(len(x)):
        f.free[i] = s.face.lower[i] < s.face.upper[i]
    due = f.s.refit_at != parts.metric.s.refit_at
    for j in range(len(f.multipliers)):
        due |= (f.multipliers[j] != 0) != (q.multipliers[j] != 0)
        f.multipliers[j] = q.multipliers[j]
    if due and len(f.multipliers):
        # Only in the metric P is what remains no larger than its own noise, in every direction.
        f.s.refit_at, v = parts.metric.s.refit_at, s.vectors[_TARGET]
        rows.combine(q.a, f.multipliers, f.normal, v)
        for i in range(len(x)):
            v[i] = -f.free[i] * (g[i] + f.normal[i] + s.l1[i] * s.sides[i])
        metric.apply(parts.metric, t, m.squares, v)
        cones.along_face(s)
        _project(parts, t, s, v)
        add_scaled(f.normal, 1.0, s.vectors[_TOTAL])
    _renew(parts, s)


@jit
def _react(parts: Parts, t: Record, s: Polyhedron, step: Array) -> None:
    x, target = s.vectors[_START], s.vectors[_TARGET]
    scaled_sum(target, x, 1.0, step)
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
    if task == Task.HOLD:
        _hold(parts, t, s, vector)
    elif task == Task.REACT:
        _react(parts, t, s, vector)
    elif task == Task.PROJECT:
        _keep_inside(parts, s, vector)
    else:
        _settle(parts, t, s, vector, first)
