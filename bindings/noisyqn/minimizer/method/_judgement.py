"""How good the averaged answer is, from the samples around it and from the checks at it."""

import functools
import math

import numpy as np

from noisyqn._support._checks import Array
from noisyqn.minimizer.method._averaging import Averaging
from noisyqn.minimizer.method._estimate import Estimate
from noisyqn.minimizer.method._statistics import chance, partial_sums, relaxations
from noisyqn.minimizer.method._vectors import ROUNDING, dot, norm


class Judgement:
    """`found` is the answer and its gradient. `checks` counts the recent samples at the answer."""

    def __init__(self, averaging: Averaging, before: Estimate) -> None:
        self.averaging, self.window = averaging, averaging.window()
        parts, t, window = averaging.parts, averaging.tuning, self.window
        s, m, a, free = parts.batches, parts.moments, parts.average, parts.feasible.free
        self.size = max(free.sum(), 1.0)
        # Offsets against a repeatable error make the samples independent.
        self.time = averaging.correlation_time if free.any() and not len(averaging.jitter) else 1.0
        self.checks = averaging.checks
        g, held = averaging.without_reaction(window.g), averaging.held_variance(window)
        # A bound that x keeps touching takes up a mean gradient, which is then no sign of a drift.
        spread = 2 * np.sqrt(parts.metric.variance * m.s["scale"])
        self.open = ~averaging.region.feasible.pressed(window.x, window.g, spread)
        self.bend = 0.0  # the part of the variance that does not come from noise
        if not (s["noise"] > 0 and free.any()):
            # Samples that are all 0 may hide a rare event. Other equal ones have the earlier noise.
            variance = (math.inf if m.s["zeros"] else before.noise) if free.any() else 0.0
            self.found = Estimate(window.x, g, before.error, before.noise, variance + held)
            return
        # Samples with a correlation ρ have half squared differences of (1 − ρ) times their
        # variance, and the variance of their mean is (1 + ρ)/(1 − ρ) times the usual one.
        noise, check = s["noise"] / s["terms"], a.check * free
        spread = m.s["scale"] * dot(m.squares, free)
        if self.checks >= t.fewest_samples / 2:
            spread = dot(a.check_squares, free) - dot(check, check)
        time = max(2 * spread / noise - 1, 1.0)
        noise = spread if spread > t.correlated * noise else noise
        # A few large terms among many small ones count as few, and as noise in few directions.
        even = s["noise"] ** 2 / s["noise_square"] if 0 < s["noise_square"] < math.inf else 1.0
        directions = min(max(even / max(s["terms"] - even, 1.0), 1.0), self.size)
        freedom = max(min(2 * even, s["terms"]), 1.0)
        # Where the gradient is affine, its mean is its value at the mean point. What the checks
        # find beyond that, and beyond chance, comes from bending.
        variance = noise * time / window.samples
        if self.checks >= t.fewest_checks:
            usual = chance(directions) * noise * time / self.checks
            self.bend = max(norm(check - window.g * free) ** 2 - usual, 0.0)
        # If x wanders along a valley, which takes a second variable, the gradient may bend by as
        # much as the checks cannot see.
        excess = max(self.inflation - t.settled_inflation / 2, 0.0) * (1 - 1 / self.size)
        unseen = min(excess / window.samples, 1 / max(self.checks, 1.0))
        variance += self.bend
        caution = 1 + noise * time * unseen / variance
        noise, variance = (averaging.share_along_face * v for v in (noise, variance))
        shared = 2 * math.sqrt(noise) if before.bias else 0.0  # by nearby points
        self.found = Estimate(
            window.x, g, before.error, noise, variance + held, freedom, directions, shared, caution
        )

    @functools.cached_property
    def deviations(self) -> Array:
        """Of each block's point from their mean. They are 0 for a variable that has not moved."""
        changes = self.window.points - self.window.points[-1]
        return changes - self.window.counts @ changes / self.window.samples

    @functools.cached_property
    def inflation(self) -> float:
        """A factor for variances, which is near 1 once x has returned to the minimiser many times.

        If it has not, the gradients add up as noise alone would, the path is like a random walk,
        or the window is a small part of the run.
        """
        mean, window, t = self.averaging, self.window, self.averaging.tuning
        moved = self.deviations.any(axis=0)
        if not moved.any():
            return 1.0
        gradients = mean.metric.whiten(mean.parts, window.gradients * self.open)
        sums = partial_sums(gradients, window.counts)
        drift = 2 * np.vdot(sums, sums) * window.samples / self.size / self.time  # 1 for noise
        samples = mean.parts.moments.s["samples"]
        if mean.metric.first_gain == math.inf:  # a guessed gain is too low until it has widened
            drift *= 1 + t.widening_delay / samples
        returns = np.median(relaxations(self.deviations[:, moved]))
        left_out = samples / window.samples - 1
        cancelling = t.cancelling / (returns * drift)  # as the errors of an epoch do
        signs = np.array([drift / t.some_drift, t.few_returns / returns, cancelling, left_out]) ** 4
        return float(np.nan_to_num(1 + signs.sum(), nan=math.inf))

    @property
    def checks_agree(self) -> bool:
        """Whether the mean of the checks is within chance, whitened and variable by variable."""
        mean, parts = self.averaging, self.averaging.parts
        free, squares = parts.feasible.free, parts.average.check_squares
        if not free.any():
            return True
        check = parts.average.check * self.open
        worth = self.checks / math.sqrt(self.time)  # they are further apart than the others
        # Each variable counts by its share of the objective, and against the checks' own noise.
        shares = parts.metric.gains * free / dot(parts.metric.gains, free)
        slope = dot(shares, check**2 / np.where(squares > 0, squares, 1)) * worth
        over_chance = slope / chance(1 / dot(shares, shares)), mean.over_chance(check, worth)
        return bool(np.max(over_chance) < mean.tuning.check_margin)

    def settled(self, evaluations: int) -> bool:
        """Whether the objective at the answer is likely to be near its statistical limit."""
        parts, t = self.averaging.parts, self.averaging.tuning
        m, free = parts.moments, parts.feasible.free
        enough = self.window.samples >= max(
            m.s["samples"] / 2, evaluations / 3, t.fewest_samples * self.time
        )
        # If samples are mostly 0, few checks hold an event, and those have heavy tails.
        activity = dot(m.active, free) / self.size if free.any() else 1.0
        checked = self.checks * activity**2 >= t.fewest_checks
        held = self.inflation < t.settled_inflation
        return bool(enough and checked and held and self.checks_agree)

    @property
    def at_rounding_error(self) -> bool:
        """Whether x has moved by no more than its last digits during the window."""
        path = self.window.points
        return len(path) > 1 and norm(np.ptp(path, axis=0)) <= ROUNDING * norm(self.window.x)
