"""Down to the statistical limit, once single samples no longer show the way.

The estimate is a weighted mean of points and of the gradients sampled there. Its error falls as
ε/√N wherever the points are, so they are chosen to steer the mean gradient to zero: to move the
mean point by d, a batch of weight w is sampled at d/w. Where W is too poor for such steering,
steps on probed curvature repair the estimate and W together. Audits catch a mean that the
function's bending has biased.
"""

import math
from collections.abc import Iterator

import numpy as np

from noisyqn._support._checks import Array
from noisyqn.minimizer._curvature import Curvature
from noisyqn.minimizer._descent import descend
from noisyqn.minimizer._estimate import Estimate
from noisyqn.minimizer._gradient import Batch, Gradient, Stop
from noisyqn.minimizer._probes import GOOD, USABLE, Probe, Prober
from noisyqn.minimizer._vectors import dot, length_scale, norm
from qncore.status import Status

# The squared mean gradient, in units of its own variance.
_SETTLED = 0.08  # adds 4% to the true gradient's norm
_NEEDS_REPAIR = 0.5
_STILL_MOVING = 4.0  # beyond this, old samples lose their weight
_NEAR_THE_END = 10.0

_CLEAR_AGAIN = 25.0  # ‖g‖²/ε² at which plain descent takes over again
_SURE = 0.9999  # the confidence of tests that are repeated many times
_FORGETTING = 0.2  # sample k weighs k^0.2, which costs 1.5% in accuracy
_BURN_IN = 1 / 12  # of the budget; dropped unless the function has proved straight
_BIAS = 0.2  # that bending may add to the mean gradient, as a share of its standard error
_STEPS_BETWEEN_AUDITS = 12
_AUDIT_SHARE = 0.25  # of the newest audit in their running mean
_GAINS = 1.5, 3.0  # the least that bending may force, and the least otherwise
_MOST_DAMPING = 4.0


