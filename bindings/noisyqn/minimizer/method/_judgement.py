"""How good the averaged answer is, from the samples around it and from the checks at it."""

import functools
import math

import numpy as np

from noisyqn.minimizer.method._averaging import FEWEST_CHECKS, Averaging
from noisyqn.minimizer.method._estimate import Estimate
from noisyqn.minimizer.method._statistics import chance
from noisyqn.minimizer.method._vectors import dot, norm
from qncore.averaging.moments import (
    ACTIVE,
    CHECK,
    CHECK_SQUARES,
    FREE,
    GAINS,
    POINT,
    SQUARES,
    correlation_time,
)
from qncore.base.arrays import EPS

_HELD = 0.6  # the share of directions that may be too flat to hold x
_MARGIN = 1.5  # earlier answers add their own error to the checks
_QUIET = 0.65  # the least noise at the answer, as a share of that on the path
_CORRELATED = 1.5  # chance rarely makes the variance this many times that of successive samples


class Judgement:
    """`found` is the answer and its gradient. `checks` counts the recent samples at the answer."""

    def __init__(self, averaging: Averaging, before: Estimate) -> None:
        self.averaging, self.window = averaging, averaging.window()
        s, v, window = averaging.state, averaging.vectors, self.window
        self.size = max(v[FREE].sum(), 1.0)
        # Offsets against a repeatable error make the samples independent.
        self.time = correlation_time(s) if v[FREE].any() and not len(averaging.jitter) else 1.0
        self.checks = averaging.checks
        self.bend = 0.0  # the part of the variance that does not come from noise
        if not (s["noise"] > 0 and v[FREE].any()):
            # Samples that are all 0 may hide a rare event. Other equal ones have the earlier noise.
            variance = (math.inf if s["zeros"] else before.noise) if v[FREE].any() else 0.0
            self.found = Estimate(window.x, window.g, before.error, before.noise, variance)
            return
        # Samples with a correlation ρ have half squared differences of (1 − ρ) times their
        # variance, and the variance of their mean is (1 + ρ)/(1 − ρ) times the usual one.
        noise, check = s["noise"] / s["noise_terms"], v[CHECK] * v[FREE]
        spread = s["level"] * dot(v[SQUARES], v[FREE])
        if self.checks >= 4 * FEWEST_CHECKS:
            spread = dot(v[CHECK_SQUARES], v[FREE]) - dot(check, check)
        inflation = max(2 * spread / noise - 1, 1.0)
        noise = spread if spread > _CORRELATED * noise else noise
        # A few large terms among many small ones count as few, and as noise in few directions.
        even = s["noise"] ** 2 / s["noise_square"] if 0 < s["noise_square"] < math.inf else 1.0
        directions = min(max(even / max(s["noise_terms"] - even, 1.0), 1.0), self.size)
        freedom = max(min(2 * even, s["noise_terms"]), 1.0)
        # Where the gradient is affine, its mean is its value at the mean point. What the checks
        # find beyond that, and beyond chance, comes from bending.
        variance = noise * inflation / window.samples
        if self.checks >= FEWEST_CHECKS:
            usual = chance(directions) * noise * inflation / self.checks
            self.bend = max(norm(check - window.g * v[FREE]) ** 2 - usual, 0.0)
            variance += self.bend
        shared = 2 * math.sqrt(noise) if before.bias else 0.0  # by nearby points
        self.found = Estimate(
            window.x, window.g, before.error, noise, variance, freedom, directions, shared
        )

    @functools.cached_property
    def doubt(self) -> float:
        """The worst sign against the answer, as a multiple of what is tolerated."""
        window, mean = self.window, self.averaging
        s, v = mean.state, mean.vectors
        # Steps that pull x back to a minimum leave less of a mean gradient than noise alone would.
        signs = [mean.over_chance(window.g, window.samples / self.time) / _HELD]
        if self.checks >= FEWEST_CHECKS and v[FREE].any():
            # Each variable counts by its share of the objective, and against the checks' own noise.
            shares, squares = v[GAINS] * v[FREE] / dot(v[GAINS], v[FREE]), v[CHECK_SQUARES]
            worth = self.checks / math.sqrt(self.time)  # they are further apart than the others
            slope = dot(shares, v[CHECK] ** 2 / np.where(squares > 0, squares, 1)) * worth
            signs.append(slope / (_MARGIN * chance(1 / dot(shares, shares))))
            signs.append(mean.over_chance(v[CHECK], worth) / 2)
            # If the path is much noisier than the answer, so is its mean.
            quiet = dot(shares, squares / v[SQUARES]) / s["level"]
            signs.append(_QUIET / quiet if quiet < _QUIET else 0.0)
        return float(np.nan_to_num(np.max(signs), nan=math.inf))

    def settled(self, evaluations: int) -> bool:
        """Whether the objective at the answer is likely to be near its statistical limit."""
        s, v = self.averaging.state, self.averaging.vectors
        enough = self.window.samples >= max(s["samples"] / 2, evaluations / 3, 30 * self.time)
        # If samples are mostly 0, few checks hold an event, and those have heavy tails.
        activity = dot(v[ACTIVE], v[FREE]) / self.size if v[FREE].any() else 1.0
        return bool(enough and self.checks * activity**2 >= FEWEST_CHECKS and self.doubt < 1)

    @property
    def at_rounding_error(self) -> bool:
        """Whether x has moved by no more than its last digits during the window."""
        path = self.window.blocks[:, POINT]
        return len(path) > 1 and norm(np.ptp(path, axis=0)) <= 100 * EPS * norm(self.window.x)
