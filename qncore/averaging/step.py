"""One step of `minimize` under noise: x ← x − η P g. docs/minimize-method.md derives it.

tests/reference_minimize.py is the same step in dense NumPy.
"""

import math
from typing import NamedTuple

import numba
import numpy as np

from qncore.averaging import average, batches, feasible, metric, moments, outliers
from qncore.averaging.average import Average
from qncore.averaging.feasible import Feasible
from qncore.averaging.metric import Metric
from qncore.averaging.moments import Moments
from qncore.averaging.outliers import Outliers
from qncore.base.addresses import reader
from qncore.base.arrays import Array, Record, record
from qncore.base.jit import inlined, jit, reduction
from qncore.base.vectors import add_scaled, blend, fill, largest, rescale, scaled


class Iterate(NamedTuple):
    """In `s`: the option `max_step`, the `farthest` distance from `start` in units of `unit`, and
    the `failures`, which are batches in a row without a usable sample."""

    s: Record
    x: Array
    asked: Array  # where the present batch is sampled
    step: Array
    start: Array
    unit: Array
    points: Array  # room for the next batch

    @classmethod
    def empty(cls, n: int, most: int) -> "Iterate":
        vectors = (np.zeros(n) for _ in cls._fields[2:])
        return cls(record("max_step farthest failures"), *vectors, np.zeros((most, n)))  # type: ignore[call-arg]


class Parts(NamedTuple):
    iterate: Iterate
    moments: Moments
    outliers: Outliers
    metric: Metric
    feasible: Feasible
    average: Average
    batches: Record


def _type_of_parts() -> numba.types.Type:
    box = Feasible.of_box(np.zeros(1), np.zeros(1), np.zeros(1))
    first = Iterate.empty(1, 1), Moments.empty(1, 1), Outliers.empty(1), Metric.empty(1, 1, 1)
    return numba.typeof(Parts(*first, box, Average.empty(1, 1), batches.empty()))


PARTS = _type_of_parts()
parts_at = reader(PARTS)


@inlined
def _learn(parts: Parts, t: Record, samples: Array) -> int:
    """Return how many samples could be used, and leave their mean in the iterate's `step`."""
    it, m, o, p, f, a, b = parts
    feasible.add_reaction(f, t, samples)
    k, ratio = outliers.admit(o, t, m, f.free, p.gains, p.s.peak, samples)
    if k:
        scaled(it.step, 1 / k, samples[0])
        for j in range(1, k):
            add_scaled(it.step, 1 / k, samples[j])
        moments.learn_sizes(m, t, samples[:k], ratio)
        keep = 1 - moments.share(1, 2.0, m.s.effective)
        for j in range(k):
            half = moments.difference(m, samples[j], f.free, p.gains, keep)
            if j or k == 1:  # x has not moved between them, or else there is no such pair
                batches.add(b, half, keep)
            if a.s.checking:
                average.add_check(a, t, m.s.effective, samples[j])
        average.add(a, it.asked, it.step, k)
    return k


@inlined
def _precondition(p: Metric, t: Record, m: Moments, free: Array, g: Array) -> None:
    for i in range(len(g)):
        g[i] *= free[i]
    metric.apply(p, t, m.squares, g)


@reduction
def _move(it: Iterate, t: Record, centre: Array, share: float) -> None:
    """Take the step, but go no further than a falling share of the way travelled."""
    s, way, length = it.s, 0.0, 0.0
    for i in range(len(it.x)):
        way += ((centre[i] - it.start[i]) / it.unit[i]) ** 2
        length += (it.step[i] / it.unit[i]) ** 2
    if 0 < length < math.inf:
        s.farthest = max(s.farthest, math.sqrt(way))
        multiple = min(1.0, t.reach * s.farthest * math.sqrt(share / length))
        if s.max_step < math.inf:
            multiple = min(multiple, s.max_step * t.step_share / largest(it.step))
        add_scaled(it.x, multiple, it.step)


@jit
def _ask(it: Iterate, t: Record, a: Average, size: int, check: bool) -> None:
    """A check is skipped if the answer is out of the reach of `max_step`."""
    if check and it.s.max_step < math.inf:
        for i in range(len(it.x)):
            check &= abs(a.answer[i] - it.x[i]) < it.s.max_step * t.step_share
    a.s.checking = check
    scaled(it.asked, 1.0, a.answer if check else it.x)
    for j in range(size):
        scaled(it.points[j], 1.0, it.asked)


@jit
def step(address: int, tuning: Record, samples: Array) -> tuple[int, bool]:
    """Take the samples, step, and put the next batch into the first rows of the iterate's `points`.

    Return its size, and whether P is due to be refitted. The `Parts` are pinned at `address`.
    """
    parts, t = parts_at(address), tuning[0]
    it, m, _, p, f, a, b = parts
    k, g = _learn(parts, t, samples), it.step
    it.s.failures = 0 if k else it.s.failures + 1
    if k:
        eta, multiple = moments.rates(m.s, t)
        moments.learn_means(m, t, g, k, eta)
        metric.follow(p, t, m.s, it.x, k, eta)
        feasible.hold(f, t, it.x, m.mean)
        metric.snapshot(p, t, m.s, f.free, it.x)
        scaled(g, 1.0, m.mean)
        blend(g, t.momentum_with_axes if len(p.axes) else t.momentum, m.momentum)
        _precondition(p, t, m, f.free, g)
        rescale(g, -k * multiple)
        feasible.react(f, t, p, m.squares, it.x, g)
        _move(it, t, p.centre, k / m.s.samples)
    elif it.s.failures > 1:  # one failure may be a stray, but two are a wall
        metric.retreat(p, t, m, f.free, it.x)
        fill(m.momentum, 0.0)
    feasible.project(f, t, it.x)
    size = min(batches.next_size(b, t, m.s), len(it.points))
    _ask(it, t, a, size, k > 0 and a.s.answered > 0 and b.count % t.check_every == 0)
    return size, m.s.samples >= p.s.refit_due or not k


@jit
def answer(address: int, tuning: Record, white: Array, known: int, x: Array) -> int:
    """x ← the mean of the window. Return its first block. See `first_block` for the rest."""
    it, m, _, p, f, a, _ = parts_at(address)
    first = average.first_block(a, tuning[0], m.s, p, f.free, m.squares, it.x, white, known)
    average.mean_point(a.points, a.counts, first, x)
    feasible.settle(f, tuning[0], x, first)
    return first
