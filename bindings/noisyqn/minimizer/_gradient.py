"""The user's gradient, behind a budget and with its quirks ironed out."""

import math
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np

from noisyqn._support import _checks
from noisyqn._support._checks import Array
from noisyqn.minimizer._vectors import dot
from qncore.status import Status

# Large batches are evaluated in pieces of about this many numbers, so that memory stays O(n).
_PIECE = 2**20
_RETRIES = 3


class Stop(Exception):
    """Ends a run, from wherever the reason shows."""

    def __init__(self, status: Status, message: str = "") -> None:
        self.status, self.message = status, message


@dataclass(frozen=True)
class Batch:
    """Samples at one point."""

    mean: Array
    count: int
    variance: float  # ε², the mean squared norm of one sample's noise; 0 if count is too small
    errors: Array  # up to two independent draws of that noise, one a row

    @property
    def finite(self) -> bool:
        return math.isfinite(dot(self.mean, self.mean) + self.variance)


def summarise(pieces: Iterable[Array]) -> Batch:
    count, total, squares = 0, np.zeros(()), 0.0
    for draws in pieces:
        if count == 0:
            origin, pairs = draws[0], min(len(draws) // 2, 2)
            errors = (draws[:pairs] - draws[pairs : 2 * pairs]) / math.sqrt(2)
        shifted = draws - origin  # so that a large mean does not swamp the variance
        count, total = count + len(draws), total + shifted.sum(axis=0)
        squares += float(np.vdot(shifted, shifted))
    variance = max(squares - dot(total, total) / count, 0.0) / max(count - 1, 1)
    return Batch(origin + total / count, count, float(variance), errors)


class Gradient:
    """Evaluates the user's function, and never more than `budget` times."""

    def __init__(
        self,
        function: Callable[..., Any],
        args: tuple[Any, ...],
        budget: int,
        *,
        vectorized: bool = False,
        executor: Executor | None = None,
    ) -> None:
        self._call = _Call(function, args, np.geterr())
        self._vectorized, self._executor = vectorized, executor
        self.budget, self.used, self.ignored = budget, 0, 0
        # Where error is repeatable, samples are taken in mirrored pairs this far from the point.
        self.jitter = 0.0
        self.rng = np.random.default_rng(0)

    @property
    def left(self) -> int:
        return self.budget - self.used

    def at(self, points: Array) -> Array:
        """One sample at each row of `points`. Non-finite values are passed on."""
        if len(points) > self.left:
            raise Stop(Status.MAX_EVALS)
        if not np.isfinite(points).all():
            raise Stop(Status.NOT_FINITE)
        if self._vectorized:
            self.used += len(points)
            return self._call(points)
        if self._executor is not None:
            self.used += len(points)
            futures = [self._executor.submit(self._call, point) for point in points]
            try:
                return np.array([future.result() for future in futures])
            finally:
                for future in futures:
                    future.cancel()
        values = np.empty_like(points)
        for value, point in zip(values, points, strict=True):
            self.used += 1
            value[:] = self._call(point)
        return values

    def draws(self, x: Array, count: int) -> Array:
        """Independent draws at x, one a row. With jitter a draw is the mean of a mirrored pair."""
        if not self.jitter:
            return self.at(np.tile(x, (count, 1)))
        offsets = self.rng.standard_normal((count, x.size))
        offsets *= max(self.jitter / math.sqrt(x.size), 8 * np.spacing(np.abs(x).max()))
        return self.at(x + np.vstack((offsets, -offsets))).reshape(2, count, -1).mean(axis=0)

    def batch(self, x: Array, count: int) -> Batch:
        if self.cost * count > self.left:
            raise Stop(Status.MAX_EVALS)
        piece = max(4, _PIECE // x.size)
        pieces = (self.draws(x, min(piece, count - done)) for done in range(0, count, piece))
        return summarise(map(self.without_strays, pieces))

    def sure_batch(self, x: Array, count: int) -> Batch:
        """A finite batch at a point that must have one."""
        for _ in range(_RETRIES):
            if (batch := self.batch(x, count)).finite:
                return batch
            if self.cost * count > self.left:
                break
        raise Stop(Status.NOT_FINITE)

    def without_strays(self, draws: Array) -> Array:
        """Leave out the odd non-finite draw. If half or more are so, the point is to blame."""
        finite = np.isfinite(draws).all(axis=1)
        if finite.all() or 2 * finite.sum() <= len(draws):
            return draws
        self.ignored += len(draws) - int(finite.sum())
        return draws[finite]

    @property
    def cost(self) -> int:
        """Evaluations in one draw."""
        return 2 if self.jitter else 1


@dataclass(frozen=True)
class _Call:
    """One call, with copies both ways: a gradient may change its argument or reuse its result."""

    function: Callable[..., Any]
    args: tuple[Any, ...]
    errors: Any  # the caller's floating-point settings, which ours must not mask

    def __call__(self, x: Array) -> Array:
        with np.errstate(**self.errors):
            value = _checks.real_array("The gradient", self.function(x.copy(), *self.args))
        if x.ndim == 1:
            return _checks.flat("The gradient", value, x.size)
        if value.shape != x.shape:
            raise ValueError(
                f"A vectorized gradient must return one row for each row of x, shape {x.shape}; "
                f"got {value.shape}."
            )
        return value
