"""A Python rule at work: one deep copy for each lane of a memory."""

import copy
import functools
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from noisyqn._support import _checks
from noisyqn._support._checks import Array
from noisyqn.methods._rule import DirectionRule, Observation
from qncore.directions.directions import Memory
from qncore.status import RUNNING

_FLOAT = np.dtype(np.float64)
_NONE = itertools.repeat(None)
_WHAT = "The rule's direction"


class _Step:
    """What the observations of one step share, of which most rules ask for nothing."""

    __slots__ = "draw", "x"

    def __init__(self, x: Array, draw: Callable[[int], Array] | None) -> None:
        self.x, self.draw = x, draw


class _Seen(Observation):
    """An observation that is quick to make, since a lane's step has a microsecond to spend."""

    __setattr__, __delattr__ = object.__setattr__, object.__delattr__
    _shared: _Step
    _lane: int

    @functools.cached_property
    def x(self) -> Array:
        return self._shared.x[self._lane]

    def _draw(self) -> Array:
        if self._shared.draw is None:  # the run has moved on, and would give another step's
            raise RuntimeError(f"The samples of step {self.step} are gone; read them in that step.")
        return self._shared.draw(self._lane)

    def __repr__(self) -> str:
        return super().__repr__().replace(type(self).__name__, Observation.__name__, 1)


class Copies:
    def __init__(self, rule: DirectionRule, names: tuple[str, ...], m: Memory, n: int) -> None:
        self._names, self._alpha = names, m.state["alpha"]
        # Views without the kernels' padding.
        self._g, self._p = (m.g[:, 0, :n], m.g[:, 1, :n]), m.p[:, :n]
        self._lanes = [(lane, copy.deepcopy(rule), p) for lane, p in enumerate(self._p)]

    def direct(
        self, statuses: list[int], step: int, x: Array, draw: Callable[[int], Array], table: Array
    ) -> None:
        """Write the directions of the lanes that are running, and their numbers into `table`."""
        # The rule may keep or change what it sees, so that is copied.
        shared, g = _Step(x.copy(), draw), self._g[step % 2].copy()
        previous: Any = _NONE, _NONE, _NONE
        if step:
            previous = self._g[1 - step % 2].copy(), self._p.copy(), self._alpha.tolist()
        shape, new, ndarray = g.shape[1:], object.__new__, np.ndarray
        try:
            for (lane, rule, out), status, g_now, g_before, p_before, alpha in zip(
                self._lanes, statuses, g, *previous, strict=False
            ):
                if status != RUNNING:
                    continue
                seen: Any = new(_Seen)
                seen.step, seen.g, seen.g_previous = step, g_now, g_before
                seen.p_previous, seen.alpha_previous = p_before, alpha
                seen._shared, seen._lane = shared, lane
                d: Any = rule.direction(seen)
                if type(d) is not ndarray or d.dtype is not _FLOAT or d.shape != shape:
                    d = checked_direction(d, *shape)
                out[...] = d
                if self._names:
                    table[lane, min(step, table.shape[1] - 1)] = recorded_numbers(rule, self._names)
        finally:
            shared.draw = None


def checked_direction(direction: Any, n: int) -> Array:
    return _checks.flat(_WHAT, _checks.real_array(_WHAT, direction), n)


def recorded_numbers(rule: DirectionRule, names: tuple[str, ...]) -> list[float]:
    numbers = []
    for name in names:
        value = getattr(rule, name)
        try:
            numbers.append(np.nan if value is None else float(value))
        except (TypeError, ValueError):
            raise TypeError(
                f"The rule records {name!r}, which must be one number; got {value!r:.60}."
            ) from None
    return numbers
