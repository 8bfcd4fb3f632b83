"""The stage for a gradient that is no longer clear of its noise, and the ways in which it ends."""

import math

import numpy as np

from noisyqn._support._checks import Array
from noisyqn.minimizer.method._averaging import Averaging
from noisyqn.minimizer.method._batch_descent import BatchDescent
from noisyqn.minimizer.method._descent import Descent
from noisyqn.minimizer.method._judgement import Judgement
from noisyqn.minimizer.method._vectors import ROUNDING, norm
from noisyqn.minimizer.method.stages._stage import Leaps, Progress, Stage
from qncore.base.arrays import EPS

_LEAST = 10 * ROUNDING  # of x, for the first spread, or x would seem to have stopped


class Settling(Stage):
    def __init__(self, averaging: Averaging) -> None:
        self.averaging, self.points = averaging, averaging.points

    @classmethod
    def after(cls, run: Progress, descent: Descent, jitter: Array) -> "Settling":
        at, region, t = run.at, run.region, run.tuning
        if isinstance(descent, BatchDescent) and descent.covariance.freedom and descent.reach:
            return cls._after_rounds(run, descent)
        safe = descent.safe_length / math.sqrt(len(at.x))
        descent.curvature.pairs = at.x[:0]  # its memory is needed now
        squares = (region.feasible.reduced(at.x, at.g) ** 2 + at.error**2) * region.unit**2
        squares = np.where(squares > EPS**2 * squares.mean(), squares, squares.mean())
        least = _LEAST * np.abs(at.x / region.unit).max()  # x must move
        blind = t.blind_spread * math.sqrt(region.careful_step(t) * region.first_step(t))
        length = np.maximum(safe or region.shortened(t, blind, np.sqrt(squares)), least)
        averaging = Averaging(region, t, run.options.memory, run.options.batch)
        averaging.begin(at.x, at.g, squares / region.unit**2, length * region.unit, jitter)
        if descent.curvature.count:
            averaging.metric.trust_gains()
        return cls(averaging)

    @classmethod
    def _after_rounds(cls, run: Progress, descent: BatchDescent) -> "Settling":
        """G starts as Σ, and C as the spread of the descent's steps for a few draws of noise."""
        at, region, unit, covariance = run.at, run.region, run.region.unit, descent.covariance
        averaging = Averaging(region, run.tuning, run.options.memory, run.options.batch)
        root = descent.root()
        inverse = descent.inverse(root)
        signs = np.random.default_rng(0).choice([-1.0, 1.0], averaging.metric.p.path.shape)
        steps = np.array([inverse(root.colour(z)) for z in signs]) * unit
        moment = covariance.moment / unit / unit[: len(covariance.moment), None]
        spread = averaging.inherit(moment, covariance.freedom, steps)
        # Half a step more, so that the last round is not wasted.
        step = region.feasible.direction(at.x, at.g, inverse(descent.gradient)) * unit
        x = region.feasible.moved(at.x, step * min(1, region.share_within_cap(step)) / 2)
        averaging.begin(x, at.g, (root.weights * unit) ** -2, spread, at.x[:0])
        averaging.metric.trust_gains()
        return cls(averaging)

    def tell(self, run: Progress, samples: Array) -> Stage | str:
        due, self.points = self.averaging.tell(samples), self.averaging.points
        run.nit += 1
        return self._review(run) if due else self

    def leap(self, run: Progress, oracle: Leaps) -> Stage | str | None:
        mean = self.averaging
        if not mean.has_samples or len(mean.jitter):
            return None
        due, batches = mean.leap(oracle.average)
        run.used, run.nit, self.points = oracle.used, run.nit + batches, mean.points
        return self._review(run) if due else self

    def moment(self, run: Progress) -> tuple[Array, float]:
        parts = self.averaging.parts
        return parts.metric.centre, norm(parts.moments.mean * parts.feasible.free)

    @np.errstate(all="ignore")
    def _review(self, run: Progress) -> Stage | str:
        region, t, mean = run.region, run.tuning, self.averaging
        iterate, counts, batches = mean.parts.iterate, mean.parts.moments.s, mean.parts.batches
        # A descent that has already run away must not put the limit out of reach.
        size = np.clip(
            norm(run.at.x / region.unit), region.size, math.sqrt(t.runaway) * region.size
        )
        if iterate.s["failures"] > t.patience:
            return "not finite"
        if counts["zeros"] > max(t.equal_samples, run.used / 2):
            return "flat"
        if region.travelled(iterate.x) > t.runaway * size:
            return "unbounded"
        noise, tol = batches["noise"] / batches["terms"], goal(run)
        may_pass = noise * mean.share_along_face <= tol**2 * counts["samples"]
        if may_pass and (run.options.tol is not None or mean.has_stopped):
            # Half the risk is kept back for having looked many times.
            found = Judgement(mean, run.at).found
            if found.bound(run.slope(found), (1 + run.options.confidence) / 2) <= tol:
                return "proven"
        faint = 0 < noise < EPS * max(run.first**2, run.at.noise)
        if faint and mean.has_stopped and (judged := Judgement(mean, run.at)).at_rounding_error:
            provable = run.options.tol is not None and norm(run.slope(judged.found)) < tol
            return self if provable else "rounding"
        return self if np.isfinite(self.points).all() else "stalled"


def goal(run: Progress) -> float:
    """The gradient norm that ends a noisy run."""
    t = run.tuning
    vanished = min(t.vanished * run.first, t.faded * math.sqrt(run.at.noise))
    return vanished if run.options.tol is None else run.options.tol