class Averager:
    def __init__(
        self, gradient: Gradient, estimate: Estimate, W: Curvature, horizon: float
    ) -> None:
        self.gradient, self.estimate, self.W, self.horizon = gradient, estimate, W, horizon
        self._prober = Prober(gradient, W, horizon)
        self._probed = 0  # evaluations spent on repairs
        self._bending, self._straight, self._length = 0.0, False, 0.0  # of the last probe
        self._size = length_scale(estimate.x)  # the largest x that a clear gradient has led to
        self._damping = 0.5  # the mean point moves at most this many steps −W g at once
        self._start_over()

    def _start_over(self) -> None:
        self._doubt = self.estimate.variance  # the variance that sets weights; it forgets the past
        self._gain = _GAINS[1]  # samples are taken this many steps −W g from the mean point
        self._gap, self._gap_variance = np.zeros_like(self.estimate.g), 0.0

    def steps(self) -> Iterator[None]:
        """Yield after each step, until the budget is spent."""
        estimate, gradient = self.estimate, self.gradient
        if math.isnan(self.W.scale):
            self.W.scale = self._size / math.sqrt(estimate.residual + estimate.noise)
        burnt_in = gradient.used > _BURN_IN * gradient.budget
        while True:
            stale = not burnt_in and gradient.used > _BURN_IN * gradient.budget
            burnt_in |= stale
            self.audit(discard=stale and not self._straight)
            yield
            if count := self._descent_count(stuck=burnt_in and not self._straight):
                yield from descend(gradient, estimate, self.W, self.horizon, count)
                self._start_over()
            lagging = estimate.residual > _NEEDS_REPAIR * self._doubt
            if (lagging and 2 * self._probed < gradient.used) or self._probed == 0:
                yield from self._repair()
            for _ in range(_STEPS_BETWEEN_AUDITS):
                if not self._steer():
                    break
                yield

    def _descent_count(self, *, stuck: bool) -> int:
        """The batch size with which line searches should take over again, or 0.

        They do when single samples are clear, and on large batches in a curved valley, where
        steering leaves a clear gradient behind.
        """
        estimate, gradient = self.estimate, self.gradient
        if estimate.residual > _CLEAR_AGAIN * estimate.noise:
            return 2
        if not (stuck and estimate.is_clear(_SURE)):
            return 0
        count = max(2 * _CLEAR_AGAIN * estimate.noise / estimate.residual, gradient.used / 30)
        return math.ceil(count) if count < gradient.left / 10 else 0

    def _count(self, factor: float) -> int:
        """Batches grow as √N, and the last one takes what is left."""
        count = max(4, round(factor * math.sqrt(self.gradient.used)))
        affordable = self.gradient.left // self.gradient.cost
        return affordable if 2 <= affordable < count + 2 else count

    def _weight(self, count: int) -> float:
        spread = self.estimate.noise / count
        return self._doubt / (self._doubt + spread) if spread else 1.0

    def _blend(self, x: Array, batch: Batch, weight: float) -> None:
        self.estimate.blend(x, batch, weight)
        self._doubt *= (1 - weight) * (1 + _FORGETTING * weight)
        self._doubt = max(self._doubt, self.estimate.variance)

    def audit(self, *, discard: bool = False) -> None:
        """Sample at the mean point itself, and start over if the mean gradient disagrees."""
        estimate = self.estimate
        batch = self.gradient.sure_batch(estimate.x, self._count(1.0))
        gap = batch.mean - estimate.g
        spread = max(batch.variance, estimate.noise) / batch.count
        self._gap += _AUDIT_SHARE * (gap - self._gap)
        self._gap_variance = (1 - _AUDIT_SHARE) ** 2 * self._gap_variance + _AUDIT_SHARE**2 * spread
        limit = estimate.quantile(_SURE)
        sudden = dot(gap, gap) > limit * (spread + self._doubt)
        biased = sudden or dot(self._gap, self._gap) > limit * (self._gap_variance + self._doubt)
        if biased or discard:
            estimate.reset(estimate.x, batch)
            self._bending *= 4 if biased else 1
            self._start_over()
        else:
            self._blend(estimate.x, batch, self._weight(batch.count))

    def _steer(self) -> bool:
        """Average in one batch, unless that would make things worse."""
        estimate, count = self.estimate, self._count(0.5)
        self._doubt = max(self._doubt, estimate.residual / _STILL_MOVING)
        weight, p = self._weight(count), self.W.step(estimate.g)
        energy = -dot(estimate.g, p)
        if not (energy > 0 and weight > 0):
            return False
        # Samples off the mean point bias the mean gradient wherever the function bends.
        unbiased = np.sqrt(_BIAS * math.sqrt(self._doubt) / (self._bending * energy))
        gain = min(self._gain, max(_GAINS[0], unbiased), self._damping / weight)
        if not self._straight:
            radius = max(norm(estimate.x) / 3, self._length / 8)
            gain = min(gain, radius / norm(p))
        batch = self.gradient.batch(estimate.x + gain * p, count)
        g = estimate.g + weight * (batch.mean - estimate.g)
        chance = weight**2 * (max(batch.variance, estimate.noise) / count + self._doubt)
        if not (
            batch.finite and dot(g, g) <= 1.5 * max(estimate.residual, self._doubt / 2) + 4 * chance
        ):
            self._damping = weight * gain / 3
            return False
        # The share of the way to the line's minimum that this step takes the mean point.
        reach = 1 + dot(g, p) / energy
        blur = weight * math.sqrt(estimate.noise_along(p) / count) / energy
        if reach - blur > 1:
            self._damping = 0.7 * weight * gain
        elif self._damping < max(1, 2 * weight * gain):
            self._damping = min(
                _MOST_DAMPING, self._damping * (1.5 if reach + blur < 0.25 else 1.1)
            )
        self._blend(estimate.x + gain * p, batch, weight)
        lagging = estimate.residual > _SETTLED * self._doubt
        self._gain = max(_GAINS[1], gain * 1.2 if lagging else gain / 1.1)
        return True

    def _repair(self) -> Iterator[None]:
        """BFGS on probes, with the mean gradient carried along in place of new samples."""
        estimate, gradient = self.estimate, self.gradient
        allowance = gradient.used + min(max(gradient.used, 100), gradient.left // 3)
        # These steps lower f but not always ‖g‖, so near the end the best point is kept.
        keep_best = estimate.residual < _NEAR_THE_END * self._doubt
        best = estimate.norm, estimate.x, estimate.g, estimate.variance
        while gradient.used < allowance and estimate.residual > 0:
            before, p = gradient.used, self.W.step(estimate.g)
            probe = self._prober.along(estimate, p, -dot(estimate.g, p))
            self._probed += gradient.used - before
            self._bending, self._straight = probe.bending, probe.error < GOOD and not probe.bent
            self._length = norm(probe.s)
            if probe.error > USABLE:
                self._probed += 2 * (gradient.used - before)  # wait longer after a failure
                if self.W.count == 0 and probe.visible:
                    self.W.rescale(probe.s, probe.y)
                break
            self._follow(probe)
            if estimate.norm < best[0]:
                best = estimate.norm, estimate.x, estimate.g, estimate.variance
            yield
            if estimate.residual <= _SETTLED * self._doubt:
                return
        if keep_best:
            _, estimate.x, estimate.g, estimate.variance = best

    def _follow(self, probe: Probe) -> None:
        """Step to the minimum along a probe, but not beyond its end."""
        estimate, s, y = self.estimate, probe.s, probe.y
        # A gradient that may be mere noise must not send x far along a flat direction.
        chance = estimate.noise_along(s) * self._doubt / (estimate.noise or math.inf)
        clear = estimate.is_clear(_SURE) and dot(estimate.g, s) ** 2 > 16 * chance
        stiffened = y if clear else y + math.sqrt(self._doubt) / self._size * s
        self.W.add(s, stiffened)
        self._damping = min(max(self._damping, 0.25), 1.0)
        alpha = min(-dot(estimate.g, s) / dot(s, stiffened), 1.0) if dot(s, stiffened) > 0 else 1.0
        estimate.x, estimate.g = estimate.x + alpha * s, estimate.g + alpha * y
        estimate.variance += alpha**2 * probe.miss
        self._doubt += alpha**2 * probe.miss
        if clear:
            self._size = max(self._size, norm(estimate.x))
        if self._size > self.horizon:
            raise Stop(Status.UNBOUNDED)
