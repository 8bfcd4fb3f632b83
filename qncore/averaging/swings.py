"""C, the covariance of the path about its centre, and the gains that follow from it.

C is kept as a few recent deviations, the rows of `path`, and as its diagonal. With W from
`whitening`, the gains are the roots of the diagonal of W⁻ᵀ C W⁻¹.
"""

import math

from qncore.averaging.moments import (
    CENTRE,
    FREE,
    GAINS,
    MEMORY,
    PRIOR,
    SPREAD,
    SQUARES,
    SWINGS,
    WEIGHTS,
    WORK,
    X,
    share,
)
from qncore.averaging.whitening import from_step
from qncore.base.arrays import Array, Record
from qncore.base.jit import jit
from qncore.base.vectors import largest, rescale

_FALL = 0.6  # the gains fall no faster than this power of the samples


@jit
def raise_gains(v: Array, rows: Array, factor: Array) -> None:
    """Add these rows of the path to SWINGS, their whitened squares, and let the gains follow."""
    white, swings, weights, gains = v[WORK], v[SWINGS], v[WEIGHTS], v[GAINS]
    for row in rows:
        for i in range(len(white)):
            white[i] = v[FREE, i] * row[i]
        from_step(weights, factor, white)
        for i in range(len(white)):
            swings[i] += white[i] ** 2
    for i in range(len(gains)):
        gains[i] = max(
            math.sqrt(swings[i] + v[PRIOR, i] * v[SPREAD, i] / weights[i] ** 2), gains[i]
        )


@jit
def retreat(v: Array, path: Array) -> None:
    """x has met a wall. It goes halfway back, and the variables that swing most are reined in."""
    shares = v[WORK]
    for i in range(len(shares)):
        shares[i] = v[FREE, i] * math.sqrt(v[SPREAD, i] * v[SQUARES, i])
    most = largest(shares) / 4
    for i in range(len(shares)):
        cut = most / shares[i] if shares[i] > most else 1.0
        v[X, i] += (1 - cut / 2) * (v[CENTRE, i] - v[X, i])
        v[GAINS, i], v[SPREAD, i] = cut * v[GAINS, i], cut**2 * v[SPREAD, i]
        for row in path:
            row[i] *= cut


@jit
def snapshot(s: Record, v: Array, path: Array, factor: Array, follow: bool) -> None:
    """Add the present deviation to C, in place of the oldest one. The gains may `follow` it."""
    weight, row = share(s.samples - s.snapshot_at, MEMORY, s.samples), int(s.snapshots) % len(path)
    for older in path:
        rescale(older, math.sqrt(1 - weight))
    spread, unit = v[SPREAD], 1 / math.sqrt(s.level)
    for i in range(len(spread)):
        away = (v[X, i] - v[CENTRE, i]) * unit
        if not v[FREE, i]:  # it keeps its spread, for when the bound lets it go
            away = math.sqrt(spread[i]) * (1 - 2 * ((row + i) % 2))
        spread[i] += weight * (away**2 - spread[i])
        path[row, i] = math.sqrt(weight) * away
    if follow:
        rescale(v[GAINS], (s.snapshot_at / s.samples) ** _FALL)
        rescale(v[SWINGS], 1 - weight)
        raise_gains(v, path[row : row + 1], factor)
    s.snapshot_at, s.snapshots = s.samples, s.snapshots + 1
