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
from qncore.base.vectors import dot
from qncore.oracle.problem import GRADIENT, VALUE
from qncore.sampling.variates import expm1

LEAST_SQUARES, LOGISTIC, POISSON, SOFTMAX = range(4)
_CHUNK = 3 * WIDTH  # rows whose scores are held at once


@inlined
def _scores(X: Array, rows: Any, W: Array, z: Array) -> None:
    """z = X[rows] Wᵀ."""
    for k in range(len(W)):
        weights = W[k]
        for r in range(len(rows)):
            row, total = X[rows[r]], simd.repeat(0.0)
            for i in range(0, len(row), WIDTH):
                total = total + simd.load(row, i) * simd.load(weights, i)
            z[k, r] = simd.total(total)


@inlined
def _pull_back(X: Array, rows: Any, slopes: Array, G: Array) -> None:
    """G += slopes X[rows]."""
    for k in range(len(G)):
        for i in range(0, G.shape[1], WIDTH):
            total = simd.load(G[k], i)
            for r in range(len(rows)):
                total = total + slopes[k, r] * simd.load(X[rows[r]], i)
            simd.store(G[k], i, total)


@jit
def _logistic(y: Array, rows: Any, z: Array, tails: Array, valued: bool) -> float:
    """With t = exp(−|z|), the loss is max(z, 0) − yz + log(1 + t)."""
    zero, most, total, product = simd.repeat(0.0), simd.repeat(699.0), 0.0, 1.0
    for r in range(0, len(rows), WIDTH):
        score = simd.load(z, r)
        size = simd.where_greater(score, zero, score, zero - score)
        simd.store(tails, r, 1.0 / (expm1(simd.where_greater(size, most, most, size)) + 2.0))
    for r in range(len(rows)):  # `tails` holds t / (1 + t)
        label, above = y[rows[r]], z[r] > 0
        if valued:
            total, product = total + z[r] * (above - label), product * (1 - tails[r])
        z[r] = above - label + (-tails[r] if above else tails[r])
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
def _layer(x: Array, X: Array, columns: int, units: int) -> tuple[Array, Array, Array, Array]:
    """The weights in x as padded rows, zeros for their gradient, and room for the scores."""
    work = np.zeros(2 * units * X.shape[1] + (units + 1) * _CHUNK)
    both = work[: 2 * units * X.shape[1]].reshape(2, units, X.shape[1])
    scores = work[both.size :].reshape(units + 1, _CHUNK)
    for k in range(units):
        for j in range(columns):
            both[0, k, j] = x[j * units + k]
    return both[0], both[1], scores[:units], scores[units]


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
    (W, G, z, work), total = _layer(x, X, columns, len(x) // columns), 0.0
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
    (W, G, units, work), total = _layer(x, X, columns, hidden), 0.0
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
