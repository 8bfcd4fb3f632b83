"""The feasible set: which variables are free, the reaction of a bound, and the projection.

This module handles a box itself, and passes the same tasks for a polyhedron on to `faces`.
"""

import enum
from typing import NamedTuple

import numpy as np

from qncore.averaging import metric
from qncore.averaging.metric import Metric
from qncore.base.addresses import run
from qncore.base.arrays import TINY, Array, Integers, Record, record
from qncore.base.jit import inlined, jit, reduction
from qncore.base.vectors import add_scaled, dot, scaled


class Task(enum.IntEnum):
    HOLD = enum.auto()
    REACT = enum.auto()
    PROJECT = enum.auto()
    SETTLE = enum.auto()
    ADJUST = enum.auto()


class Feasible(NamedTuple):
    """The arrays from `addresses` on are those of a polyhedron, and have no entries for a box.

    In `s`, `refit_at` is the metric's at the last step, and `stretch` lengthens the steps.
    `noise` and `noise_along` are fading sums of squared errors, and of their parts along the face.
    """

    s: Record
    bounded: bool
    lower: Array
    upper: Array
    free: Array  # 0 for a variable that is held, and 1 for the others
    push: Array
    response: Array
    addresses: Integers  # of `faces.tasks.serve`, the `Parts` and the `Polyhedron`
    reaction: Array  # what has been added to every gradient that the other parts keep
    normal: Array  # the rows' share of that
    squares: Array  # the mean squares of the samples, before their noise is projected
    previous: Array  # the sample before the last
    multipliers: Array  # of the rows; one that is not 0 holds its row

    @classmethod
    def of_box(cls, lower: Array, upper: Array, free: Array) -> "Feasible":
        """`lower` and `upper` have no entries if there are no bounds."""
        box = len(lower) > 0, lower, upper, free, np.zeros_like(lower), np.zeros_like(lower)
        s, none = record("refit_at stretch noise noise_along"), np.zeros(0)
        return cls(s, *box, none.astype(np.int64), none, none, none, none, none)

    @classmethod
    def of_polyhedron(cls, free: Array, rows: int) -> "Feasible":
        return cls.of_box(np.zeros(0), np.zeros(0), free)._replace(
            bounded=True,
            addresses=np.zeros(3, np.int64),
            reaction=np.zeros_like(free),
            normal=np.zeros_like(free),
            squares=np.zeros_like(free),
            previous=np.zeros_like(free),
            multipliers=np.zeros(rows),
        )


@inlined
def _pass_on(f: Feasible, t: Record, task: Task, vector: Array, first: int) -> None:
    serve, parts, polyhedron = f.addresses
    run(serve, ((parts, polyhedron), t, np.int64(task.value), vector, np.int64(first)))


@jit
def add_reaction(f: Feasible, t: Record, samples: Array) -> None:
    if len(f.addresses):
        for j in range(len(samples)):
            _pass_on(f, t, Task.ADJUST, samples[j], 0)
        if len(samples) > 1 and dot(samples[-2], samples[-2]) < np.inf:
            scaled(f.previous, 1.0, samples[-2])


@jit
def hold(f: Feasible, t: Record, x: Array, g: Array) -> None:
    """Hold each variable that is on a bound, unless −g points inwards."""
    if len(f.addresses):
        _pass_on(f, t, Task.HOLD, x, 0)
    elif f.bounded:
        for i in range(len(x)):
            f.free[i] = (x[i] > f.lower[i] or g[i] < 0) and (x[i] < f.upper[i] or g[i] > 0)


@reduction
def react(f: Feasible, t: Record, p: Metric, squares: Array, x: Array, step: Array) -> None:
    """Add the reaction of the bounds that hold x or that the step would cross.

    P multiplies it like a gradient, so that correlated variables move too.
    """
    if len(f.addresses):
        _pass_on(f, t, Task.REACT, step, 0)
    if not len(f.lower):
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
def _clip(f: Feasible, x: Array) -> None:
    for i in range(len(f.lower)):
        x[i] = min(max(x[i], f.lower[i]), f.upper[i])


@jit
def project(f: Feasible, t: Record, x: Array) -> None:
    """Make the iterate feasible."""
    if len(f.addresses):
        _pass_on(f, t, Task.PROJECT, x, 0)
    _clip(f, x)


@jit
def settle(f: Feasible, t: Record, x: Array, first: int) -> None:
    """Make the answer from x, which is the mean of the blocks from `first` on."""
    if len(f.addresses):
        _pass_on(f, t, Task.SETTLE, x, first)
    _clip(f, x)
