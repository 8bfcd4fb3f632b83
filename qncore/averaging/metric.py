"""P = Wᵀ (Γ − AᵀA) W, for which P G P is about C, the covariance of the path about its centre.

W comes from `whitening`. The gains Γ are the roots of the diagonal of W⁻ᵀ C W⁻¹. The rows of A
stand in for G's correlations when there is no room for them. This module follows C at each step,
and `noisyqn.minimizer.method._metric` refits W and A now and then. Nothing else writes the gains.
"""

import math
from typing import NamedTuple

import numpy as np

from qncore.averaging.moments import Moments, share
from qncore.averaging.whitening import from_step, to_step, whiten
from qncore.base.arrays import Array, Record, record
from qncore.base.jit import inlined, jit, never_inline
from qncore.base.vectors import add_scaled, blend, dot, largest, rescale


class Metric(NamedTuple):
    """C is kept divided by the scale of the gradients, as G is.

    In `s`, `correlated` says whether W has a factor. The path has had so many `snapshots`, the last
    after `snapshot_at` samples. The other numbers belong to the refits.
    """

    s: Record
    weights: Array  # W's diagonal scaling
    gains: Array
    fitted: Array  # G's diagonal when W was fitted
    centre: Array
    variance: Array  # C's diagonal
    whitened: Array  # the squares of the whitened `path`, summed
    prior: Array  # the weight of `variance` beside those
    work: Array
    path: Array  # a few recent deviations from the centre, whose outer products sum to C
    factor: Array
    axes: Array  # A. Either this or `factor` has no rows.

    @classmethod
    def empty(cls, n: int, snapshots: int, axes: int) -> "Metric":
        refits = "peak mean_scale typical refit_at refit_due"
        s = record(f"correlated snapshots snapshot_at {refits}")
        matrices = np.zeros((snapshots, n)), np.eye(0 if axes else n, n), np.zeros((axes, n))
        return cls(s, *(np.zeros(n) for _ in cls._fields[1:-3]), *matrices)  # type: ignore[call-arg]


@inlined
def in_use(p: Metric) -> int:
    """How many rows of the factor W has."""
    return len(p.factor) if p.s.correlated else 0


@jit
def apply(p: Metric, t: Record, squares: Array, g: Array) -> None:
    """g ← P g. A variable whose mean square has outgrown W is damped."""
    never_inline()
    z, factor, outgrown = p.work, p.factor[: in_use(p)], t.outgrown
    for i in range(len(z)):
        z[i] = g[i] * min(1.0, outgrown * math.sqrt(p.fitted[i] / squares[i]))
    whiten(p.weights, factor, z)
    for i in range(len(z)):
        g[i] = p.gains[i] * z[i]
    for axis in p.axes:
        add_scaled(g, -dot(axis, z), axis)
    to_step(p.weights, factor, g)


@jit
def raise_gains(p: Metric, free: Array, rows: Array) -> None:
    """Add these rows of the path to its whitened squares, and let the gains rise to their roots."""
    white = p.work
    for row in rows:
        for i in range(len(white)):
            white[i] = free[i] * row[i]
        from_step(p.weights, p.factor[: in_use(p)], white)
        for i in range(len(white)):
            p.whitened[i] += white[i] ** 2
    for i in range(len(white)):
        square = p.whitened[i] + p.prior[i] * p.variance[i] / p.weights[i] ** 2
        p.gains[i] = max(math.sqrt(square), p.gains[i])


@jit
def follow(p: Metric, t: Record, m: Record, x: Array, samples: int, eta: float) -> None:
    """Move the centre towards x."""
    rate = 1 / (m.effective + 2) if len(p.axes) else t.centre_rate * eta**2
    blend(p.centre, min(samples * rate, 0.5), x)


@jit
def snapshot(p: Metric, t: Record, m: Record, free: Array, x: Array) -> None:
    """If it is time, add the present deviation to C, in place of the oldest one."""
    s = p.s
    if m.samples - s.snapshot_at <= m.samples * t.snapshot_every:
        return
    weight = share(m.samples - s.snapshot_at, t.forgetting, m.samples)
    row, unit = int(s.snapshots) % len(p.path), 1 / math.sqrt(m.scale)
    for older in p.path:
        rescale(older, math.sqrt(1 - weight))
    for i in range(len(x)):
        away = (x[i] - p.centre[i]) * unit
        if not free[i]:  # it keeps its variance, for when it is released
            away = math.sqrt(p.variance[i]) * (1 - 2 * ((row + i) % 2))
        p.variance[i] += weight * (away**2 - p.variance[i])
        p.path[row, i] = math.sqrt(weight) * away
    if not len(p.axes):
        rescale(p.gains, (s.snapshot_at / m.samples) ** t.gain_decay)
        rescale(p.whitened, 1 - weight)
        raise_gains(p, free, p.path[row : row + 1])
    s.snapshot_at, s.snapshots = m.samples, s.snapshots + 1


@jit
def retreat(p: Metric, t: Record, m: Moments, free: Array, x: Array) -> None:
    """Take x at least halfway back to the centre, and cut the gains that add most to the error."""
    shares = p.work
    for i in range(len(x)):
        shares[i] = free[i] * math.sqrt(p.variance[i] * m.squares[i])
    most = largest(shares) * t.retreat
    for i in range(len(x)):
        cut = most / shares[i] if shares[i] > most else 1.0
        x[i] += (1 - cut / 2) * (p.centre[i] - x[i])
        p.gains[i], p.variance[i] = cut * p.gains[i], cut**2 * p.variance[i]
        for row in p.path:
            row[i] *= cut
