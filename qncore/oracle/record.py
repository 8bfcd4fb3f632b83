"""The count of a solver's calls, and the truth about its answer after each step.

The methods of `Record` run as Python for a Python solver, and `compiled` gives the same source to
Numba for a compiled one.
"""

import math
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, overload, type_callable

from qncore.base.arrays import Array
from qncore.base.jit import reduction
from qncore.base.vectors import scaled
from qncore.status import RUNNING, Status

_RECENT_DRAWS = 2**14


class RunEnded(BaseException):
    """Unwinds a solver. It is no Exception, so that a solver's own error handling lets it pass."""


def end_run() -> None:
    raise RunEnded


@type_callable(end_run)
def _type_of_end(_: Any) -> Any:
    return lambda: types.void


@lower_builtin(end_run)
def _lower_end(context: Any, builder: Any, *_: Any) -> Any:
    """Numba's own `raise` takes only an Exception."""
    with builder.if_then(cgutils.true_bit):
        context.call_conv.return_user_exc(builder, RunEnded)
    return context.get_dummy_value()


@reduction
def _fault(x: Array, lower: Array, upper: Array) -> int:
    """The status with which this answer ends a run, if it does."""
    zero, outside = 0.0, 0
    for i in range(len(x)):
        zero += 0.0 * x[i]
    for i in range(len(lower)):
        outside += (x[i] < lower[i]) | (x[i] > upper[i])
    return Status.NOT_FINITE.value if zero != 0 else Status.ERROR.value if outside else RUNNING


@reduction
def _projected_norm(g: Array, x: Array, lower: Array, upper: Array) -> float:
    total = 0.0
    for i in range(len(g)):
        if not (len(lower) and (x[i] <= lower[i] if g[i] > 0 else x[i] >= upper[i])):
            total += g[i] * g[i]
    return math.sqrt(total)


def copy(out: Array, x: Array) -> None:
    out[:] = x


@overload(copy, jit_options={"_nrt": False})
def _compiled_copy(out: Array, x: Array) -> Any:
    def loop(out: Array, x: Array) -> None:
        scaled(out, 1.0, x)

    return loop


class Record:
    """Entry k of `heights`, `norms` and the other histories is taken after k × `samples` calls.

    The height is f, or for a quadratic f − f*. `lower` and `upper` are empty without bounds.
    """

    exact: Callable[[Array, Array], float]  # gives the height at x, and writes the gradient
    pause: Callable[[], None]  # before each step; it may raise to abandon the run
    clock: Callable[[], float]  # the thread's processor time
    gather: Callable[[], None] = staticmethod(lambda: None)  # brings `numbers` up to date

    def __init__(
        self,
        x0: Array,
        bounds: tuple[Array, Array] | None,
        samples: int,
        steps: int,
        tol: float | None,
        numbers: int,
        timed: bool,
    ) -> None:
        self.counts: Any = SimpleNamespace(**COUNTS)
        self.counts.samples, self.counts.last_step = samples, steps
        self.counts.tol = -1.0 if tol is None else tol
        self.lower, self.upper = bounds or (np.empty(0), np.empty(0))
        self.answer, self.reported, self.g = x0.copy(), x0.copy(), np.empty_like(x0)
        self.heights, self.norms, self.iterations = np.empty((3, steps + 1))
        self.seconds = np.zeros(timed * (steps + 1))
        self.numbers, self.history = np.full(numbers, np.nan), np.empty((steps + 1, numbers))
        self.recent = np.zeros(min(samples * steps + 1, _RECENT_DRAWS), np.int64)

    def count(self) -> None:
        """Before each call."""
        c = self.counts
        if c.used == c.due:
            self.begin_step()
        c.used += 1

    def count_draw(self, draw: int) -> None:
        """A draw is a number from 1 on. Its reuse is seen unless very many others came between."""
        c, place = self.counts, draw % len(self.recent)
        if not 0 < draw <= c.draws:
            raise ValueError("The draw in gradient(x, draw) must be one that oracle.draw() gave.")
        self.count()
        c.reuses += self.recent[place] == draw
        self.recent[place] = draw

    def count_full(self) -> None:
        c = self.counts
        if not c.full_cost:
            raise ValueError(
                "This problem sells no full gradient; give its Problem a full_cost, or test "
                "oracle.full_cost first."
            )
        for _ in range(c.full_cost):
            self.count()
        c.reuses += c.full_cost

    def report(self, x: Array) -> None:
        copy(self.reported, x)
        self.counts.has_news = 1

    def begin_step(self) -> None:
        c = self.counts
        if c.status == RUNNING and c.used:
            self.end_step()
        if c.status == RUNNING and c.entries > c.last_step:
            c.status = Status.MAX_EVALS.value
        if c.status != RUNNING:
            end_run()
        c.due += c.samples
        self.pause()

    def end_step(self) -> None:
        c, k = self.counts, self.counts.entries
        began = self.clock() if len(self.seconds) else 0.0
        fault = _fault(self.reported, self.lower, self.upper) if c.has_news else RUNNING
        if fault != RUNNING:
            c.status, c.fault_at = fault, c.used
        elif c.has_news:
            copy(self.answer, self.reported)
            c.has_answer = 1
        if k == 0 or (c.has_news and fault == RUNNING):
            self.heights[k] = self.exact(self.answer, self.g)
            self.norms[k] = _projected_norm(self.g, self.answer, self.lower, self.upper)
        else:
            self.heights[k], self.norms[k] = self.heights[k - 1], self.norms[k - 1]
        if self.norms[k] <= c.tol:
            c.status = Status.CONVERGED.value
        self.iterations[k], c.entries, c.has_news = c.iterations, k + 1, 0
        if len(self.numbers):
            self.gather()
            copy(self.history[k], self.numbers)
        if len(self.seconds):  # the time that the truth takes is not the solver's
            self.seconds[k] = self.seconds[k - 1] + began - c.resumed if k else 0.0
            c.resumed = self.clock()

    def close(self) -> None:
        """Enter the last report. One made after the budget ran out still counts."""
        c = self.counts
        if c.status == Status.MAX_EVALS and c.has_news and c.last_step:
            c.entries -= 1
            if len(self.seconds):
                c.resumed -= self.seconds[c.entries] - self.seconds[c.entries - 1]
            self.end_step()
        elif c.status == RUNNING and c.last_step:
            self.end_step()


COUNTS = {
    **dict.fromkeys(["samples", "last_step", "full_cost"], 0),
    **dict.fromkeys(["used", "due", "entries", "values", "draws", "reuses", "iterations"], 0),
    **dict.fromkeys(["has_news", "has_answer", "fault_at"], 0),
    "status": RUNNING,  # or why the solver may not go on
    "tol": -1.0,
    "resumed": 0.0,
}
