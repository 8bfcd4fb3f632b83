"""What `minimize` knows under noise, and how a batch of samples is taken into it.

The state is one record `s` and the rows of one matrix `v`; docs/checkpoints.md says what each
holds. Second moments are kept divided by `s.level`, the present size of the gradients.
"""

import math

import numpy as np

from qncore.base.arrays import Array, Record
from qncore.base.jit import jit, never_inline, reduction
from qncore.base.vectors import dot, fill, scaled

SCALARS = (
    *("samples", "age", "level", "mean_level", "peak", "memory", "lag", "scatter", "within"),
    *("across", "calm", "farthest", "typical", "batches", "snapshots", "snapshot_at", "stored"),
    *("correlated", "refit_at", "refit_due", "refit_level", "review_at", "answered", "checking"),
    *("failures", "zeros", "ignored", "outliers", "wild", "withheld_count", "noise"),
    *("noise_square", "noise_terms", "check_weight", "check_weight_square"),
)
STATE = np.dtype([(name, np.float64) for name in SCALARS])
VECTORS = (
    *("x", "centre", "mean_gradient", "momentum", "squares", "sizes", "active", "fitted"),
    *("spread", "swings", "free", "weights", "prior", "gains", "answer", "check"),
    *("check_squares", "asked", "last_sample", "withheld"),
)
X, CENTRE, MEAN, MOMENTUM, SQUARES, SIZES, ACTIVE, FITTED, SPREAD, SWINGS, FREE = range(11)
WEIGHTS, PRIOR, GAINS, ANSWER, CHECK, CHECK_SQUARES, ASKED, LAST, WITHHELD = range(11, 20)
STEP, WORK, MORE_WORK = range(20, 23)
POINT, GRADIENT = range(2)  # the means that a block holds

MEMORY = 6.0  # running means remember the last sixth of the run
CHECK_EVERY = 8  # batches
_WILD = 100.0  # a sample is wild if its square is this many times the limit for outliers
_WITHHELD = 12  # more wild samples in a row than this are the new size of the noise


@jit
def blend(mean: Array, weight: float, v: Array) -> None:
    never_inline()  # its many copies would take seconds to compile
    for i in range(len(mean)):
        mean[i] += weight * (v[i] - mean[i])


@jit
def share(samples: float, memory: float, clock: float) -> float:
    """The weight of new samples in a mean that remembers the last 1/memory of the clock."""
    return min(0.5, memory * samples / (clock + 2 * memory))


@reduction
def admit(s: Record, v: Array, samples: Array) -> tuple[int, float]:
    """Move the usable samples to the top, and cut outliers down to size.

    Return how many there are, and their mean square over the expected one. Each variable counts
    by its gain, which is its share of the objective. A wild sample is withheld, which is
    harmless unless such samples point one way. If they do, the limit rises until they are let in.
    """
    kept, total, free, gains, squares = 0, 0.0, v[FREE], v[GAINS], v[SQUARES]
    size, level, withheld = max(dot(free, free), 1.0), s.level, v[WITHHELD]
    usual, most = dot(free, gains) / size + 1e-300, 3 * size + 12 * math.sqrt(s.samples)
    if s.withheld_count:
        most *= math.exp(2 * min(max(dot(withheld, withheld) / s.withheld_count - 4, 0.0), 20.0))
    for j, g in enumerate(samples):
        square = whole = raw = 0.0
        for i in range(len(g)):
            ratio = free[i] * g[i] ** 2 / (level * squares[i])
            square += gains[i] * min(ratio, 4 * most)  # a quiet variable may just wake up
            whole += gains[i] * ratio
            raw += g[i] ** 2
        if not raw < math.inf:
            s.ignored += 1
            continue
        square, whole = square / usual, whole / usual
        cut = math.sqrt(most / whole) if square > most else 1.0
        wild, good = cut * cut * _WILD * max(s.peak / level, 1.0) < 1, samples[kept]
        s.wild, s.outliers = (s.wild + 1) * wild, s.outliers + wild
        if 0 < s.wild <= _WITHHELD:
            s.withheld_count += s.wild == 1
            for i in range(len(g) if s.wild == 1 else 0):
                weight = free[i] * gains[i] / (usual * whole) / (level * squares[i])
                withheld[i] += g[i] * math.sqrt(weight)
            continue
        for i in range(len(g) if cut < 1 or kept < j else 0):
            good[i] = cut * g[i]
        kept, total = kept + 1, total + min(square, most)
    return kept, total / size / max(kept, 1)


