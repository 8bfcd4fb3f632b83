"""Mirrored pairs of points, x ± δ, and the gradients sampled at them."""

import math

import numpy as np

from qncore.arrays import Array
from qncore.jit import jit, reduction
from qncore.vectors import dot, fill, rescale

POINT, GRADIENT, BEND = range(3)  # the rows of a block's means
SAMPLES, PROBES, TERMS, NOISE, NOISE_SQUARED = range(5)  # and its tallies

_GOLDEN, _FIRST, _SECOND = map(
    np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB)
)


@jit
def signs(start: int, out: Array) -> None:
    """Fill the rows with ±1, from the top bit of SplitMix64 at positions start, start + 1, …"""
    n = out.shape[1]
    for k in range(len(out)):
        for i in range(n):
            bits = np.uint64(start + k * n + i + 1) * _GOLDEN
            bits = (bits ^ bits >> np.uint64(30)) * _FIRST
            bits = (bits ^ bits >> np.uint64(27)) * _SECOND
            out[k, i] = 1.0 if bits >> np.uint64(63) else -1.0


@jit
def mirror(x: Array, radius: float, offsets: Array, out: Array) -> None:
    """Rows 2k and 2k + 1 of `out` are x ± radius · offsets[k]."""
    for k in range(len(offsets)):
        for i in range(len(x)):
            out[2 * k, i] = x[i] + radius * offsets[k, i]
            out[2 * k + 1, i] = x[i] - radius * offsets[k, i]


@reduction
def split(samples: Array, free: Array, g: Array, rows: Array) -> tuple[float, float, int]:
    """Replace g, the last batch's mean, by this one's, and write the batch's differences.

    `rows` gets the difference within each pair, then the change of the mean, then the mean. The
    differences are scaled to have the variance of one sample's noise.

    Returns the sum, the sum of squares and the number of some estimates of that noise's squared
    norm. They compare the means of pairs, in which the offsets cancel.
    """
    count, n = len(rows) - 2, len(g)
    change, mean = rows[count], rows[count + 1]
    fill(mean, 0.0)
    total = squares = 0.0
    for k in range(count):
        plus, minus, estimate = samples[2 * k], samples[2 * k + 1], 0.0
        for i in range(n):
            rows[k, i] = (plus[i] - minus[i]) * math.sqrt(0.5)
            centre = (plus[i] + minus[i]) / 2
            estimate += free[i] * (centre - (change[i] if k else g[i])) ** 2
            change[i] = centre
            mean[i] += centre / count
        if k or count == 1:  # only a lone pair is compared with the last batch
            total += estimate
            squares += estimate**2
    for i in range(n):
        change[i], g[i] = (mean[i] - g[i]) * math.sqrt(count), mean[i]
    return total, squares, max(count - 1, 1)


@jit
def level(rows: Array, whitened: Array, drawn: Array, size: int) -> tuple[float, float]:
    """Scale each row to a whitened mean square of 1, over `size` free coordinates.

    Returns the rows' mean square before that, and the correlation of the first rows with the
    signs that were `drawn` for them.
    """
    total = agreement = spread = 0.0
    for k in range(len(rows)):
        square = dot(whitened[k], whitened[k]) / size
        total += square
        rescale(rows[k], 1 / math.sqrt(square) if square > 0.0 else 0.0)
        if k < len(drawn):
            agreement += dot(whitened[k], drawn[k]) / size
            spread += math.sqrt(square)
    return total / len(rows), agreement / spread if spread > 0.0 else 0.0


@jit
def blend(mean: Array, weight: float, v: Array) -> None:
    """Move `mean` the share `weight` of the way to v. Equal values stay exactly equal."""
    for i in range(len(mean)):
        mean[i] += weight * (v[i] - mean[i])


@jit
def record(
    means: Array, tally: Array, x: Array, g: Array, samples: int, noise: tuple[float, float, int]
) -> None:
    """Add a batch to a block. `noise` is what `split` returned for it."""
    if tally[SAMPLES] == 0:
        for row in range(len(means)):
            fill(means[row], 0.0)
    tally[SAMPLES] += samples
    tally[NOISE] += noise[0]
    tally[NOISE_SQUARED] += noise[1]
    tally[TERMS] += noise[2]
    blend(means[POINT], samples / tally[SAMPLES], x)
    blend(means[GRADIENT], samples / tally[SAMPLES], g)
