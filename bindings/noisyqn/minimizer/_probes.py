"""Hessian-vector products from differences of noisy gradients.

A probe should be long, to stand above the noise (the lengthening of Shi, Xie, Byrd and Nocedal,
arXiv 2010.04352), but not so long that the function stops being quadratic. Each one measures its
own error, and that sets the length of the next.
"""

import math
from dataclasses import dataclass

import numpy as np

from noisyqn._support._checks import Array
from noisyqn.minimizer._curvature import Curvature
from noisyqn.minimizer._estimate import Estimate
from noisyqn.minimizer._gradient import Gradient, Stop
from noisyqn.minimizer._vectors import dot, norm
from qncore.status import Status

# Relative errors of a product.
USABLE = 0.35
GOOD = 0.05  # a probe that bends is shortened until it is this accurate
_AMPLE = 1e-4  # and a straight one is lengthened until it is this accurate

_TRIALS = 25
_BLIND_DRAWS = 8  # while nothing shows, look harder as well as further
_EVALUATIONS_PER_DRAW = 60  # a probe may take one draw for so many evaluations spent so far


@dataclass(frozen=True)
class Probe:
    s: Array
    y: Array  # ≈ H s
    energy: float  # sᵀW⁻¹s
    miss: float = math.inf  # the squared norm of the error in y
    error: float = math.inf  # that error relative to y
    bending: float = math.inf  # the gradient's departure from affine, for each unit of sᵀHs
    visible: bool = False  # whether sᵀy stands above the noise
    bent: bool = True  # whether the error is more than the noise at x explains

    @property
    def curvature(self) -> float:
        return float(dot(self.s, self.y) / dot(self.s, self.s))


class Prober:
    def __init__(self, gradient: Gradient, W: Curvature, horizon: float) -> None:
        self._gradient, self._W, self._horizon = gradient, W, horizon
        self._energy = 0.0  # of the next probe
        self._count = 1  # draws at each end

    def along(self, estimate: Estimate, p: Array, unit: float) -> Probe:
        """A usable probe along p, or if that would cost too much, the stiffest one seen.

        `unit` is pᵀW⁻¹p. Lengths are kept in that metric, so they carry over between directions.
        """
        most = max(2, int(self._gradient.used // _EVALUATIONS_PER_DRAW))
        self._count = min(self._count, most)
        self._energy = max(self._energy, unit / 16) if self._energy else unit
        leap, last, stiffest = 2.0, 0, None
        deadline = self._gradient.used + max(40, self._gradient.used // 10)
        for _ in range(_TRIALS):
            probe = self._measure(estimate, p * np.sqrt(self._energy / unit))
            turn = -int(probe.error > GOOD) if probe.bent else int(probe.error > _AMPLE)
            # A gradient that levels off below the noise shows only as curvature that fades.
            if stiffest is None or probe.curvature > stiffest.curvature / 2 or probe.error < GOOD:
                stiffest = probe if probe.visible else stiffest
            elif probe.energy > stiffest.energy:
                probe, turn, self._energy = stiffest, -1, stiffest.energy
            if turn > 0 and norm(probe.s) > self._horizon:
                self._require_bounded(estimate, probe.s)
                self._energy = 0.0
                break
            leap = leap * 1.6 if turn == last else max(leap / 2.5, 2.0)
            self._energy *= leap ** (2 * turn)
            cheap_to_improve = turn > 0 and last >= 0 and probe.error > 2 * GOOD
            if probe.error <= USABLE and not cheap_to_improve:
                self._count = max(1, self._count // 2) if probe.error < GOOD else self._count
                return probe
            if not probe.visible and not probe.bent and leap > 4:
                self._count = max(self._count, min(2 * self._count, _BLIND_DRAWS))
            elif turn < 0 < last and probe.miss < math.inf:  # no length will do
                if self._count >= most:
                    break
                self._count = min(2 * self._count, most)
            if stiffest is not None and self._gradient.used > deadline:
                break
            last = turn
        if stiffest is None and probe.miss == math.inf:
            raise Stop(Status.NOT_FINITE)
        return stiffest or probe

    def _require_bounded(self, estimate: Estimate, s: Array) -> None:
        """Stop if a gradient that is surely there is still there at the horizon."""
        if estimate.is_clear(0.9999):
            count = math.ceil(50 * estimate.noise_along(estimate.g) / estimate.residual**2) + 1
            if count * self._gradient.cost <= self._gradient.left:
                far = self._gradient.batch(estimate.x + s, count)
                if dot(far.mean, s) < dot(estimate.g, s) / 2 < 0:
                    raise Stop(Status.UNBOUNDED)

    def _measure(self, estimate: Estimate, s: Array) -> Probe:
        # Lopsided, or a gradient that is odd about x would look straight at any length.
        ahead = self._gradient.batch(estimate.x + s, self._count).mean
        behind = self._gradient.batch(estimate.x - s / 2, self._count).mean
        y = (ahead - behind) / 1.5
        # This is zero for an affine gradient, and as large as y's error under noise or bending.
        bend = (ahead + 2 * behind) / 3 - estimate.g
        miss, sy, yy = dot(bend, bend), dot(s, y), dot(y, y)
        if not math.isfinite(miss + yy):
            return Probe(s, y, self._energy)
        share = 1 / self._count + estimate.variance / (estimate.noise or math.inf)
        chance = estimate.noise * share  # a generous mean of `miss` from noise alone
        blur = math.sqrt(estimate.noise_along(s) * share)  # likewise, the size of sᵀbend
        # s follows g, error and all, so in many dimensions that error shows in sᵀbend in full.
        own = norm(s) * min(estimate.variance / norm(estimate.g), math.sqrt(estimate.variance))
        visible = sy > 3 * blur
        squared_errors = (
            max(miss, estimate.noise / self._count) / yy,
            abs(self._W.energy(bend) / sy),
            (2 * dot(s, bend) / sy) ** 2,  # ¼ if the gradient has levelled off on both sides
        )
        return Probe(
            s,
            y,
            self._energy,
            miss=float(miss),
            error=math.sqrt(max(squared_errors)) if sy else math.inf,
            bending=math.sqrt(max(miss - chance / 2, miss / 5)) / abs(sy) if sy else 0.0,
            visible=visible,
            bent=miss > 4 * chance or (visible and abs(dot(s, bend)) > 3 * blur + 1.5 * own),
        )
