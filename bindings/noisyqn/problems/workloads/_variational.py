"""Mean-field variational inference, with one draw a gradient.

An energy is `energy(p, slope, data)`: minus the log posterior, whose gradient it writes.
"""

import functools
import math
from typing import Any

import numpy as np

from noisyqn.problems.workloads._regression import data
from noisyqn.problems.workloads._workload import Vector, Workload, compiled_sum
from qncore.base.jit import either, jit
from qncore.base.vectors import add_scaled, dot, scaled

_POOL = 2048  # draws come from a fixed pool, so that the exact objective is a finite sum


@functools.cache
def _loss(energy: Any) -> Any:
    """x is (mean, log sd)."""

    def loss(x: Vector, g: Vector, held: Any, rows: Vector, _: int) -> float:
        (pool, model), n, total = held, len(x) // 2, 0.0
        work, g[:] = np.empty((3, n)), 0.0
        sizes, p, pull = work[0], work[1], work[2]
        for i in range(n):
            sizes[i] = math.exp(x[n + i])
        for row in rows:
            for i in range(n):
                p[i] = x[i] + pool[row, i] * sizes[i]
            total += energy(p, pull, model)
            for i in range(n):
                g[i] += pull[i] / len(rows)
                g[n + i] += (pull[i] * pool[row, i] * sizes[i] - 1) / len(rows)
        return total / len(rows) - x[n:].sum()

    loss.__qualname__ += energy.__qualname__
    return either(loss)


def _mean_field(energy: Any, model: Any, n: int) -> Workload:
    pool = np.random.default_rng(0).normal(size=(_POOL // 2, n))
    return compiled_sum(_loss(energy), (np.r_[pool, -pool], model), _POOL, 1, np.zeros(2 * n))


@jit
def _schools(p: Vector, slope: Vector, model: Any) -> float:
    (effect, error), mean, spread = model, p[0], math.exp(p[1])
    slope[0], slope[1] = mean / 25, 2 / (1 + 25 / spread**2) - 1
    total = mean**2 / 50 + math.log1p(spread**2 / 25) - p[1]
    for j in range(len(effect)):
        z = p[2 + j]
        misfit = (mean + spread * z - effect[j]) / error[j]
        pull, total = misfit / error[j], total + (misfit**2 + z**2) / 2
        slope[0] += pull
        slope[1] += spread * pull * z
        slope[2 + j] = pull * spread + z
    return total


def eight_schools() -> Workload:
    """Rubin's coaching experiments, in the non-centred form."""
    effect = np.array([28.0, 8, -3, 7, -1, 1, 18, 12])
    error = np.array([15.0, 10, 16, 11, 9, 11, 10, 18])
    return _mean_field(_schools, (effect, error), 10)


@jit
def _scale_unknown(p: Vector, slope: Vector, model: Any) -> float:
    (gram, fit, squares, cases), w, precision = model, p[1:], math.exp(-2 * p[0])
    for i in range(len(w)):
        pull = 0.0
        for j in range(len(w)):
            pull += gram[i, j] * (w[j] - fit[j])
        squares += pull * (w[i] - fit[i])
        slope[1 + i] = pull * precision + w[i] / 1e6
    slope[0] = cases - squares * precision
    return squares * precision / 2 + cases * p[0] + dot(w, w) / 2e6


def unknown_scale(name: str, *, standardised: bool) -> Workload:
    """A linear regression with an unknown error scale. The start, 0, is far from the answer."""
    X, y = data(name, standardised=standardised)
    fit = np.linalg.lstsq(X, y)[0]
    model = X.T @ X, fit, float(np.sum((X @ fit - y) ** 2)), len(y)
    return _mean_field(_scale_unknown, model, X.shape[1] + 1)


@jit
def _logistic(w: Vector, slope: Vector, model: Any) -> float:
    (X, y), total = model, dot(w, w) / 200
    scaled(slope, 1 / 100, w)
    for j in range(len(y)):
        z = dot(w, X[j])
        total += max(z, 0.0) + math.log1p(math.exp(-abs(z))) - z * y[j]
        add_scaled(slope, 1 / (1 + math.exp(-z)) - y[j], X[j])
    return total


def bayesian_logistic(name: str) -> Workload:
    X, y = data(name, standardised=False)
    return _mean_field(_logistic, (X, np.array(y)), X.shape[1])
