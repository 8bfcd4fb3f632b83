"""A noisy gradient whose exact objective is known, and the score of an answer to it."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from noisyqn.problems import _local_minimum
from noisyqn.problems._compiled import Compiled, built_in
from noisyqn.problems._local_minimum import Exact, Minimum
from noisyqn.problems._nonlinear_backend import Objective, Rng
from noisyqn.problems._problem import Problem
from qncore.base.jit import either
from qncore.oracle.problem import GRADIENT

__all__ = ["Exact", "Rng", "Vector", "Workload", "compiled_sum", "finite_sum"]

Vector = NDArray[Any]  # of numbers or of indices


class _Local(Objective):
    """An objective that is known to be sound, with an exact method that suits it."""

    def __init__(
        self,
        exact: Exact,
        sample: Callable[[Vector, Rng], Vector],
        x0: Vector,
        convex: bool,
        find_minimum: Callable[[], Minimum] | None,
        **rest: Any,
    ) -> None:
        super().__init__(lambda x: exact(x)[0], lambda x: exact(x)[1], x0, sample=sample, **rest)
        self._exact, self._convex, self._find_minimum = exact, convex, find_minimum

    def exact(self, x: Vector) -> tuple[float, Vector]:
        return self._exact(x)

    @functools.cached_property
    def best(self) -> Minimum:
        if self._find_minimum is not None:
            return self._find_minimum()
        x = self._polished(self.x0)
        return self._described(x, self.value(x), convex=self._convex)

    def minimum_for(self, answer: Vector) -> Minimum:
        single = self._convex or self._find_minimum is not None
        return self.best if single else super().minimum_for(answer)

    def _polished(self, x: Vector) -> Vector:
        # Raw columns are beyond L-BFGS-B.
        if self._convex and len(x) <= _local_minimum.LARGEST_HESSIAN:
            return _local_minimum.trust_region(self.exact, self.hessian, x)
        return _local_minimum.descended(self.exact, x, ftol=1e-14, gtol=1e-9)[0]

    def _noise_fingerprint(self, recipe: Callable[[Any], str]) -> str:
        return ""  # its name says all


class Workload(Problem):
    """`exact` gives the objective and its gradient. Its members beyond `Problem` are internal.

    `find_minimum` stands in for the exact method, from any start. The rest is for `Objective`.
    """

    def __init__(
        self,
        exact: Exact,
        sample: Callable[[Vector, Rng], Vector],
        x0: Vector,
        convex: bool = False,
        *,
        find_minimum: Callable[[], Minimum] | None = None,
        **rest: Any,
    ) -> None:
        self.name, self.exact, self.sample, self.convex = None, exact, sample, convex
        self.backend = _Local(exact, sample, np.array(x0, float), convex, find_minimum, **rest)

    @classmethod
    def of(cls, compiled: Compiled, x0: Vector, **rest: Any) -> "Workload":
        def sample(x: Vector, rng: Rng) -> Vector:
            return compiled.noisy(rng)(x)

        return cls(compiled.exact, sample, x0, built_in=compiled, **rest)

    @property
    def best(self) -> Minimum:
        """The minimum that an exact method reaches from x0."""
        return self.backend.best

    def stream(self, seed: int) -> Callable[[Vector], Vector]:
        """The noisy gradient that a run with this seed sees."""
        return self.backend.stream(seed)

    def score(self, x: Vector, evaluations: int, minimum: Minimum | None = None) -> float:
        """f(x) − f* over its statistical limit, tr(H⁻¹Σ)/2N; by default for x's own minimum."""
        with np.errstate(all="ignore"):
            value = self.exact(x)[0]
            if not np.isfinite(value):
                return np.inf
            minimum = minimum or self.backend.minimum_for(x)
        return float((value - minimum.value) * evaluations / minimum.limit)


def finite_sum(
    loss: Callable[[Vector, Vector | slice], tuple[float, Vector]],
    rows: int,
    batch: int,
    x0: Vector,
    *,
    convex: bool = False,
) -> Workload:
    """`loss(x, i)` is the mean over rows i. A sample is the gradient over a random batch."""
    return Workload(
        lambda x: loss(x, slice(None)),
        lambda x, rng: loss(x, rng.integers(rows, size=batch))[1],
        x0,
        convex,
        full_cost=-(-rows // batch),
    )


def compiled_sum(loss: Any, data: Any, rows: int, batch: int, x0: Vector, **rest: Any) -> Workload:
    """The same for a compiled loss, as in `_losses`."""
    compiled = built_in(_over_rows, loss, data=(data, np.arange(rows), batch))
    return Workload.of(compiled, x0, full_cost=-(-rows // batch), **rest)


def _over_rows(loss: Any) -> tuple[Any, Any]:
    @either
    def exact(wanted: int, x: Vector, g: Vector, held: Any) -> float:
        data, every, _ = held
        return loss(x, g, data, every, wanted)

    @either
    def sample(x: Vector, g: Vector, held: Any, rng: Rng) -> None:
        data, every, batch = held
        loss(x, g, data, rng.integers(0, len(every), batch), GRADIENT)

    return exact, sample
