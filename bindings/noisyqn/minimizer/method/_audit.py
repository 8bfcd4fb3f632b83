"""Test a gradient that has so far looked exact, before anything is claimed of it.

Random error shows when a point is sampled again. Repeatable error, where the same x gives the same
wrong gradient, shows in differences between nearby points: a smooth function's fourth difference
falls ten thousandfold when the spacing shrinks tenfold, while that of noise stays level.
"""

import math

import numpy as np

from noisyqn._support._checks import Array
from noisyqn.minimizer.method._estimate import Estimate
from noisyqn.minimizer.method._region import Region
from noisyqn.minimizer.method._tuning import Tuning
from noisyqn.minimizer.method._vectors import finite, norm

_ROUNDING = 100 * float(np.finfo(float).eps)
# At x = 0 the line's length is a guess. A gradient this far below its change along the line is no
# rounding error, but belongs to variables that are much smaller than the guess.
_TINY = 1e-60
_FOURTH = np.array([1.0, -4.0, 6.0, -4.0, 1.0]) / math.sqrt(70)  # of unit norm
# The first spacing alone clears most smooth gradients. They are not round, lest they meet a grid.
_SPACINGS = np.r_[3.7e-4, 1.37 * 10.0 ** -np.arange(2, 12)]
_AT_ONCE = 8


class Audit:
    """It has no `points` once it is over. Any noise that it found is then in the estimate."""

    def __init__(
        self, region: Region, t: Tuning, at: Estimate, largest: Array, harmless: float, repeats: int
    ) -> None:
        """`largest` is the largest gradient so far under its point: a rare event, if any is."""
        self.region, self.at = region, at
        self.harmless, self.repeats = harmless, repeats
        self.rung = -1  # of the spacings, while they are being tried
        self.previous, self.spacing = math.inf, 0.0
        self.variation = 0.0  # by how much the gradient changes along `line`
        self.jitter = at.x[:0]  # the spacing at which a repeatable error is independent
        self.error = np.zeros_like(at.x)  # a draw of that error
        self.failed = False
        self.again = np.array([[at.x, largest[0]], [at.g, largest[1]]])  # points, and their samples
        self.line = self._line(region.first_step(t))
        self.points = self.again[0]

    @property
    def rounding(self) -> float:
        """The gradient norm that rounding x alone can explain."""
        return _ROUNDING * self.variation * max(1.0, norm(self.at.x) / (norm(self.line) or 1.0))

    @property
    def excused(self) -> float:
        """The gradient norm that may pass for rounding error at the answer."""
        tiny = not self.at.x.any() and norm(self.at.g) < _TINY * self.variation
        return 0.0 if tiny else self.rounding

    def tell(self, samples: Array) -> None:
        """Take a sample for each of `points`, and then any more of them in turn."""
        if 0 <= self.rung < len(_SPACINGS):
            for row in range(len(samples) - 1, len(self.points) - 1, -1):
                if finite(samples[row]):  # it stands in for one that failed
                    samples[row % len(self.points)] = samples[row]
            self._difference(samples[: len(self.points)])
        else:
            self._compare(samples)
        if self.at.noise or self.failed:
            self.points = self.points[:0]
        elif self.rung < len(_SPACINGS):
            steps = np.outer([1, 2, 3, 4], _SPACINGS[self.rung] * self.line)
            self.points = self.region.feasible.project(self.at.x + steps)
        else:
            if not self.spacing:  # or else the rough points come again, for they may be rare events
                count = max(min(self.repeats, _AT_ONCE), 0)
                self.again = np.repeat([[self.at.x], [self.at.g]], count, axis=1)
                self.repeats -= count
            self.points = self.again[0]

    def _line(self, first_step: float) -> Array:
        """A direction whose size in each coordinate is one that the run has found to suit it."""
        x, region, unit = self.at.x, self.region, self.region.unit
        signs = np.random.default_rng(0).choice([-1.0, 1.0], len(x))
        size = np.maximum(abs(x - region.x0), np.minimum(abs(x), unit) / 10 + 1e-5 * abs(x))
        widest = 4 * _SPACINGS.max()
        step = region.feasible.inward(
            x, widest * signs * (size if size.any() else first_step * unit)
        )
        return step * min(1.0, region.share_within_cap(step)) / widest

    def _compare(self, samples: Array) -> None:
        at, changes = self.at, samples - np.resize(self.again[1], samples.shape)
        good = np.isfinite(changes).all(axis=1)
        self.failed, self.rung = self.rung < 0 and not good.any(), max(self.rung, 0)
        if changes[good].any():
            g, at.bias = at.g, 0.0
            at.measure(at.x, np.vstack([np.zeros_like(g), changes[good]]))
            at.move(at.x, g)
        elif self.spacing:
            self.jitter = self.spacing * np.abs(self.line)
            at.error, at.noise = self.error, float(self.error @ self.error)
            at.move(at.x, at.g)

    def _difference(self, samples: Array) -> None:
        spacing, self.rung = _SPACINGS[self.rung], self.rung + 1
        error = _FOURTH[1:] @ (samples - self.at.g)
        rough, trend = float(norm(error)), float(norm(samples[3] - self.at.g))
        if (samples == samples[0]).all():  # finer than the gradient's grid, even if x is on an edge
            rough = 0.0
        over = False
        if rough > self.previous / 5:
            self.spacing, self.error = 10 * spacing, error
            self.again = np.array([self.points, samples])
        elif self.spacing:
            over, self.at.bias = True, self.previous  # nearby points share this error
        elif math.isfinite(trend):
            self.variation = trend / (4 * spacing)
            over = rough <= max(self.harmless, self.rounding) and (trend > 0 or self.rung > 1)
            # On a scale where the function itself bends, level differences prove nothing.
            straight = rough < trend / 4 or self.harmless < 0
            self.previous = rough if straight and self.rung > 1 else math.inf
        if over:
            self.rung = len(_SPACINGS)
