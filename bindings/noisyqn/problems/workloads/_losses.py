"""The compiled losses of the linear models and the networks.

Each is `loss(x, g, data, rows, wanted)`, as in `qncore.oracle.problem`: the mean loss over those
rows, and its gradient. The rows of X are padded with zeros to whole octets.
"""

import math
from typing import Any

import numpy as np

from noisyqn._support._checks import Array
from qncore.base import simd
from qncore.base.jit import either, inlined, jit, reduction
from qncore.base.octets import add_product, load, repeat, store, totals
from qncore.base.simd import WIDTH
from qncore.base.vectors import dot, fill, four_indices
from qncore.oracle.problem import GRADIENT, VALUE
from qncore.sampling.variates import expm1

LEAST_SQUARES, LOGISTIC, POISSON, SOFTMAX = range(4)
_CHUNK = 4 * WIDTH  # rows whose scores are held at once: whole packs, and whole octets


@inlined
def _four(rows: Any, first: int) -> tuple[int, int, int, int]:
    """The last row stands in for any beyond it."""
    a, b, c, d = four_indices(min(first, len(rows) - 1), len(rows))
    return rows[np.uintp(a)], rows[np.uintp(b)], rows[np.uintp(c)], rows[np.uintp(d)]


@inlined
def _scores(X: Array, rows: Any, W: Array, z: Array) -> None:
    """z = W X[rows]ᵀ. Eight rows at a time share each load of the weights."""
    for r in range(0, len(rows), 8):
        p, q = _four(rows, r), _four(rows, r + 4)
        for k in range(len(W)):
            a = b = c = d = e = f = g = h = repeat(0.0)
            for i in range(0, X.shape[1], 8):
                w = load(W, k, i)
                a, b = add_product(a, w, load(X, p[0], i)), add_product(b, w, load(X, p[1], i))
                c, d = add_product(c, w, load(X, p[2], i)), add_product(d, w, load(X, p[3], i))
                e, f = add_product(e, w, load(X, q[0], i)), add_product(f, w, load(X, q[1], i))
                g, h = add_product(g, w, load(X, q[2], i)), add_product(h, w, load(X, q[3], i))
            store(z, k, r, totals((a, b, c, d, e, f, g, h)))


