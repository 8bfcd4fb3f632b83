"""The baselines that step by x ← x − rate·H·v, with given rates. docs/solvers.md cites each.

They are three choices: what v is, where the pairs come from, and the form of H.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from noisyqn._support._checks import Array
from noisyqn.solvers.baselines import _inverse
from noisyqn.solvers.baselines._baseline import Schedule, Scheduled, rate_at
from noisyqn.solvers.baselines._inverse import Inverse, direction, restart, update
from qncore.base.jit import either

# A pair comes from the gradients of successive steps, from a step's own draws at both its ends,
# from the draws that successive batches share, or from new draws at the means of two stretches.
SUCCESSIVE, SAME_DRAWS, SHARED_DRAWS, STRETCHES = range(4)


class Choices(NamedTuple):
    pairs: int
    batch: int
    scale: float  # H starts as scale · I; 0 makes the first step no longer than the rate
    alpha: float = math.inf
    overlap: int = 0
    period: int = 0
    pair_batch: int = 0
    epoch: int = 0  # if not 0, v is SVRG's gradient, and its anchor is renewed after so many steps
    anchor: int = 0  # how many samples stand for the full gradient there; 0 buys it


@either
def _draws(oracle: Any, count: int) -> Any:
    return np.array([oracle.draw() for _ in range(count)], np.int64)


@either
def _sum(oracle: Any, x: Array, draws: Any) -> Array:
    """Of their gradients at x. The draw 0 stands for a fresh sample."""
    total = np.zeros(len(x))
    for draw in draws:
        total += oracle.gradient(x, draw) if draw else oracle.gradient(x)
    return total


@either
def _anchor_gradient(oracle: Any, x: Array, samples: int) -> Array:
    if samples:
        return _sum(oracle, x, np.zeros(samples, np.int64)) / samples
    return oracle.full_gradient(x)


@either
def _steps(oracle: Any, H: Inverse, schedule: Schedule, c: Choices, solve: Any) -> None:
    x, k, zero = oracle.x0, 0, np.zeros(len(oracle.x0))
    anchor, full, s, before, stretch, mean, work = x, zero, zero, zero, zero, x, zero.copy()
    draws, last = np.zeros(c.batch, np.int64), c.batch - c.overlap
    while True:
        if c.epoch and k % c.epoch == 0:
            anchor, full = x, _anchor_gradient(oracle, x, c.anchor)
        if c.epoch or c.pairs in (SAME_DRAWS, SHARED_DRAWS):
            kept = draws[last if draws[0] else c.batch :]
            draws = np.concatenate((kept, _draws(oracle, c.batch - len(kept))))
        rate, g = rate_at(schedule, k, oracle.used / oracle.budget), zero
        if c.overlap:
            head, tail = _sum(oracle, x, draws[: c.overlap]), _sum(oracle, x, draws[last:])
            g = (head + tail + _sum(oracle, x, draws[c.overlap : last])) / c.batch
            y, before = (head - before) / c.overlap, tail
        else:
            g = _sum(oracle, x, draws) / c.batch
            y, before = g - before, g
        v = g - _sum(oracle, anchor, draws) / c.batch + full if c.epoch else g
        if not math.isfinite(v @ v):  # a failed evaluation is skipped, and so is its pair
            continue
        if k == 0:
            restart(H, c.scale or 1 / max(math.sqrt(v @ v), 1.0))
        elif c.pairs in (SUCCESSIVE, SHARED_DRAWS):
            update(H, s, y, c.alpha, work)
        s = rate * (direction(H, v) if solve is None else _inverse.regularised_direction(H, v))
        x, k, stretch = x + s, k + 1, stretch + x if c.period else zero
        oracle.report(x)
        if c.pairs == SAME_DRAWS:
            update(H, s, _sum(oracle, x, draws) / c.batch - g, c.alpha, work)
        elif c.pairs == STRETCHES and k % c.period == 0:
            earlier, mean, stretch = mean, stretch / c.period if c.period > 1 else x, zero
            if k > c.period or c.period == 1:
                fresh = _draws(oracle, c.pair_batch)
                y = (_sum(oracle, mean, fresh) - _sum(oracle, earlier, fresh)) / c.pair_batch
                update(H, mean - earlier, y, c.alpha, work)


@dataclass(kw_only=True)
class _Stochastic(Scheduled):
    rate: float = 0.1
    decay: str = "harmonic"
    batch: int = 1
    scale: float | None = None
    function = _steps
    _pairs: ClassVar[int]
    _form: ClassVar[int] = _inverse.TWO_LOOP

    def arguments(self, oracle: Any) -> tuple[Any, ...]:
        self.refuse_bounds(oracle)
        given: Any = vars(self) | {"scale": self.scale or 0.0} | self._anchoring(oracle)
        choices = Choices(
            self._pairs, **{key: given[key] for key in given.keys() & Choices._fields}
        )
        sizes = {key: given[key] for key in given.keys() & {"memory", "delta", "gamma"}}
        H = _inverse.inverse(self.name, self._form, len(oracle.x0), **sizes)
        # Numba compiles the linear solver only where this is not None.
        return H, self.schedule, choices, self._form == _inverse.REGULARISED or None

    def _anchoring(self, oracle: Any) -> dict[str, int]:
        return {}


@dataclass(kw_only=True)
class SoftQN(_Stochastic):
    alpha: float = 0.5
    name, _pairs, _form = "soft-qn", SUCCESSIVE, _inverse.SOFT


@dataclass(kw_only=True)
class RES(_Stochastic):
    batch: int = 5
    delta: float = 1e-3
    gamma: float = 1e-4
    name, _pairs, _form = "res", SAME_DRAWS, _inverse.REGULARISED


@dataclass(kw_only=True)
class OLBFGS(_Stochastic):
    memory: int = 10
    name, _pairs = "olbfgs", SAME_DRAWS


@dataclass(kw_only=True)
class SQN(_Stochastic):
    memory: int = 10
    period: int = 10
    pair_batch: int = 10
    name, _pairs = "sqn", STRETCHES


@dataclass(kw_only=True)
class MultiBatch(_Stochastic):
    decay: str = "none"
    batch: int = 4
    overlap: int = 1
    memory: int = 10
    name, _pairs = "multi-batch", SHARED_DRAWS

    def __post_init__(self) -> None:
        super().__post_init__()
        if 2 * self.overlap > self.batch:
            raise ValueError(
                f"A batch shares overlap={self.overlap} draws with each neighbour, but has only "
                f"batch={self.batch}; make batch at least twice overlap."
            )


@dataclass(kw_only=True)
class _Anchored(_Stochastic):
    """Where the problem sells no full gradient, `anchor` is 100 unless it is given."""

    rate: float = 0.03
    decay: str = "none"
    epoch: int | None = None
    anchor: int | None = None
    _pairs = STRETCHES

    def _anchoring(self, oracle: Any) -> dict[str, int]:
        anchor = self.anchor or (0 if oracle.full_cost else 100)
        epoch = self.epoch or math.ceil(2 * (anchor or oracle.full_cost) / self.batch)
        return {"anchor": anchor, "epoch": epoch, "period": vars(self).get("period", 1)}


@dataclass(kw_only=True)
class VITE(_Anchored):
    pair_batch: int = 1
    name, _form = "vite", _inverse.BFGS


@dataclass(kw_only=True)
class SLBFGS(_Anchored):
    memory: int = 10
    period: int = 10
    pair_batch: int = 10
    name = "slbfgs"
