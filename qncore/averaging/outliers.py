"""Which samples are used, and at what size.

A sample whose whitened square is above a limit is winsorised: scaled down to that limit. A gross
outlier, far above the limit, is left out. That causes no bias unless such samples point one way, so
their directions are summed, and the limit rises as that sum exceeds chance.
"""

import math
from typing import NamedTuple

import numpy as np

from qncore.averaging.moments import Moments
from qncore.base.arrays import EPS, TINY, Array, Record, record
from qncore.base.jit import reduction
from qncore.base.vectors import dot, scaled


class Outliers(NamedTuple):
    """`s` counts samples: `not_finite`, `gross` outliers, their `streak`, and those `summed`."""

    s: Record
    directions: Array

    @classmethod
    def empty(cls, n: int) -> "Outliers":
        return cls(record("not_finite gross streak summed"), np.zeros(n))


@reduction
def admit(
    o: Outliers, t: Record, m: Moments, free: Array, gains: Array, peak: float, samples: Array
) -> tuple[int, float]:
    """Move the usable samples to the top, winsorised. `peak` is the recent maximum of the scale.

    Return how many there are, and their mean square over the expected one. Each variable counts
    by its gain, which is its share of the objective.
    """
    s, scale, squares, kept, total = o.s, m.s.scale, m.squares, 0, 0.0
    size = max(dot(free, free), 1.0)
    usual = dot(free, gains) / size + TINY
    limit = t.limit_per_variable * size + t.limit_growth * math.sqrt(m.s.samples)
    if s.summed:
        excess = dot(o.directions, o.directions) / s.summed - t.one_way
        limit *= min(math.exp(2 * max(excess, 0.0)), 1 / EPS)
    for j, g in enumerate(samples):
        square = raw = 0.0
        for i in range(len(g)):
            square += gains[i] * (free[i] * g[i] ** 2 / (scale * squares[i]))
            raw += g[i] ** 2
        if not raw < math.inf:
            s.not_finite += 1
            continue
        square /= usual
        cut = math.sqrt(limit / square) if square > limit else 1.0
        gross = cut * cut * t.gross * max(peak / scale, 1.0) < 1
        s.streak, s.gross = (s.streak + 1) * gross, s.gross + gross
        if s.streak == 1:
            s.summed += 1
            for i in range(len(g)):
                weight = free[i] * gains[i] / (usual * square) / (scale * squares[i])
                o.directions[i] += g[i] * math.sqrt(weight)
        if 0 < s.streak <= t.longest_streak:
            continue
        if cut < 1 or kept < j:
            scaled(samples[kept], cut, g)
        kept, total = kept + 1, total + min(square, limit)
    return kept, total / size / max(kept, 1)