@inlined
def _pull_back(X: Array, rows: Any, slopes: Array, G: Array) -> None:
    """G += slopes X[rows]."""
    for k in range(len(G)):
        fill(slopes[k, len(rows) : (len(rows) + 3) // 4 * 4], 0.0)
        for r in range(0, len(rows), 4):
            p, given = _four(rows, r), slopes[k, r:]
            a, b, c, d = repeat(given[0]), repeat(given[1]), repeat(given[2]), repeat(given[3])
            for i in range(0, X.shape[1], 8):
                total = add_product(load(G, k, i), a, load(X, p[0], i))
                total = add_product(add_product(total, b, load(X, p[1], i)), c, load(X, p[2], i))
                store(G, k, i, add_product(total, d, load(X, p[3], i)))


@reduction
def _product(v: Array) -> float:
    product = 1.0
    for i in range(len(v)):
        product *= v[i]
    return product


@jit
def _logistic(y: Array, rows: Any, z: Array, work: Array, valued: bool) -> float:
    """With t = exp(−|z|), the loss is max(z, 0) − yz + log(1 + t)."""
    zero, one, most = simd.repeat(0.0), simd.repeat(1.0), simd.repeat(699.0)
    total = 0.0
    for r in range(len(rows)):
        work[r] = y[np.uintp(rows[r])]
    if valued:
        total = _hinges(z[: len(rows)], work)
    for r in range(0, len(rows), WIDTH):
        score = simd.load(z, r)
        size = simd.where_greater(score, zero, score, zero - score)
        tail = 1.0 / (expm1(simd.where_greater(size, most, most, size)) + 2.0)  # t / (1 + t)
        miss = simd.where_greater(score, zero, one, zero) - simd.load(work, r)
        simd.store(z, r, miss + simd.where_greater(score, zero, zero - tail, tail))
        simd.store(work, r, one - tail)
    return total - math.log(_product(work[: len(rows)])) if valued else 0.0


@reduction
def _hinges(z: Array, labels: Array) -> float:
    total = 0.0
    for r in range(len(z)):
        total += z[r] * ((z[r] > 0) - labels[r])
    return total


@jit
def _link(family: int, y: Array, rows: Any, z: Array, work: Array, valued: bool) -> float:
    """Replace the scores z, one column a row of the data, by the slopes of their summed loss."""
    if family == LOGISTIC:
        return _logistic(y, rows, z[0], work, valued)
    total = 0.0
    for r in range(len(rows)):
        target, score = y[rows[r]], z[0, r]
        if family == LEAST_SQUARES:
            z[0, r] = score - target
            total += z[0, r] ** 2 / 2
        elif family == POISSON:
            z[0, r] = math.exp(score) - target
            total += z[0, r] + target * (1 - score)
        else:
            top, mass = score, 0.0
            for k in range(len(z)):
                top = max(top, z[k, r])
            total += top - z[int(target), r]
            for k in range(len(z)):
                z[k, r] = math.exp(z[k, r] - top)
                mass += z[k, r]
            for k in range(len(z)):
                z[k, r] = z[k, r] / mass - (k == target)
            total += math.log(mass) if valued else 0.0
    return total


@either
def _room(x: Array, X: Array, columns: int, units: int) -> Array:
    """For each unit a row of its weights, then of their gradient, then of scores; and one spare."""
    room = np.empty((3 * units + 1, max(X.shape[1], _CHUNK)))
    for k in range(len(room)):
        for i in range(0, room.shape[1], 8):
            store(room, k, i, repeat(0.0))
    for k in range(units):
        for j in range(columns):
            room[k, j] = x[np.uintp(j * units + k)]
    return room


@jit
def _finish(x: Array, g: Array, G: Array, columns: int, count: int, ridge: float) -> float:
    """Make g, whose start is in G, the mean over `count` rows, and add the ridge term."""
    for k in range(len(G)):
        for j in range(columns):
            g[j * len(G) + k] = G[k, j]
    for i in range(len(g)):
        g[i] = g[i] * (1 / count) + ridge * x[i]
    return ridge * dot(x, x) / 2


@either
def linear(x: Array, g: Array, data: Any, rows: Any, wanted: int) -> float:
    X, _, _, columns, _ = data
    return _linear(x, g, data, rows, wanted, _room(x, X, columns, len(x) // columns))


@jit
def _linear(x: Array, g: Array, data: Any, rows: Any, wanted: int, room: Array) -> float:
    """It is a kernel, so that its views count no references."""
    (X, y, family, columns, ridge), k, total = data, len(room) // 3, 0.0
    W, G, z, work = room[:k], room[k : 2 * k], room[2 * k : -1], room[-1]
    for first in range(0, len(rows), _CHUNK):
        some = rows[first : first + _CHUNK]
        _scores(X, some, W, z)
        total += _link(family, y, some, z, work, wanted != GRADIENT)
        if wanted != VALUE:
            _pull_back(X, some, z, G)
    return total / len(rows) + _finish(x, g, G, columns, len(rows), ridge)


@either
def network(x: Array, g: Array, data: Any, rows: Any, wanted: int) -> float:
    """x holds the weights of the tanh units, the biases of the outputs, and their weights."""
    X, y, family, columns, ridge, hidden = data
    room, total = _room(x, X, columns, hidden), 0.0
    W, G, units, work = room[:hidden], room[hidden : 2 * hidden], room[2 * hidden : -1], room[-1]
    top, slopes = x[columns * hidden :], g[columns * hidden :]
    outputs = len(top) // (hidden + 1)
    z, slopes[:] = np.empty((outputs, _CHUNK)), 0.0
    for first in range(0, len(rows), _CHUNK):
        some = rows[first : first + _CHUNK]
        _scores(X, some, W, units)
        _outputs(units, top, len(some), z)
        total += _link(family, y, some, z, work, wanted != GRADIENT)
        if wanted != VALUE:
            _back_to_units(units, top, len(some), z, slopes, work)
            _pull_back(X, some, units, G)
    return total / len(rows) + _finish(x, g, G, columns, len(rows), ridge)


@jit
def _outputs(units: Array, top: Array, count: int, z: Array) -> None:
    """Apply tanh to the units, and write the outputs."""
    for k in range(len(z)):
        for r in range(count):
            z[k, r] = top[k]
    for h in range(len(units)):
        for r in range(count):
            units[h, r] = math.tanh(units[h, r])
        for k in range(len(z)):
            for r in range(count):
                z[k, r] += top[(h + 1) * len(z) + k] * units[h, r]


@jit
def _back_to_units(
    units: Array, top: Array, count: int, z: Array, slopes: Array, work: Array
) -> None:
    """Add the slopes of `top`, and replace each unit by the slope of its input."""
    for k in range(len(z)):
        for r in range(count):
            slopes[k] += z[k, r]
    for h in range(len(units)):
        for r in range(count):
            work[r] = 0.0
        for k in range(len(z)):
            place = (h + 1) * len(z) + k
            slopes[place] += dot(z[k, :count], units[h])
            for r in range(count):
                work[r] += top[place] * z[k, r]
        for r in range(count):
            units[h, r] = work[r] * (1 - units[h, r] ** 2)
