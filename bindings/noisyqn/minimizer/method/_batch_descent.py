"""The descent when each round has many samples of one point, and rounds are few.

Their covariance Σ shapes the first matrix of L-BFGS, and gives each pair a known error. A trial is
taken as a step unless it overshoots, since a new direction is worth more than a longer search.
"""

import math
from collections.abc import Callable

import numpy as np

from noisyqn._support._checks import Array
from noisyqn.minimizer.method._covariance import Covariance, Root
from noisyqn.minimizer.method._descent import Descent
from noisyqn.minimizer.method._estimate import Estimate
from noisyqn.minimizer.method._metric import is_dense
from noisyqn.minimizer.method._region import Region
from noisyqn.minimizer.method._tuning import Tuning
from noisyqn.minimizer.method._vectors import dot, norm


class BatchDescent(Descent):
    """It is the plain descent for as long as the samples of a round are equal."""

    def __init__(self, region: Region, t: Tuning, at: Estimate, memory: int, batch: int) -> None:
        super().__init__(region, t, at, memory, batch)
        n = len(at.x)
        self.covariance = Covariance(n, dense=is_dense(n, memory))
        self.levels = np.zeros(memory)  # of the noise, where each pair began
        self.unclear = 0  # steps in a row whose change of gradient was lost in its noise
        self.best = np.zeros(n)  # the least gradient so far

    def begin(self, samples: Array) -> None:
        """Take the first round's samples."""
        if len(samples):
            self._measure(self.at.x, self._winsorised(samples))

    def tell(self, samples: Array) -> None:
        x, at, t, unit = self.points[0], self.at, self.tuning, self.region.unit
        if not self.covariance.freedom:  # this round may be the first to show noise
            self.covariance.add(t, samples * unit)
        if not self.covariance.freedom:
            return super().tell(samples)
        samples, s = self._winsorised(samples), (x - at.x) / unit
        slope, level = self._slope(x, samples.mean(axis=0)), self.covariance.level
        error = norm(self.root().whiten_step(s)) / math.sqrt(len(samples))
        if not slope <= 1 + error / abs(dot(self.gradient, s)):  # on a quadratic, f has risen
            return self._retry(slope, 2.0)
        before, earlier = at.g, self.gradient
        self._measure(x, samples)
        root, y = self.root(), self.region.feasible.on_face(x, s, (at.g - before) * unit)
        # The curvature along s, in standard errors of two means.
        curvature = dot(s, y) / norm(root.whiten_step(s)) * math.sqrt(len(samples) / 2)
        self._learn(s, y, level, clear=curvature > t.clear_curvature)
        # The reach grows fast while the gradient changes by little more than its noise.
        excess = norm(root.whiten(y)) ** 2 - 2 * len(s) / len(samples)
        growth = norm(root.whiten(earlier)) / np.sqrt(max(excess, 0))
        # Where f is concave, no pair limits the next step, and it might jump a ridge.
        growth = max(t.bent * growth / 2, 1) if curvature < -t.clear_curvature else max(2, growth)
        most = 1 if self.search.trials else t.growth if self.steps else t.first_growth
        self.reach = norm(s) * min(most, growth)
        if not self.steps or norm(root.whiten(self.gradient)) < norm(root.whiten(self.best)):
            self.best, self.idle = self.gradient, 0
        elif slope > -t.wolfe:
            self.idle += 1 + self.search.trials
        self.steps += 1
        self._aim()

    def root(self) -> Root:
        return self.covariance.root(self.gradient != 0)

    def inverse(self, root: Root) -> Callable[[Array], Array]:
        """g ↦ −W g, where W₀ is the sum of two matrices that each have their own scale.

        Σ⁻¹ suits a likelihood near its minimum. Far from it, noise grows with the gradient, and Σ⁻¹
        would hold back the very direction that matters. Adam's diagonal does not.
        """
        t, g = self.tuning, self.gradient
        error = self.at.error * self.region.unit / (2 * math.sqrt(self.batch))

        def scale(shape: Callable[[Array], Array]) -> float:
            """It grows while steps are too short to show curvature, but never beyond the reach."""
            most = self.reach / max(norm(shape(g)), norm(shape(error)))
            return min(np.exp2(self.unclear) * self.curvature.scale_for(shape), most)

        full = t.covariance_weight * scale(root.solve)
        diagonal = t.diagonal_weight * scale(lambda v: v * root.weights) * root.weights
        return lambda v: self.curvature.step(v, lambda q: full * root.solve(q) + diagonal * q)

    def _direction(self, g: Array) -> Array | None:
        if not self.covariance.freedom:
            return super()._direction(g)
        root, t = self.root(), self.tuning
        lost = norm(root.whiten(g)) ** 2 < t.signal**2 * np.count_nonzero(g) / self.batch
        if (lost and self.curvature.count and not self.unclear) or self.idle > t.idle_rounds:
            return None
        if not self.reach:
            self.reach = 1.0
            p = self.inverse(root)(g)
            self.reach = self.region.first_step(t) * norm(p) / np.abs(p).max()
        return self.inverse(root)(g)

    def _measure(self, x: Array, samples: Array) -> None:
        self.at.measure(x, samples)
        self.covariance.add(self.tuning, samples * self.region.unit)

    def _winsorised(self, samples: Array) -> Array:
        """One spike would hide the gradient in its noise."""
        centre = np.median(samples, axis=0)
        variances = self.covariance.variances
        weights = np.where(variances > 0, variances, variances.mean() or 1.0) ** -0.5
        sizes = np.linalg.norm((samples - centre) * (self.region.unit * weights), axis=1)
        most = self.tuning.spike * np.median(sizes) or math.inf
        shares = (most / sizes)[:, None]
        return np.where(shares < 1, centre + shares * (samples - centre), samples)

    def _learn(self, s: Array, y: Array, level: float, *, clear: bool) -> None:
        """Keep a pair that is `clear` of its error. `level` is that of the noise where it began."""
        curvature = self.curvature
        self.unclear += 1
        if clear:
            self.levels[curvature.count % len(self.levels)], self.unclear = level, 0
            curvature.add(s, y)
        # Where the noise has another size, the curvature probably has too.
        curvature.forget(np.abs(self.levels - self.covariance.level) > self.tuning.stale)
