"""What the baselines share: the checks of their options, and the decay of a rate."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

from noisyqn._support import _checks, _names
from noisyqn.solvers._compiled import SOURCES, Program
from qncore.base.jit import cached, either, reduction

DECAYS = "cosine", "linear", "sqrt", "harmonic", "none"


def kernel(function: Callable[..., Any]) -> Any:
    """Loops over arrays, which are compiled also where the rest of a baseline runs as Python."""
    return cached(reduction(function), function, SOURCES)


def _decay(name: str, value: Any) -> str:
    _names.require_known(name, value or "none", DECAYS)
    return value or "none"


_positive = functools.partial(_checks.real, low=0.0, exclude_low=True)
_size = functools.partial(_checks.real, low=0.0)
_count = functools.partial(_checks.integer, low=1, high=_checks.MAX_COUNT)
_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    **dict.fromkeys(["rate", "delay", "clip", "scale", "c3", "penalty", "alpha"], _positive),
    **dict.fromkeys(["eps_f", "eps_g", "delta", "gamma"], _size),
    **dict.fromkeys(["batch", "memory", "period", "pair_batch", "overlap"], _count),
    **dict.fromkeys(["epoch", "anchor"], _count),
    "average": functools.partial(_size, high=math.nextafter(1, 2)),
    "decay": _decay,
}


@dataclasses.dataclass(kw_only=True)
class Baseline(Program):
    """Its fields are its options. One whose default is None is chosen in the run."""

    name: ClassVar[str]
    version: ClassVar[str] = ""  # stores never mix two; raise it when the algorithm changes
    built_in = True

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            if (value := getattr(self, field.name)) is not None or field.default is not None:
                setattr(self, field.name, _CHECKS[field.name](field.name, value))

    def refuse_bounds(self, oracle: Any) -> None:
        if oracle.bounds is not None:
            raise ValueError(f"{self.name} takes no bounds; use scipy:method=L-BFGS-B.")


class Schedule(NamedTuple):
    rate: float
    decay: int
    delay: float


@dataclasses.dataclass(kw_only=True)
class Scheduled(Baseline):
    """A baseline whose step lengths are given."""

    rate: float = 0.01
    decay: str = "cosine"
    delay: float = 100.0

    @property
    def schedule(self) -> Schedule:
        return Schedule(self.rate, DECAYS.index(self.decay), self.delay)


@either
def rate_at(schedule: Schedule, k: int, spent: float) -> float:
    """For step k, from 0, when this share of the budget is spent."""
    rate, decay, delay = schedule
    if decay < 2:
        return rate * ((1 + math.cos(math.pi * spent)) / 2 if decay == 0 else 1 - spent)
    if decay < 4:
        return rate / math.sqrt(k + 1) if decay == 2 else rate * delay / (delay + k)
    return rate
