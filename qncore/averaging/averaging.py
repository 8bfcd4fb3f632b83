"""One step of `minimize` under noise: x ← x − η P g, where P G P = C.

C is the recent covariance of the path, and G the second moment of the gradients. With W from
`whitening` and the gains Γ from `swings`, P = Wᵀ (Γ − AᵀA) W. The rows of A are the `axes`, which
stand in for G's correlations when there is no room for them. docs/minimize-method.md derives this,
and says what breaks without each constant.
"""

import math

from qncore.averaging import moments
from qncore.averaging.moments import (
    ANSWER,
    ASKED,
    CENTRE,
    FITTED,
    FREE,
    GAINS,
    MEAN,
    MOMENTUM,
    MORE_WORK,
    SQUARES,
    STEP,
    WEIGHTS,
    WORK,
    X,
    blend,
    correlation_time,
    share,
)
from qncore.averaging.swings import retreat, snapshot
from qncore.averaging.whitening import to_step, whiten
from qncore.base.arrays import Array, Record
from qncore.base.jit import jit, never_inline, reduction
from qncore.base.vectors import add_scaled, dot, fill, rescale, scaled

LOWER, UPPER, START, UNIT = range(4)  # the rows of `box`
_SNAPSHOTS = 32  # the path is sampled whenever the run has grown by 1/32
_REACH = 3.0  # the longest step, in units of the way travelled over √samples
_BATCH = 0.08  # a batch has up to this many more points than 1 for each unit of √age


@jit
def rates(s: Record) -> tuple[float, float]:
    """η, and the multiple of P g that one sample adds to a step. Correlated samples add less."""
    time = correlation_time(s)
    eta = 1.4 * (s.age + 2) ** -0.2 * time**-0.25
    return eta, eta / math.sqrt(time)


@jit
def _precondition(v: Array, g: Array, factor: Array, axes: Array) -> None:
    """g ← P g. A variable that has outgrown W is damped."""
    never_inline()
    z, fitted, squares, gains = v[WORK], v[FITTED], v[SQUARES], v[GAINS]
    for i in range(len(z)):
        z[i] = g[i] * min(1.0, 2 * math.sqrt(fitted[i] / squares[i]))
    whiten(v[WEIGHTS], factor, z)
    for i in range(len(z)):
        g[i] = gains[i] * z[i]
    for axis in axes:
        add_scaled(g, -dot(axis, z), axis)
    to_step(v[WEIGHTS], factor, g)


@jit
def _direction(v: Array, g: Array, factor: Array, axes: Array) -> None:
    """g ← P g, without the variables that are held."""
    for i in range(len(g)):
        g[i] *= v[FREE, i]
    _precondition(v, g, factor, axes)


@reduction
def _brake(s: Record, v: Array, factor: Array, axes: Array) -> None:
    """A slow mean beyond chance that the momentum opposes is of a slope that x has passed."""
    pull, along, against = v[MORE_WORK], 0.0, 0.0
    scaled(pull, 1.0, v[MEAN])
    _direction(v, pull, factor, axes)
    for i in range(len(pull)):
        along += v[FREE, i] * pull[i] * v[MEAN, i]
        against -= v[FREE, i] * pull[i] * v[MOMENTUM, i]
    if against > 0 and along * s.age > 4 * s.level * dot(v[GAINS], v[FREE]):
        rescale(v[MEAN], 0.7)


@reduction
def _push_back(v: Array, factor: Array, axes: Array, box: Array) -> None:
    """A bound that holds x or that STEP would cross pushes back, and P turns that push too."""
    step, push, crossed = v[STEP], v[MORE_WORK], 0.0
    turned = v[ASKED]  # it is spare until the next batch is chosen
    for i in range(len(step)):
        target = v[X, i] + step[i]
        excess = target - min(max(target, box[LOWER, i]), box[UPPER, i]) if v[FREE, i] else step[i]
        push[i] = excess * v[SQUARES, i] / (v[GAINS, i] + 1e-300)
        crossed += push[i] * excess
    if crossed > 0:
        scaled(turned, 1.0, push)
        _precondition(v, turned, factor, axes)
        response = dot(push, turned)
        add_scaled(step, -crossed / response if response > 0 else 0.0, turned)


