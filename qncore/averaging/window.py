"""The stretch of the path that the answer is the mean of."""

import math

from qncore.averaging.moments import (
    FREE,
    GRADIENT,
    MORE_WORK,
    POINT,
    SQUARES,
    STEP,
    WEIGHTS,
    WORK,
    X,
)
from qncore.averaging.whitening import whiten
from qncore.base.arrays import Array, Record
from qncore.base.jit import jit, reduction
from qncore.base.vectors import add_scaled, dot, fill


@jit
def blocks_in_use(counts: Array) -> int:
    used = 0
    while used < len(counts) and counts[used]:
        used += 1
    return used


@reduction
def _held_square(v: Array, block: Array, count: float) -> float:
    """A held variable counts until its mean is on the bound too."""
    sums, strayed, square = v[MORE_WORK], v[STEP], 0.0
    for i in range(len(sums)):
        sums[i] += count * block[GRADIENT, i]
        strayed[i] = max(strayed[i], block[POINT, i] != v[X, i])
        square += strayed[i] * sums[i] ** 2 * (1 - v[FREE, i]) / v[SQUARES, i]
    return square


@jit
def first_block(
    s: Record,
    v: Array,
    factor: Array,
    blocks: Array,
    counts: Array,
    bounded: bool,
    burn_in: float,
    white: Array,
    known: int,
) -> int:
    """Where the end of the path begins whose mean has the least expected whitened gradient.

    `white` gets each block's whitened gradient. Its first `known` rows have that already.
    """
    last, sums, size = blocks_in_use(counts) - 1, v[WORK], max(dot(v[FREE], v[FREE]), 1.0)
    for row in WORK, MORE_WORK, STEP:
        fill(v[row], 0.0)
    total, least, first = 0.0, math.inf, last
    for j in range(last, -1, -1):
        total += counts[j]
        if j < last and total > s.samples * (1 - burn_in):
            break
        if j >= known:
            for i in range(len(sums)):
                white[j, i] = blocks[j, GRADIENT, i] * v[FREE, i]
            whiten(v[WEIGHTS], factor, white[j])
        add_scaled(sums, counts[j], white[j])
        square = dot(sums, sums) + (_held_square(v, blocks[j], counts[j]) if bounded else 0.0)
        expected = square / s.level / size / total**2 + 1 / total
        if expected < least:
            least, first = expected, j
    return first


@jit
def mean_point(blocks: Array, counts: Array, first: int, x: Array) -> None:
    """The last block's point is taken out first, so that a value on a bound stays on it."""
    used, total = blocks_in_use(counts), 0.0
    last = blocks[used - 1, POINT]
    for j in range(first, used):
        total += counts[j]
    fill(x, 0.0)
    for j in range(first, used):
        share, point = counts[j] / total, blocks[j, POINT]
        for i in range(len(x)):
            x[i] += share * (point[i] - last[i])
    add_scaled(x, 1.0, last)
