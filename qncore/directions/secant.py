"""The paper's methods on a user's gradient. A step samples at x, then probes along the direction.

The state is one record `s` and the rows of one matrix `v`. The first `s.asked` rows of `points` are
to be sampled next.
"""

import math

import numpy as np

from qncore.base.arrays import Array, Record
from qncore.base.jit import jit, reduction
from qncore.base.vectors import dot, fill, largest, scaled, scaled_sum
from qncore.directions.directions import Memory, accept

REALS = "length", "next_length", "too_long", "blur", "unit", "least"
INTEGERS = "steps", "trials", "ignored", "idle", "blocked_by_nan"
OF_ESTIMATE = "noise", "variance", "freedom"
STATE = np.dtype(
    [(name, np.float64) for name in (*REALS, *OF_ESTIMATE, "growth")]
    + [(name, np.int64) for name in (*INTEGERS, "asked", "aimed", "samples", "searches")]
    + [(name, np.int64) for name in ("most_trials", "patience")]
)
X, G, ERROR, DIRECTION, START, UNITS, WORK = range(7)

_CLEAR = 8.0  # a probe is lengthened until the slope changes by this many times its noise


@reduction
def mean_and_noise(samples: Array, mean: Array, error: Array) -> float:
    """The mean squared norm of one sample's noise, or −1 if all are equal.

    Unless they are, `error` gets one draw of that noise. The first sample is taken out of each, so
    that a large mean does not swamp the variance.
    """
    first, furthest, most, total = samples[0], 0, 0.0, 0.0
    fill(mean, 0.0)
    for k in range(1, len(samples)):
        size = 0.0
        for i in range(len(mean)):
            mean[i] += samples[k, i] - first[i]
            size += abs(samples[k, i] - first[i])
        if not size <= most:
            furthest, most = k, size
    for i in range(len(mean)):
        mean[i] /= len(samples)
    for k in range(len(samples) if furthest else 0):
        for i in range(len(mean)):
            total += (samples[k, i] - first[i] - mean[i]) ** 2
    for i in range(len(mean)):
        mean[i] += first[i]
        if furthest:
            error[i] = (samples[furthest, i] - first[i]) / math.sqrt(2)
    return total / (len(samples) - 1) if furthest else -1.0


@reduction
def travelled(v: Array) -> float:
    total = 0.0
    for i in range(v.shape[1]):
        total += ((v[X, i] - v[START, i]) / v[UNITS, i]) ** 2
    return math.sqrt(total)


@jit
def probe(s: Record, v: Array, points: Array) -> None:
    scaled_sum(points[0], v[X], s.length, v[DIRECTION])
    scaled_sum(points[1], v[X], -s.length / 2, v[DIRECTION])
    s.asked = 2


@jit
def _advance(s: Record, v: Array, points: Array, m: Memory, length: float) -> None:
    p, target, moved = m.p[0, : v.shape[1]], points[0], s.noise != 0
    scaled_sum(target, v[X], length, v[DIRECTION])
    for i in range(len(target)):
        moved |= target[i] != v[X, i]
    s.asked = s.samples if moved else 0
    if moved:
        accept(m.state[0], length * dot(v[DIRECTION], p) / dot(p, p))
        for k in range(1, s.samples):
            scaled(points[k], 1.0, target)
        s.next_length, s.aimed, s.trials = length, 0, 0
        if not s.noise:
            s.length = length


@jit
def _measure(s: Record, v: Array, points: Array, m: Memory, samples: Array) -> None:
    """Step to the secant's root, once the probe is that long, or as long as noise needs."""
    length, finite = s.length, dot(samples[0], samples[0]) + dot(samples[1], samples[1]) < math.inf
    scaled_sum(v[WORK], samples[0], -1.0, samples[1])
    slope, rise = -dot(v[G], v[DIRECTION]), dot(v[WORK], v[DIRECTION])
    root = slope * 1.5 * length / rise if rise > 0 else math.inf
    needed = _CLEAR * s.blur * length / rise if rise > 0 else math.inf
    wanted = max(root, needed) if finite else length / s.growth
    if not slope**2 > 9 * s.variance:  # with no slope to follow, look only so far
        wanted = min(wanted, max(travelled(v), 1.0))
    s.trials += 1
    if wanted < length / 4:
        s.too_long, s.length = length, max(wanted, length / 1e3)
    elif wanted > 2 * length and s.growth * length < s.too_long:
        s.length = min(wanted, s.growth * length)
    else:
        _advance(s, v, points, m, min(root, 2 * length) if slope else 0.0)
        return
    if s.trials <= s.most_trials:
        probe(s, v, points)
    elif finite:
        _advance(s, v, points, m, min(root, length))
    else:
        s.blocked_by_nan, s.asked = 1, 0


@jit
def tell(s: Record, v: Array, points: Array, m: Memory, samples: Array) -> int:
    """Take the samples. If they ask for a new direction, return how many are finite, and else 0.

    Those are then at the top, and `m` has all that the direction needs.
    """
    if s.aimed:
        _measure(s, v, points, m, samples)
        return 0
    good, squares = 0, 0.0
    for k in range(len(samples)):
        square = dot(samples[k], samples[k])
        if square < math.inf or largest(samples[k]) < math.inf:
            if good < k:
                scaled(samples[good], 1.0, samples[k])
            good, squares = good + 1, squares + square
    if 2 * good <= len(samples) or not squares < math.inf:  # then the point is to blame
        s.trials += 1
        s.blocked_by_nan = s.trials > 2
        s.asked *= not s.blocked_by_nan
        return 0
    s.ignored, s.steps = s.ignored + len(samples) - good, s.steps + 1
    scaled(v[X], 1.0, points[0])
    noise = mean_and_noise(samples[:good], v[G], v[ERROR])
    if noise != -1:
        s.noise, s.freedom = noise, good - 1.0
    s.variance, size, n = s.noise / good, math.sqrt(dot(v[G], v[G])), v.shape[1]
    s.least, s.idle = (size, 0) if size < s.least else (s.least, s.idle + 1)
    scaled(m.g[0, m.state[0].step % 2, :n], 1 / s.unit, v[G])
    for k in range(m.settings.scenarios):  # repeats stand in for any samples that were left out
        scaled(m.scenarios[k, :n], 1 / s.unit, samples[k % good])
    return good


@jit
def aim(s: Record, v: Array, points: Array, m: Memory, samples: Array) -> None:
    """Begin the search along the direction in `m`."""
    n, line = v.shape[1], v[DIRECTION]
    p, s.asked = m.p[0, :n], 0
    if largest(p) == 0:
        return
    size, mean, square = math.sqrt(dot(p, p)), 0.0, 0.0
    scaled(line, 1 / -math.copysign(size, dot(v[G], p)), p)
    for k in range(len(samples)):
        change = dot(samples[k], line) - mean
        mean += change / (k + 1)
        square += change**2 * k / (k + 1)
    s.blur = math.sqrt(s.noise / n + square / len(samples))
    s.aimed, s.trials, s.too_long = 1, 0, math.inf
    if not (s.noise or s.idle <= s.patience + n):
        return
    if s.searches:
        probe(s, v, points)
    else:
        scaled(line, 1 / size, p)
        _advance(s, v, points, m, size)
