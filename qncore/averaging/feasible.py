"""The feasible set: which variables are free, the reaction of a bound, and the projection."""

from typing import NamedTuple

from qncore.averaging import metric
from qncore.averaging.metric import Metric
from qncore.base.arrays import TINY, Array, Record
from qncore.base.jit import jit, reduction
from qncore.base.vectors import add_scaled, dot, scaled


class Feasible(NamedTuple):
    bounded: bool
    lower: Array
    upper: Array
    free: Array  # 0 for a variable that is held, and 1 for the others
    push: Array
    response: Array


@jit
def hold(f: Feasible, x: Array, g: Array) -> None:
    """Hold each variable that is on a bound, unless −g points inwards."""
    if f.bounded:
        for i in range(len(x)):
            f.free[i] = (x[i] > f.lower[i] or g[i] < 0) and (x[i] < f.upper[i] or g[i] > 0)


@reduction
def react(f: Feasible, t: Record, p: Metric, squares: Array, x: Array, step: Array) -> None:
    """Add the reaction of the bounds that hold x or that the step would cross.

    P multiplies it like a gradient, so that correlated variables move too.
    """
    if not f.bounded:
        return
    crossed = 0.0
    for i in range(len(step)):
        target = x[i] + step[i]
        excess = target - min(max(target, f.lower[i]), f.upper[i]) if f.free[i] else step[i]
        f.push[i] = excess * squares[i] / (p.gains[i] + TINY)
        crossed += f.push[i] * excess
    if crossed > 0:
        scaled(f.response, 1.0, f.push)
        metric.apply(p, t, squares, f.response)
        work = dot(f.push, f.response)
        add_scaled(step, -crossed / work if work > 0 else 0.0, f.response)
    for i in range(len(step)):
        step[i] *= f.free[i]


@jit
def project(f: Feasible, x: Array) -> None:
    if f.bounded:
        for i in range(len(x)):
            x[i] = min(max(x[i], f.lower[i]), f.upper[i])
