"""Stochastic gradient descent and Adam, each with a decaying rate and an averaged answer."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from noisyqn._support._checks import Array
from noisyqn.solvers.baselines._baseline import Schedule, Scheduled, kernel, rate_at
from qncore.base.jit import either
from qncore.base.vectors import add_scaled, blend, dot, rescale

_FIRST, _SECOND, _EPSILON = 0.9, 0.999, 1e-8  # Kingma and Ba's


@kernel
def _adam(x: Array, g: Array, moments: Array, totals: Array, rate: float) -> None:
    """`totals` are the sums of the weights in the two moments, which correct their bias."""
    totals[0] += (1 - _FIRST) * (1 - totals[0])
    totals[1] += (1 - _SECOND) * (1 - totals[1])
    first, second, factor, correction = moments[0], moments[1], rate / totals[0], 1 / totals[1]
    for i in range(len(x)):
        first[i] = _FIRST * first[i] + (1 - _FIRST) * g[i]
        second[i] = _SECOND * second[i] + (1 - _SECOND) * g[i] ** 2
        x[i] -= factor * first[i] / (math.sqrt(second[i] * correction) + _EPSILON)


@kernel
def _step(
    x: Array, g: Array, moments: Array, totals: Array, box: Array, rate: float, clip: float
) -> None:
    """A gradient that is not finite is skipped. totals[2] is the mean of the recent norms."""
    size = math.sqrt(dot(g, g))
    if not size < math.inf:
        return
    if 0 < clip * totals[2] < size:
        rescale(g, clip * totals[2] / size)
        size = clip * totals[2]
    totals[2] += (1 - _FIRST) * (size - totals[2]) if totals[2] else size
    if len(moments):
        _adam(x, g, moments, totals, rate)
    else:
        add_scaled(x, -rate, g)
    for i in range(box.shape[1]):
        x[i] = min(max(x[i], box[0, i]), box[1, i])


@either
def _descend(
    oracle: Any, schedule: Schedule, averaged: int, clip: float, moments: Array, box: Array
) -> None:
    x, budget, totals = oracle.x0, oracle.budget, np.zeros(3)
    mean = np.zeros(len(x))
    for k in range(budget):
        _step(x, oracle.gradient(x), moments, totals, box, rate_at(schedule, k, k / budget), clip)
        if k < budget - averaged:
            oracle.report(x)
        else:  # as a running mean, which rounding cannot take outside the bounds
            blend(mean, 1 / (k - budget + averaged + 1), x)
            oracle.report(mean)


@dataclass(kw_only=True)
class SGD(Scheduled):
    """One gradient a step. The answer is the mean over the last share `average` of the steps."""

    average: float = 0.0
    clip: float | None = None
    name, function, _moments = "sgd", _descend, 0

    def arguments(self, oracle: Any) -> tuple[Any, ...]:
        moments, box = (
            np.zeros((self._moments, len(oracle.x0))),
            np.array(oracle.bounds or [[], []]),
        )
        return self.schedule, round(self.average * oracle.budget), self.clip or 0.0, moments, box


class Adam(SGD):
    """The method of Kingma and Ba (arXiv 1412.6980), with their constants."""

    name, _moments = "adam", 2
