"""Projections onto a polyhedron in the metric P."""

from qncore.averaging import metric
from qncore.averaging.step import Parts
from qncore.base.arrays import TINY, Array, Record
from qncore.base.jit import jit, never_inline, reduction
from qncore.base.vectors import add_scaled, dot, fill, scaled
from qncore.polyhedra import cones
from qncore.polyhedra.cones import Polyhedron
from qncore.polyhedra.prox import HALF_DIGITS, Outcome

# The rows of the polyhedron's `vectors`.
_PUSH, _RESPONSE, _NORMAL, TOTAL, TARGET, GRADIENT, START, _SPARE = range(8)


@jit
def use_diagonal(parts: Parts, s: Polyhedron, factor: float) -> None:
    """The program's metric ← this multiple of P without its correlations."""
    for i in range(len(s.l1)):
        s.program.metric[i] = factor * (parts.metric.gains[i] + TINY) / parts.moments.squares[i]


@reduction
def project(parts: Parts, t: Record, s: Polyhedron, v: Array) -> Outcome:
    """The program's `y` ← the projection of v onto its `limits`, in the metric P.

    A projection in the diagonal metric gives a half-space that holds the set, and v moves onto that
    in the metric P. Successive half-spaces are combined as in conjugate gradients, until v's
    distance from the set is divided by the count of samples. The rows' push is left in `TOTAL`.
    """
    never_inline()
    q, work = s.program, s.vectors
    push, response, normal, total = work[_PUSH], work[_RESPONSE], work[_NORMAL], work[TOTAL]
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
        for i in range(len(v)):  # a variable that was meant to land on its bound
            near = HALF_DIGITS * abs(gap / square * response[i])
            on_bound = q.y[i] == q.limits.lower[i] or q.y[i] == q.limits.upper[i]
            if on_bound and abs(v[i] - q.y[i]) <= near:
                v[i] = q.y[i]
        outcome = cones.nearest(q, v)
    return outcome
