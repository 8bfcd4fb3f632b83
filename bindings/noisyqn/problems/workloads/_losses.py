"""The compiled losses of the linear models and the networks.

Each is `loss(x, g, data, rows, wanted)`, as in `qncore.oracle.problem`: the mean loss over those
rows, and its gradient. The rows of X are padded with zeros to whole packs.
"""

import math
from typing import Any

import numpy as np

from noisyqn._support._checks import Array
from qncore.base import simd
from qncore.base.jit import either, inlined, jit
from qncore.base.simd import WIDTH
from qncore.base.vectors import dot, fill, four_indices
from qncore.oracle.problem import GRADIENT, VALUE
from qncore.sampling.variates import expm1

LEAST_SQUARES, LOGISTIC, POISSON, SOFTMAX = range(4)
_CHUNK = 3 * WIDTH  # rows whose scores are held at once


@inlined
def _four(X: Array, rows: Any, first: int) -> tuple[Array, Array, Array, Array]:
    a, b, c, d = four_indices(first, len(rows))
    return X[rows[a]], X[rows[b]], X[rows[c]], X[rows[d]]


@inlined
def _scores(X: Array, rows: Any, W: Array, z: Array) -> None:
    """z = W X[rows]ᵀ. Four rows at a time share each load of the weights."""
    for r in range(0, len(rows), 4):
        p, q, s, t = _four(X, rows, r)
        for k in range(len(W)):
            a = b = c = d = simd.repeat(0.0)
            for i in range(0, len(p), WIDTH):
                w = simd.load(W[k], i)
                a, b = a + w * simd.load(p, i), b + w * simd.load(q, i)
                c, d = c + w * simd.load(s, i), d + w * simd.load(t, i)
            out = z[k, r:]
            out[0], out[1], out[2], out[3] = (
                simd.total(a),
                simd.total(b),
                simd.total(c),
                simd.total(d),
            )


@inlined
def _pull_back(X: Array, rows: Any, slopes: Array, G: Array) -> None:
    """G += slopes X[rows]."""
    for k in range(len(G)):
        fill(slopes[k, len(rows) :], 0.0)
    for r in range(0, len(rows), 4):
        p, q, s, t = _four(X, rows, r)
        for k in range(len(G)):
            given = slopes[k, r:]
            a, b, c, d = given[0], given[1], given[2], given[3]
            for i in range(0, len(p), WIDTH):
                total = simd.load(G[k], i) + a * simd.load(p, i) + b * simd.load(q, i)
                simd.store(G[k], i, total + c * simd.load(s, i) + d * simd.load(t, i))


@jit
def _logistic(y: Array, rows: Any, z: Array, tails: Array, valued: bool) -> float:
    """With t = exp(−|z|), the loss is max(z, 0) − yz + log(1 + t)."""
    zero, most, total, product = simd.repeat(0.0), simd.repeat(699.0), 0.0, 1.0
    for r in range(0, len(rows), WIDTH):
        score = simd.load(z, r)
        size = simd.where_greater(score, zero, score, zero - score)
        simd.store(tails, r, 1.0 / (expm1(simd.where_greater(size, most, most, size)) + 2.0))
    for r in range(len(rows)):  # `tails` holds t / (1 + t)
        above = np.float64(z[r] > 0)  # as a number, since a branch would be mispredicted
        miss = above - y[rows[r]]
        total, product = total + z[r] * miss, product * (1 - tails[r])
        z[r] = miss + (1 - 2 * above) * tails[r]
    return total - math.log(product) if valued else 0.0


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
def _layer(x: Array, X: Array, columns: int, units: int) -> tuple[Array, Array]:
    """The weights in x as padded rows over zeros for their gradient, and room for the scores."""
    both, scores = np.empty((2 * units, X.shape[1])), np.empty((units + 1, _CHUNK))
    for k in range(2 * units):
        _clear(both[k])
    for k in range(units):
        _clear(scores[k])
        for j in range(columns):
            both[k, j] = x[j * units + k]
    return both, scores


@inlined
def _clear(row: Array) -> None:
    for i in range(0, len(row), WIDTH):
        simd.store(row, i, simd.repeat(0.0))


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
    X, y, family, columns, ridge = data
    units, total = len(x) // columns, 0.0
    both, scores = _layer(x, X, columns, units)
    W, G, z, work = both[:units], both[units:], scores[:units], scores[units]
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
    (both, scores), total = _layer(x, X, columns, hidden), 0.0
    W, G, units, work = both[:hidden], both[hidden:], scores[:hidden], scores[hidden]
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
