"""Noisy histories with inexact steps, on which the terms show that an exact search hides.

One method makes the history. Any method can then be shown the same one, step by step, so a
difference between two of them does not grow from step to step as it would in two runs.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from noisyqn._support._checks import Array
from noisyqn.methods._methods import Method
from noisyqn.methods._stepper import Stepper
from noisyqn.verification._rounding import Analysis
from qncore.base.arrays import EPS
from qncore.directions import directions

_SAMPLES = 20
_INEXACT = (0.5, 1.5)  # the range of a step, as a multiple of the exact one
_RUNAWAY = 1e8  # a history ends once its gradient has grown by this factor


class History(NamedTuple):
    """One row a step: at x the samples were drawn, and the step was αp."""

    x: Array
    samples: Array
    p: Array
    alpha: Array

    @property
    def g(self) -> Array:
        return self.samples.mean(axis=1)

    def mapped(self, change: Callable[[Array], Array]) -> "History":
        """With every vector changed."""
        return History(change(self.x), change(self.samples), change(self.p), self.alpha)

    def rounded(self, rng: np.random.Generator) -> "History":
        """With a rounding error in every vector."""

        def err(rows: Array) -> Array:
            size = np.linalg.norm(rows, axis=-1, keepdims=True)
            return rows + EPS * size * rng.standard_normal(rows.shape)

        return self.mapped(err)


class _Driven:
    """A method that is told its gradients and its steps."""

    def __init__(self, method: Method, n: int, steps: int) -> None:
        memory = directions.memory(method.settings(n, _SAMPLES, steps), n, 1)
        self._stepper = Stepper(method, memory, n)

    def direction(self, x: Array, samples: Array) -> Array:
        stepper = self._stepper
        stepper.g[stepper.step % 2] = samples.mean(axis=0)
        stepper.scenarios[:] = samples[: len(stepper.scenarios)]
        stepper.direct(samples.copy, x)
        return stepper.p.copy()

    def accept(self, p: Array, alpha: float) -> None:
        self._stepper.p[:] = p
        directions.accept(self._stepper.memory.state[0], alpha)


def made_by(method: Method, analysis: Analysis, share: float, steps: int, whole: bool) -> History:
    """The mean's noise is that `share` of the first gradient. With `whole`, every α is 1."""
    problem, first = analysis.problem, np.linalg.norm(analysis.g0)
    rng, driven = np.random.default_rng(0), _Driven(method, problem.n, steps)
    x, true = problem.x0, analysis.g0
    rows: list[tuple[Array, Array, Array, float]] = []
    std = share * first * np.sqrt(_SAMPLES / problem.n)
    while len(rows) < steps and (not rows or np.linalg.norm(true) < _RUNAWAY * first):
        samples = true + std * rng.standard_normal((_SAMPLES, problem.n))
        p = driven.direction(x, samples)
        Hp = analysis.H @ p
        alpha = 1.0 if whole else rng.uniform(*_INEXACT) * -(true @ p) / (p @ Hp or np.inf)
        driven.accept(p, alpha)
        rows.append((x, samples, p, alpha))
        x, true = x + alpha * p, true + alpha * Hp
    return History(*map(np.array, zip(*rows, strict=True)))


def directions_of(method: Method, history: History) -> Array:
    """What the method would have chosen at each step, had it taken the steps before."""
    driven, found = _Driven(method, history.x.shape[1], len(history.x)), []
    for x, samples, p, alpha in zip(*history, strict=True):
        found.append(driven.direction(x, samples))
        driven.accept(p, float(alpha))
    return np.array(found)
