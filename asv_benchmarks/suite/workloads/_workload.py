"""A noisy gradient whose exact objective is known, and the score of an answer to it."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import scipy.optimize

import noisyqn as nq

Vector = np.ndarray
Rng = np.random.Generator
Exact = Callable[[Vector], tuple[float, Vector]]

_DRAWS = 2000  # for the covariance of one sample
_SYMMETRY = 1e-7  # a scaled curvature below this share of the largest belongs to a symmetry


@dataclass(frozen=True)
class Minimum:
    x: Vector
    value: float
    one_sample_limit: float  # tr(H⁻¹Σ)/2


@dataclass(frozen=True)
class Workload:
    exact: Exact  # the objective and its gradient
    sample: Callable[[Vector, Rng], Vector]
    x0: Vector
    convex: bool = False
    _minima: list[Minimum] = field(default_factory=list)

    def gradient(self, seed: int) -> Callable[[Vector], Vector]:
        rng = np.random.default_rng(seed)
        return lambda x: self.sample(x, rng)

    def minimize(self, seed: int, evaluations: int) -> nq.MinimizeResult:
        with np.errstate(all="ignore"):
            return nq.minimize(self.gradient(seed), self.x0, max_evals=evaluations)

    def hessian(self, x: Vector) -> Vector:
        """By central differences, each over a length that suits its own coordinate."""

        def differences(lengths: Vector) -> Vector:
            rows = [self.exact(x + h)[1] - self.exact(x - h)[1] for h in np.diag(lengths)]
            return np.array(rows) / (2 * lengths[:, None])

        H = differences(np.full(len(x), 1e-7))
        H = differences(1e-5 / np.sqrt(np.maximum(np.diag(H), 1e-2)))
        return (H + H.T) / 2

    @functools.cached_property
    def best(self) -> Minimum:
        """The minimum that an exact method reaches from x0."""
        return self._minimum(self._polished(self.x0))

    def minimum_near(self, x: Vector) -> Minimum:
        """The local minimum that an exact method reaches from x."""
        best = self.best  # first, so that the others are compared with it
        return best if self.convex else self._minimum(self._polished(x))

    def score(self, x: Vector, evaluations: int, minimum: Minimum | None = None) -> float:
        """f(x) − f* over its statistical limit, tr(H⁻¹Σ)/2N; by default for x's own minimum."""
        with np.errstate(all="ignore"):
            value = self.exact(x)[0]
            if not np.isfinite(value):
                return np.inf
            minimum = minimum or self.minimum_near(x)
        # A minimum that is nearly singular has a huge limit, which would flatter any answer.
        limit = min(minimum.one_sample_limit, self.best.one_sample_limit)
        return float((value - minimum.value) * evaluations / limit)

    def _polished(self, x: Vector) -> Vector:
        options = {"maxiter": 3000, "maxfun": 3000, "ftol": 1e-14, "gtol": 1e-9, "maxcor": 50}
        with np.errstate(all="ignore"):
            if self.convex:  # raw columns are beyond L-BFGS-B
                how = {"method": "trust-exact", "hess": self.hessian, "options": {"gtol": 1e-8}}
            else:
                how = {"method": "L-BFGS-B", "options": options}
            value = np.inf
            for _ in range(10):  # L-BFGS-B gives up after an overflow
                found = scipy.optimize.minimize(self.exact, x, jac=True, **how)
                if self.convex or not found.fun < value - 1e-10 * abs(found.fun):
                    break
                x, value = found.x, found.fun
            return found.x

    def _minimum(self, x: Vector) -> Minimum:
        value = self.exact(x)[0]
        for known in self._minima:
            if abs(known.value - value) < 1e-6 * self._minima[0].one_sample_limit:
                return Minimum(x, value, known.one_sample_limit)
        H, sample = self.hessian(x), self.gradient(12345)
        scale = np.sqrt(np.maximum(np.diag(H), 1e-10 * min(np.diag(H).max(), 1e4)))
        curvatures, axes = np.linalg.eigh(H / np.outer(scale, scale))
        kept = curvatures > (0 if self.convex else _SYMMETRY * curvatures[-1])
        noise = np.array([sample(x) for _ in range(_DRAWS)]) / scale @ axes[:, kept]
        self._minima.append(Minimum(x, value, np.sum(noise.var(axis=0) / curvatures[kept]) / 2))
        return self._minima[-1]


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
    )
