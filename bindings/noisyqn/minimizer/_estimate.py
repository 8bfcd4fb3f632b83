"""What a run knows: a point, the gradient there, and how far that gradient can be trusted."""

import math
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from noisyqn._support._checks import Array
from noisyqn.minimizer._gradient import Batch
from noisyqn.minimizer._vectors import dot

_DECAY = 0.02  # of the running noise statistics, for each batch, once fifty are in


@dataclass
class Estimate:
    x: Array
    g: Array
    variance: float = math.inf  # the expected squared norm of the error in g
    noise: float = 0.0  # ε² of one draw
    _overlap: float = 0.0  # the mean of (e₁ᵀe₂)² over independent draws of the noise: tr Σ²
    _batches: int = 0
    _freedom: float = 0.0  # how many draws the noise level rests on
    _errors: deque[Array] = field(default_factory=lambda: deque(maxlen=12))  # recent draws of it

    def reset(self, x: Array, batch: Batch) -> None:
        """Start afresh from one batch."""
        if batch.count > 1:
            self._forget_noise()
            self._listen(batch)
        self.x, self.g, self.variance = x, batch.mean, self.noise / batch.count

    def _forget_noise(self) -> None:
        self._batches, self._freedom = 0, 0.0
        self._errors.clear()

    def blend(self, x: Array, batch: Batch, weight: float) -> None:
        """Average in a batch from x. Where g is affine, g at the mean point is the mean g."""
        self.x = self.x + weight * (x - self.x)
        self.g = self.g + weight * (batch.mean - self.g)
        self.variance = (1 - weight) ** 2 * self.variance + weight**2 * batch.variance / batch.count
        self._listen(batch)

    def _listen(self, batch: Batch) -> None:
        """Follow the noise level: slowly, unless it has plainly collapsed."""
        if batch.variance < 0.01 * self.noise and batch.count > 3:
            self._forget_noise()
        self._errors.extend(batch.errors)
        self._batches += 1
        self._freedom += batch.count - 1
        share = max((batch.count - 1) / max(self._freedom, 1), _DECAY)
        self.noise += share * (batch.variance - self.noise)
        overlap = self.noise**2
        if len(batch.errors) == 2:
            overlap = dot(batch.errors[0], batch.errors[1]) ** 2
        self._overlap += max(1 / self._batches, _DECAY) * (overlap - self._overlap)

    def noise_along(self, v: Array) -> float:
        """The variance of vᵀe for one draw e of the noise."""
        even = self.noise * dot(v, v) / v.size  # counts as one more draw
        return float((even + sum(dot(e, v) ** 2 for e in self._errors)) / (1 + len(self._errors)))

    @property
    def residual(self) -> float:
        return dot(self.g, self.g)

    @property
    def norm(self) -> float:
        """The likely norm of the true gradient."""
        return math.sqrt(self.residual + self.variance)

    def quantile(self, confidence: float) -> float:
        """Of the squared norm of an error, in units of its mean. It is nearly a scaled χ²."""
        from scipy.special import fdtri

        directions = 1.0  # the widest case, until enough is known; half the estimate after that
        if self._batches >= 20 and self._overlap > 0:
            directions = float(np.clip(self.noise**2 / self._overlap / 2, 1, self.x.size))
        return float(fdtri(directions, max(self._freedom, 1), confidence))

    def is_clear(self, confidence: float) -> bool:
        """Whether g is more than its own error."""
        return self.residual > self.quantile(confidence) * self.variance

    def bound(self, confidence: float) -> float:
        """With this confidence, the true gradient's norm is no larger."""
        return math.sqrt(self.residual) + math.sqrt(self.variance * self.quantile(confidence))
