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
from noisyqn.minimizer.method._vectors import ROUNDING, finite, norm
from qncore.base.arrays import EPS

_ORDER = 4  # of the differences
_WEIGHTS = np.diff(np.eye(_ORDER + 1), _ORDER)[:, 0] / math.sqrt(math.comb(2 * _ORDER, _ORDER))
_RATIO = 10.0  # of one spacing to the next
_WIDEST = 0.0137  # it is not round, lest the points meet a grid
_LEAST = 1e-5  # of x, for the line that they are spaced along
_LADDER = _WIDEST / _RATIO ** np.arange(math.log(_WIDEST / ROUNDING, _RATIO) - 2)
_SPACINGS = np.r_[_LADDER[2], _LADDER]  # the first alone clears most smooth gradients


class Audit:
    """It has no `points` once it is over. Any noise that it found is then in the estimate."""

    def __init__(
        self, region: Region, t: Tuning, at: Estimate, largest: Array, harmless: float
    ) -> None:
        """`largest` is the largest gradient so far under its point: a rare event, if any is."""
        self.region, self.tuning, self.at, self.harmless = region, t, at, harmless
        self.rung = -1  # of the spacings, while they are being tried
        self.previous, self.spacing = math.inf, 0.0
        self.variation = 0.0  # by how much the gradient changes along `line`
        self.jitter = at.x[:0]  # the spacing at which a repeatable error is independent
        self.error = np.zeros_like(at.x)  # a draw of that error
        self.failed = self.confirming = False
        self.again = np.array([[at.x, largest[0]], [at.g, largest[1]]])  # points, and their samples
        self.line = self._line(region.careful_step(t))
        self.points = self.again[0]

    @property
    def rounding(self) -> float:
        """The gradient norm that rounding x alone can explain."""
        return ROUNDING * self.variation * max(1.0, norm(self.at.x) / (norm(self.line) or 1.0))

    @property
    def excused(self) -> float:
        """The gradient norm that may pass for rounding error at the answer."""
        # At x = 0 the line's length is a guess, and the variables may be far smaller than that.
        tiny = not self.at.x.any() and norm(self.at.g) < EPS**2 * self.variation
        return 0.0 if tiny else self.rounding

    def tell(self, samples: Array, repeats: int, batch: int) -> None:
        """Take a sample for each of `points`, and then any more of them in turn.

        So many more `repeats` of x would rule out rare events.
        """
        if not 0 <= self.rung < len(_SPACINGS):
            self._compare(samples, self.again[1])
        else:
            first = samples[:_ORDER]
            for row in range(_ORDER, len(samples)):
                if not finite(first[row % _ORDER]):
                    first[row % _ORDER] = samples[row]
            self._compare(samples, first)
            if not self.at.noise:
                self._difference(first)
        if self.at.noise or self.failed:
            self.points = self.points[:0]
        elif self.rung < len(_SPACINGS):
            steps = np.outer(np.arange(_ORDER) + 1, _SPACINGS[self.rung] * self.line)
            self.points = self.region.feasible.project(self.at.x + steps)
        elif self.spacing and self.confirming:
            self.jitter, at = self.spacing * np.abs(self.line), self.at
            at.error, at.noise = self.error, float(self.error @ self.error)
            at.move(at.x, at.g)
            self.points = self.points[:0]
        else:
            self.confirming = True
            if not self.spacing:  # or else the rough points come again, for they may be rare events
                count = max(min(repeats, batch if batch > 1 else 2 * _ORDER), 0)
                self.again = np.repeat([[self.at.x], [self.at.g]], count, axis=1)
            self.points = self.again[0]

    def _line(self, first_step: float) -> Array:
        """A direction whose size in each coordinate is one that the run has found to suit it."""
        x, region, unit = self.at.x, self.region, self.region.unit
        signs = np.random.default_rng(0).choice([-1.0, 1.0], len(x))
        size = np.maximum(abs(x - region.x0), np.minimum(abs(x), unit) / _RATIO + _LEAST * abs(x))
        widest = _ORDER * _WIDEST
        step = region.feasible.inward(
            x, widest * signs * (size if size.any() else first_step * unit)
        )
        return step * min(1.0, region.share_within_cap(step)) / widest

    def _compare(self, samples: Array, earlier: Array) -> None:
        at, changes = self.at, samples - np.resize(earlier, samples.shape)
        good = np.isfinite(changes).all(axis=1)
        self.failed, self.rung = self.rung < 0 and not good.any(), max(self.rung, 0)
        if changes[good].any():
            g, at.bias = at.g, 0.0
            at.measure(at.x, np.vstack([np.zeros_like(g), changes[good]]))
            at.move(at.x, g)

    def _difference(self, samples: Array) -> None:
        spacing, self.rung = _SPACINGS[self.rung], self.rung + 1
        error = _WEIGHTS[1:] @ (samples - self.at.g)
        rough, trend = float(norm(error)), float(norm(samples[-1] - self.at.g))
        if (samples == samples[0]).all():  # finer than the gradient's grid, even if x is on an edge
            rough = 0.0
        over = False
        if rough > self.previous * self.tuning.rough:
            self.spacing, self.error = _RATIO * spacing, error
            self.again = np.array([self.points, samples])
        elif self.spacing:
            over, self.at.bias = True, self.previous  # nearby points share this error
        elif math.isfinite(trend):
            self.variation = trend / (_ORDER * spacing)
            over = rough <= max(self.harmless, self.rounding) and (trend > 0 or self.rung > 1)
            # On a scale where the function itself bends, level differences prove nothing.
            straight = rough < trend / _ORDER or self.harmless < 0
            self.previous = rough if straight and self.rung > 1 else math.inf
        if over:
            self.rung = len(_SPACINGS)
