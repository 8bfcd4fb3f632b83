"""What the stages of a run have in common."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from noisyqn._support._checks import Array
from noisyqn.methods._methods import Method
from noisyqn.minimizer.method import _tuning
from noisyqn.minimizer.method._estimate import Estimate
from noisyqn.minimizer.method._region import Region
from noisyqn.minimizer.method._vectors import norm


@dataclass
class Options:
    budget: int
    tol: float | None
    confidence: float
    samples: int
    memory: int
    batch: int = 0  # the points of every round, or 0 to let the method choose


class Progress:
    """`at` is the latest point outside the averaging. `first` is the first gradient's norm."""

    def __init__(self, region: Region, options: Options, method: Method | None) -> None:
        """`method` is one of the paper's, or None for the default."""
        self.region, self.options, self.method = region, options, method
        self.tuning = _tuning.current
        self.at = Estimate.unknown(region.x0)
        self.used = self.nit = self.ignored = 0
        self.first = math.nan

    def slope(self, at: Estimate) -> Array:
        """The projected gradient."""
        return self.region.feasible.projected(at.x, at.g)

    @property
    def exact_tol(self) -> float:
        """The gradient norm that ends a run without noise."""
        tol = self.options.tol
        return self.tuning.exact_gradient * self.first if tol is None else tol


class Leaps(Protocol):
    """The kernels of `qncore.oracle.leaps`, bound to an oracle."""

    average: Callable[..., tuple[int, bool, int]]
    search: Callable[..., None]

    @property
    def used(self) -> int: ...


class Stage:
    """`points` are to be sampled next. Methods return the stage to go on with, or an ending."""

    points: Array

    def tell(self, run: Progress, samples: Array) -> "Stage | str":
        """Take one sample for each of `points`."""
        raise NotImplementedError

    def resume(self, run: Progress) -> "Stage | str":
        """Go on after an ending, with another tolerance."""
        return self

    def leap(self, run: Progress, oracle: Leaps) -> "Stage | str | None":
        """Leave the next batches to compiled code that samples for itself, or return None."""
        return None

    def moment(self, run: Progress) -> tuple[Array, float]:
        """A point and the norm of its gradient, for the history."""
        return run.at.x, norm(run.slope(run.at))
