"""Polyak–Ruppert averaging: the path as blocks, the window of them behind the answer, the checks.

A check is a batch that is sampled at the answer itself.
"""

import math
from typing import NamedTuple

import numpy as np

from qncore.averaging.metric import Metric, in_use
from qncore.averaging.moments import share
from qncore.averaging.whitening import whiten
from qncore.base.arrays import Array, Record, record
from qncore.base.jit import jit, reduction
from qncore.base.vectors import add_scaled, blend, dot, fill, scaled

WORK_ROWS = 3  # that `first_block` needs beside one for each block


class Average(NamedTuple):
    """In `s`, `answered` counts the samples behind `answer`, and is 0 until there is one.

    `checking` says whether the present batch is a check. `weight` and `weight_square` are fading
    sums of the checks' weights and of their squares.
    """

    s: Record
    points: Array  # each block's mean point
    gradients: Array  # and its mean gradient
    counts: Array  # and its samples
    answer: Array  # where the checks are taken
    check: Array  # their mean
    check_squares: Array

    @classmethod
    def empty(cls, n: int, blocks: int) -> "Average":
        s = record("answered checking weight weight_square review_at")
        path = np.zeros((blocks, n)), np.zeros((blocks, n)), np.zeros(blocks)
        return cls(s, *path, np.zeros(n), np.zeros(n), np.zeros(n))


@jit
def blocks_in_use(counts: Array) -> int:
    used = 0
    while used < len(counts) and counts[used]:
        used += 1
    return used


@jit
def add(a: Average, x: Array, g: Array, samples: int) -> None:
    """Add a batch to the last block. When all blocks are full, neighbours merge."""
    counts = a.counts
    last = max(blocks_in_use(counts) - 1, 0)
    last += counts[last] >= max(counts[0], 1.0)
    if last == len(counts):
        last //= 2
        for j in range(last):
            total = counts[2 * j] + counts[2 * j + 1]
            for means in a.points, a.gradients:
                blend(means[2 * j], counts[2 * j + 1] / total, means[2 * j + 1])
                scaled(means[j], 1.0, means[2 * j])
            counts[j] = total
        fill(counts[last:], 0.0)
    if not counts[last]:  # copied, so that a value that does not change is kept to the last bit
        scaled(a.points[last], 1.0, x)
        scaled(a.gradients[last], 1.0, g)
    counts[last] += samples
    blend(a.points[last], samples / counts[last], x)
    blend(a.gradients[last], samples / counts[last], g)
    if a.s.answered:
        a.s.answered += samples
        blend(a.answer, samples / a.s.answered, x)


@jit
def add_check(a: Average, t: Record, effective: float, g: Array) -> None:
    s, keep = a.s, 1 - share(t.check_every, 2.0, effective)
    s.weight, s.weight_square = keep * s.weight + 1, keep**2 * s.weight_square + 1
    new = 1 / s.weight
    blend(a.check, new, g)
    for i in range(len(g)):
        a.check_squares[i] += new * (g[i] ** 2 - a.check_squares[i])


@reduction
def _held_square(
    a: Average, j: int, free: Array, squares: Array, x: Array, sums: Array, moved: Array
) -> float:
    """The gradient of a held variable counts, from the latest block in which that had moved."""
    square = 0.0
    for i in range(len(sums)):
        sums[i] += a.counts[j] * a.gradients[j, i]
        moved[i] = max(moved[i], a.points[j, i] != x[i])
        square += moved[i] * sums[i] ** 2 * (1 - free[i]) / squares[i]
    return square


@jit
def first_block(
    a: Average,
    t: Record,
    m: Record,
    p: Metric,
    free: Array,
    squares: Array,
    x: Array,
    white: Array,
    known: int,
) -> int:
    """Where the end of the path begins whose mean has the least expected whitened gradient.

    `white` gets each block's whitened gradient, and has `WORK_ROWS` more to work in. Its first
    `known` rows are filled already.
    """
    last, size = blocks_in_use(a.counts) - 1, dot(free, free)
    sums, held_sums, moved = white[-1], white[-2], white[-3]
    for row in sums, held_sums, moved:
        fill(row, 0.0)
    longest = m.samples * (1 - (t.burn_in_with_axes if len(p.axes) else t.burn_in))
    total, least, first = 0.0, math.inf, last
    for j in range(last, -1, -1):
        total += a.counts[j]
        if j < last and total > longest:
            break
        if j >= known:
            for i in range(len(sums)):
                white[j, i] = a.gradients[j, i] * free[i]
            whiten(p.weights, p.factor[: in_use(p)], white[j])
        add_scaled(sums, a.counts[j], white[j])
        square = dot(sums, sums)
        if size < len(free):
            square += _held_square(a, j, free, squares, x, held_sums, moved)
        expected = square / m.scale / max(size, 1.0) / total**2 + 1 / total
        if expected < least:
            least, first = expected, j
    return first


@jit
def mean_point(points: Array, counts: Array, first: int, x: Array) -> None:
    """The last point is taken out first, so that a value that does not change is kept exactly."""
    used, total = blocks_in_use(counts), 0.0
    last = points[used - 1]
    for j in range(first, used):
        total += counts[j]
    fill(x, 0.0)
    for j in range(first, used):
        weight, point = counts[j] / total, points[j]
        for i in range(len(x)):
            x[i] += weight * (point[i] - last[i])
    add_scaled(x, 1.0, last)
