"""The paper's methods on a user's gradient: the same kernels, with the step length from a probe."""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from noisyqn._support._checks import Array
from noisyqn.methods import _stepper
from noisyqn.methods._methods import Method
from noisyqn.minimizer.method._estimate import Estimate
from noisyqn.minimizer.method._region import Region
from noisyqn.minimizer.method._tuning import Tuning
from noisyqn.minimizer.method._vectors import norm
from qncore.directions import directions, secant
from qncore.directions.secant import DIRECTION, ERROR, START, UNITS, G, X

_NUMBERS = (*secant.REALS, *secant.INTEGERS)
_BITS = 40  # the units of g change only by powers of 2⁴⁰, so that most problems keep their own


class PaperSteps:
    """Takes the place of the descent. `qncore.directions.secant` takes the steps."""

    def __init__(
        self, region: Region, t: Tuning, at: Estimate, method: Method, samples: int, budget: int
    ) -> None:
        self.at, self.samples, n = at, samples, len(at.x)
        self.most_steps = budget // samples + 1
        _stepper.require_runnable(method, n, samples, self.most_steps)
        self.memory = directions.memory(method.settings(n, samples, self.most_steps), n, 1)
        self.stepper = _stepper.Stepper(method, self.memory, n)
        # The methods start from B = I. If H is nowhere near that, they see g in other units.
        exponent = math.frexp(norm(at.g) / (norm(at.x) or 1.0))[1]
        as_it_is = method.users_rule is not None or method.line_search == "none"
        self.unit = 1.0 if as_it_is else 2.0 ** (_BITS * round(exponent / _BITS))
        self.length = self.next_length = region.careful_step(t)
        self.too_long, self.blur, self.direction = math.inf, 0.0, at.x[:0]
        self.steps = self.trials = self.ignored = self.idle = 0
        self.least, self.blocked_by_nan = math.inf, False
        self.points = at.x[None][:0]

        self._state, self._vectors = np.zeros(1, secant.STATE)[0], np.zeros((secant.WORK + 1, n))
        self._vectors[START], self._vectors[UNITS] = region.x0, region.unit
        fixed = {"samples": samples, "searches": method.line_search != "none", "growth": t.growth}
        for name, value in (fixed | {"most_trials": t.patience, "patience": t.patience}).items():
            self._state[name] = value

    def resume(self) -> None:
        self.least, self.idle = math.inf, 0
        if len(self.direction):
            with self._in_kernels() as arrays:
                secant.probe(*arrays[:3])
        else:
            self.points = np.tile(self.at.x, (self.samples, 1))

    def tell(self, samples: Array) -> None:
        with self._in_kernels() as arrays:
            if good := secant.tell(*arrays, samples):
                self.stepper.direct(samples[:good].copy, self._vectors[X].copy())
                secant.aim(*arrays, samples[:good])

    def leap(self, search: Callable[..., None], floor: float, horizon: float) -> None:
        """Let `qncore.oracle.leaps.search` take the samples."""
        with self._in_kernels() as arrays:
            search(*arrays, np.empty_like(arrays[2]), (float(floor), float(horizon)))

    @contextlib.contextmanager
    def _in_kernels(self) -> Iterator[tuple[Any, Array, Array, directions.Memory]]:
        """Their arguments. What they change is taken back, also if an exception ends the block."""
        s, v, at = self._state, self._vectors, self.at
        owners = dict.fromkeys(_NUMBERS, self) | dict.fromkeys(secant.OF_ESTIMATE, at)
        for name, owner in owners.items():
            s[name] = getattr(owner, name)
        s["asked"], s["aimed"] = len(self.points), len(self.direction) > 0
        v[X], v[G], v[ERROR], v[DIRECTION, : len(self.direction)] = (
            at.x,
            at.g,
            at.error,
            self.direction,
        )
        points = np.zeros((max(self.samples, 2), v.shape[1]))
        points[: len(self.points)] = self.points
        try:
            yield s, v, points, self.memory
        finally:
            for name, owner in owners.items():
                setattr(owner, name, int(s[name]) if name in secant.INTEGERS else s[name])
            at.x, at.g, at.error, line = v[[X, G, ERROR, DIRECTION]]
            self.direction, self.points = line[: len(line) * s["aimed"]], points[: s["asked"]]
            self.blocked_by_nan = bool(self.blocked_by_nan)
