"""Running moments of the gradient samples, and how much each sample is worth."""

import math
from typing import NamedTuple

import numpy as np

from qncore.base.arrays import TINY, Array, Record, record
from qncore.base.jit import jit, reduction
from qncore.base.vectors import blend, dot, scaled

_LEAST_SQUARE = math.sqrt(TINY)  # so that the product of two does not underflow


class Moments(NamedTuple):
    """Second moments are kept divided by `s.scale`, the present mean square of the gradients.

    In `s`, `effective` is the effective sample size, and G remembers the last 1/`forgetting` of the
    `samples`. `zeros` counts the samples in a row that were 0. `lag` and `scatter` are fading sums
    of half squared differences between successive samples, and of squares about the slow mean.
    """

    s: Record
    mean: Array  # the slow mean
    momentum: Array  # the fast mean
    squares: Array  # G's diagonal
    sizes: Array  # mean magnitudes
    active: Array  # the share of samples in which each entry differs from 0
    last: Array  # the latest sample
    rows: Array  # the first `s.stored` are samples that G's correlations do not include yet

    @classmethod
    def empty(cls, n: int, rows: int) -> "Moments":
        s = record("samples effective scale forgetting zeros lag scatter stored batch")
        return cls(s, *(np.zeros(n) for _ in cls._fields[2:]), np.zeros((rows, n)))  # type: ignore[call-arg]


@jit
def share(samples: float, forgetting: float, clock: float) -> float:
    """The weight of new samples in a mean that remembers the last 1/forgetting of the clock."""
    return min(0.5, forgetting * samples / (clock + 2 * forgetting))


@jit
def learn_sizes(m: Moments, t: Record, samples: Array, ratio: float) -> None:
    """`ratio` is the samples' mean square over the expected one.

    The effective sample size counts samples by their precision, so it falls when they shrink.
    """
    s, squares, sizes = m.s, m.squares, m.sizes
    s.samples, s.effective = s.samples + len(samples), s.effective + len(samples)
    if ratio > 0:  # samples that were all 0 count only now, with the event that ends them
        since = len(samples) + s.zeros
        change = 1 + share(since, t.forgetting, s.effective) * (ratio * len(samples) / since - 1)
        s.scale, s.effective = s.scale * change, min(max(s.effective * change, 2.0), s.samples)
    weight, root = share(1, s.forgetting, s.samples), 1 / math.sqrt(s.scale)
    least, per_event, first_event = weight / s.forgetting, 1 / t.events_kept, t.first_event
    for g in samples:
        for i in range(len(g)):
            own = min(max(m.active[i] * per_event, least), weight)
            if not sizes[i] and g[i]:  # its first event shows whether the guess was far too large
                squares[i] = min(squares[i], first_event * own * (g[i] * root) ** 2)
            squares[i] += own * ((g[i] * root) ** 2 + _LEAST_SQUARE - squares[i])
            sizes[i] += own * (abs(g[i]) * root - sizes[i])
        if s.stored < len(m.rows):
            row = m.rows[int(s.stored)]
            for i in range(len(g)):  # a drift that variables share is no correlation of their noise
                row[i] = (g[i] - m.mean[i]) * root
            s.stored += 1


@jit
def learn_means(m: Moments, t: Record, g: Array, samples: int, eta: float) -> None:
    """`g` is the mean of so many samples."""
    m.s.zeros = 0 if dot(g, g) else m.s.zeros + samples
    blend(m.mean, share(samples, t.mean_forgetting, m.s.effective), g)
    blend(m.momentum, min(samples * eta**2, 1.0), g)


@reduction
def difference(m: Moments, g: Array, free: Array, gains: Array, keep: float) -> float:
    """Half the squared difference of g from the sample before it. Older ones fade by `keep`."""
    half = lag = scatter = 0.0
    for i in range(len(g)):
        change, weight = (g[i] - m.last[i]) ** 2 / 2, free[i] * gains[i] / m.squares[i]
        half, lag = half + free[i] * change, lag + weight * change
        scatter += weight * (g[i] - m.mean[i]) ** 2
    scaled(m.last, 1.0, g)
    m.s.lag, m.s.scatter = keep * m.s.lag + lag, keep * m.s.scatter + scatter
    return half


@jit
def correlation_time(s: Record, t: Record) -> float:
    """How many successive samples are worth one independent one.

    With a correlation ρ, half squared differences are 1 − ρ times the variance, and the answer is
    (1 + ρ)/(1 − ρ).
    """
    time = (2 * s.scatter / (s.lag + TINY) - 1) / t.chance_time
    return min(max(time, 1.0), 1 + s.effective * t.longest_time)


@jit
def rates(s: Record, t: Record) -> tuple[float, float]:
    """η, and the multiple of P g that one sample adds to a step. Correlated samples add less."""
    root = math.sqrt(correlation_time(s, t))
    eta = t.rate * (s.effective + 2) ** -t.rate_decay / math.sqrt(root)
    if s.batch:  # a whole round must not step beyond the minimiser
        eta = min(eta, t.round_rate / math.sqrt(s.batch))
    return eta, eta / root