@reduction
def _move(s: Record, v: Array, box: Array, max_step: float, k: int) -> None:
    """Take STEP, but go no further than a falling share of the way travelled."""
    step, free, centre, start, unit = v[STEP], v[FREE], v[CENTRE], box[START], box[UNIT]
    way = length = widest = 0.0
    for i in range(len(step)):
        step[i] *= free[i]
        way += ((centre[i] - start[i]) / unit[i]) ** 2
        length += (step[i] / unit[i]) ** 2
    for i in range(len(step) if max_step < math.inf else 0):
        widest = max(widest, abs(step[i]))
    if 0 < length < math.inf:
        s.farthest = max(s.farthest, math.sqrt(way))
        reach = _REACH * s.farthest * math.sqrt(k / s.samples / length)
        add_scaled(v[X], min(1.0, reach, max_step / 3 / widest), step)


@jit
def _learn(s: Record, v: Array, rows: Array, blocks: Array, counts: Array, samples: Array) -> int:
    """Take in the samples at ASKED. Return how many could be used, with their mean in STEP."""
    k, surprise = moments.admit(s, v, samples)
    s.failures, g = 0 if k else s.failures + 1, v[STEP]
    if k:
        scaled(g, 1 / k, samples[0])
        for j in range(1, k):
            add_scaled(g, 1 / k, samples[j])
        moments.learn_sizes(s, v, rows, samples[:k], surprise)
        s.zeros = 0 if dot(g, g) else s.zeros + k
        moments.measure_noise(s, v, samples[:k])
        moments.record(blocks, counts, v[ASKED], g, k)
        if s.answered:
            s.answered += k
            blend(v[ANSWER], k / s.answered, v[ASKED])
    return k


@jit
def _ask(s: Record, v: Array, max_step: float, k: int, points: Array) -> int:
    """Put the next batch into the first rows of `points`, and return its size.

    It shrinks while a step changes the gradient by about as much as the noise does. Every eighth
    batch has a second point, to measure that, and is at the answer if there is one.
    """
    s.batches += 1
    eighth, most = s.batches % moments.CHECK_EVERY == 0, _BATCH * math.sqrt(s.age)
    s.checking = k > 0 and s.answered > 0 and eighth
    for i in range(v.shape[1] if s.checking and max_step < math.inf else 0):
        s.checking *= abs(v[ANSWER, i] - v[X, i]) < max_step / 3
    scaled(v[ASKED], 1.0, v[ANSWER if s.checking else X])
    s.calm = 0.9 * s.calm if s.across > 1.5 * s.within else min(s.calm + 0.003 * k, 1.0)
    count = min(1 + max(int(most * s.calm), int(eighth and most > 0.5)), len(points))
    for j in range(count):
        scaled(points[j], 1.0, v[ASKED])
    return count


@jit
def step(
    state: Record,
    v: Array,
    path: Array,
    square: Array,
    axes: Array,
    rows: Array,
    blocks: Array,
    counts: Array,
    box: Array,
    bounded: bool,
    max_step: float,
    samples: Array,
    points: Array,
) -> tuple[int, bool]:
    """Take the samples, step, and put the next batch into the first rows of `points`.

    Return its size, and whether P is due to be refitted. `square` is W's factor, if it has one.
    """
    s, x, g, mean = state[0], v[X], v[STEP], v[MEAN]
    factor, dense = square[: len(square) if s.correlated else 0], not len(axes)
    k = _learn(s, v, rows, blocks, counts, samples)
    if k:
        eta, multiple = rates(s)
        blend(mean, share(k, 3.0, s.age), g)
        blend(v[MOMENTUM], min(k * eta**2, 0.9), g)
        blend(v[CENTRE], min(k * (0.16 * eta**2 if dense else 1 / (s.age + 4)), 0.5), x)
        for i in range(len(x) if bounded else 0):
            pull = mean[i]
            v[FREE, i] = (x[i] > box[LOWER, i] or pull < 0) and (x[i] < box[UPPER, i] or pull > 0)
        if s.samples - s.snapshot_at > s.samples / _SNAPSHOTS:
            snapshot(s, v, path, factor, dense)
        if dense and correlation_time(s) > 1:  # or else nothing drifts, and the time is saved
            _brake(s, v, factor, axes)
        scaled(g, 1.0, mean)
        blend(g, 1 / 3 if dense else 1 / 5, v[MOMENTUM])
        _direction(v, g, factor, axes)
        rescale(g, -k * multiple)
        if bounded:
            _push_back(v, factor, axes, box)
        _move(s, v, box, max_step, k)
    elif s.failures > 1:  # one failure may be a stray
        retreat(v, path)
        fill(v[MOMENTUM], 0.0)
    for i in range(len(x) if bounded else 0):
        x[i] = min(max(x[i], box[LOWER, i]), box[UPPER, i])
    due = s.samples >= s.refit_due or s.level > 2 * s.refit_level or not k
    return _ask(s, v, max_step, k, points), due
