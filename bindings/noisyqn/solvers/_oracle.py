"""What a solver in Python sees of a problem."""

import functools
import numbers
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from noisyqn._support import _checks
from noisyqn._support._checks import Array
from noisyqn.solvers import _sources
from noisyqn.solvers._trial import Trial
from qncore.oracle.members import undeclared
from qncore.oracle.record import Record

_FLOAT = np.dtype(np.float64)


class Oracle:
    """The argument of a solver. A call past the budget ends the run.

    Attributes
    ----------
    x0 : array
        The start. It is the solver's own, to change.
    budget : int
        How many calls of `gradient` and `value`, together, the solver may make.
    bounds : (lower, upper) or None
    full_cost : int
        How many calls `full_gradient` costs, or 0 if the problem sells none.
    noise_norm : float
        The RMS norm of the noise in one gradient at the minimiser, or NaN if it is unknown.
    value_std : float
        The standard deviation of the noise in one value.
    """

    def __init__(self, trial: Trial, seed: int, record: Record) -> None:
        problem, noise, bounds = trial.problem, trial.noise.backend, trial.bounds
        self.x0: Array = problem.backend.x0.copy()
        self.budget, self.full_cost = trial.samples * trial.maxiter, trial.full_cost
        self.bounds = bounds and (bounds[0].copy(), bounds[1].copy())
        self.value_std, self.noise_norm = noise.value_std, noise.rms_norm(problem.n)
        if trial.own:
            self.noise_norm = trial.own.best.noise_norm
        self._sources = _sources.Sources(trial, seed)
        self._trial, self._record, self._seed, self._shape = trial, record, seed, self.x0.shape

    @property
    def used(self) -> int:
        """The calls made so far."""
        return int(self._record.counts.used)

    @functools.cached_property
    def rng(self) -> np.random.Generator:
        """Random numbers for the solver's own use, fixed by the seed and apart from the noise."""
        return _sources.generator(self._seed, _sources.SOLVER)

    def draw(self) -> int:
        """One mini-batch, key or noise vector, for `gradient`. It costs no call."""
        if reason := self._trial.refuses_draws:
            raise ValueError(f"This noise gives no draws, because {reason}.")
        self._record.counts.draws += 1
        return self._record.counts.draws

    def gradient(self, x: ArrayLike, draw: int | None = None) -> Array:
        """One noisy gradient at x: a fresh one, or the one that belongs to `draw`."""
        point = self._point(x)
        if draw is None:
            self._record.count()
            return self._sources.gradient(point)
        if not isinstance(draw, numbers.Integral):
            raise TypeError(f"draw must be the integer that oracle.draw() gave, got {draw!r:.60}.")
        self._record.count_draw(int(draw))
        return self._sources.drawn(point, int(draw))

    def full_gradient(self, x: ArrayLike) -> Array:
        """The true gradient at x, for `full_cost` calls."""
        point = self._point(x)
        self._record.count_full()
        return self._trial.problem.backend.gradient(point)

    def value(self, x: ArrayLike) -> float:
        """One noisy value of f at x."""
        point = self._point(x)
        self._record.count()
        self._record.counts.values += 1
        return self._sources.value(point)

    def report(self, x: ArrayLike) -> None:
        """End an iteration, with x as the answer so far. It costs no call."""
        self._record.report(self._point(x))
        self._record.counts.iterations += 1

    def record(self, name: str, number: float) -> None:
        """Keep a number of the solver's own, under one of the names in its `recorded`."""
        if name not in (names := self._trial.method.recorded):
            raise ValueError(undeclared(name))
        self._record.numbers[names.index(name)] = number

    def _point(self, x: Any) -> Array:
        if type(x) is np.ndarray and x.dtype is _FLOAT and x.shape == self._shape:
            return x
        return _checks.flat("x", _checks.real_array("x", x), self._shape[0])