@jit
def learn_sizes(s: Record, v: Array, rows: Array, samples: Array, surprise: float) -> None:
    """The age counts samples by their precision, so it falls when the gradients shrink."""
    s.samples, s.age = s.samples + len(samples), s.age + len(samples)
    if surprise > 0:  # samples that were all 0 count only now, with the event that ends them
        since = len(samples) + s.zeros
        change = 1 + share(since, MEMORY, s.age) * (surprise * len(samples) / since - 1)
        s.level, s.age = s.level * change, min(max(s.age * change, 2.0), s.samples)
    weight, root = share(1, s.memory, s.samples), 1 / math.sqrt(s.level)
    least, active, squares, sizes = weight / s.memory, v[ACTIVE], v[SQUARES], v[SIZES]
    for g in samples:
        for i in range(len(g)):  # a variable that is mostly 0 remembers ten of its events
            own = min(max(active[i] * 0.1, least), weight)
            if not sizes[i] and g[i]:  # its first event shows whether the guess was far too large
                squares[i] = min(squares[i], 300 * own * (g[i] * root) ** 2)
            squares[i] += own * ((g[i] * root) ** 2 + 1e-200 - squares[i])
            sizes[i] += own * (abs(g[i]) * root - sizes[i])
        if s.stored < len(rows):
            row = rows[int(s.stored)]
            for i in range(len(g)):  # a drift that variables share is no correlation of their noise
                row[i] = (g[i] - v[MEAN, i]) * root
            s.stored += 1


@reduction
def measure_noise(s: Record, v: Array, samples: Array) -> None:
    """From the differences of successive samples, at one point if the batch has several."""
    keep, fade = 1 - share(1, 2.0, s.age), 1 - share(CHECK_EVERY, 2.0, s.age)
    free, last, gains, squares, mean = v[FREE], v[LAST], v[GAINS], v[SQUARES], v[MEAN]
    for j, g in enumerate(samples):
        half = lag = scatter = 0.0
        for i in range(len(g)):
            change, weight = (g[i] - last[i]) ** 2 / 2, free[i] * gains[i] / squares[i]
            half, lag = half + free[i] * change, lag + weight * change
            scatter += weight * (g[i] - mean[i]) ** 2
        scaled(last, 1.0, g)
        s.lag, s.scatter = keep * s.lag + lag, keep * s.scatter + scatter
        if j:
            s.within += 0.05 * (half / s.level - s.within)
        elif s.batches % CHECK_EVERY > 1:  # neither point is the answer
            s.across += 0.05 * (half / s.level - s.across)
        if j or len(samples) == 1:
            s.noise_terms = keep * s.noise_terms + 1
            s.noise, s.noise_square = keep * s.noise + half, keep * s.noise_square + half**2
        if s.checking:
            s.check_weight = fade * s.check_weight + 1
            s.check_weight_square = fade**2 * s.check_weight_square + 1
            new, check_squares = 1 / s.check_weight, v[CHECK_SQUARES]
            blend(v[CHECK], new, g)
            for i in range(len(g)):
                check_squares[i] += new * (g[i] ** 2 - check_squares[i])


@jit
def correlation_time(s: Record) -> float:
    """How many successive samples are worth one independent one.

    With a correlation ρ, half squared differences are 1 − ρ times the variance, and the answer is
    (1 + ρ)/(1 − ρ). Chance can give 1.2. A time above a tenth of the age may be a drift.
    """
    return min(max((2 * s.scatter / (s.lag + 1e-300) - 1) / 1.2, 1.0), 1 + s.age / 10)


@jit
def record(blocks: Array, counts: Array, x: Array, g: Array, samples: int) -> None:
    """Add a batch to the last block. When all blocks are full, neighbours merge."""
    last = 0
    while last + 1 < len(counts) and counts[last + 1]:
        last += 1
    last += counts[last] >= max(counts[0], 1.0)
    if last == len(counts):
        last //= 2
        for j in range(last):
            total = counts[2 * j] + counts[2 * j + 1]
            for row in range(2):
                blend(blocks[2 * j, row], counts[2 * j + 1] / total, blocks[2 * j + 1, row])
                scaled(blocks[j, row], 1.0, blocks[2 * j, row])
            counts[j] = total
        fill(counts[last:], 0.0)
    if not counts[last]:  # copied, so that a value on a bound stays on it
        scaled(blocks[last, POINT], 1.0, x)
        scaled(blocks[last, GRADIENT], 1.0, g)
    counts[last] += samples
    blend(blocks[last, POINT], samples / counts[last], x)
    blend(blocks[last, GRADIENT], samples / counts[last], g)
