"""The stages for a gradient that is clear of its noise: the descent, and the audit of its end."""

import math

import numpy as np

from noisyqn._support._checks import Array
from noisyqn.minimizer.method._audit import Audit
from noisyqn.minimizer.method._batch_descent import BatchDescent
from noisyqn.minimizer.method._descent import Descent
from noisyqn.minimizer.method._secant import PaperSteps
from noisyqn.minimizer.method._vectors import HALF_THE_DIGITS, dot, finite, norm
from noisyqn.minimizer.method.stages._rounds import Rounds
from noisyqn.minimizer.method.stages._settling import Settling
from noisyqn.minimizer.method.stages._stage import Leaps, Progress, Stage
from qncore.base.arrays import EPS, TINY


class Descending(Stage):
    """While the gradient looks exact, its point is sampled again now and then."""

    def __init__(self, run: Progress, samples: Array | None = None) -> None:
        """`samples` are those behind the run's estimate."""
        region, t, at, options = run.region, run.tuning, run.at, run.options
        self.descent: Descent | PaperSteps
        if options.batch > 1:
            self.descent = BatchDescent(region, t, at, options.memory, options.batch)
            if samples is not None:
                self.descent.begin(samples)
        elif run.method is None:
            self.descent = Descent(region, t, at, options.memory, options.batch)
        else:
            self.descent = PaperSteps(region, t, at, run.method, options.samples, options.budget)
        self.largest = np.array([at.x, at.g])  # the largest gradient so far, under its point
        self.audited_at, self.recheck_at, self.rechecking = -1, t.recheck * run.used, False
        self.earlier_steps = run.nit
        self.points = at.x[None][:0]
        self.descent.resume()

    def tell(self, run: Progress, samples: Array) -> Stage | str:
        at = run.at
        if self.rechecking:
            self.rechecking, self.recheck_at = False, run.tuning.recheck * run.used
            if finite(samples):
                at.measure(at.x, np.array([at.g, samples[0]]))
            return self.choose(run)
        if run.options.batch > 1 and any(good := [finite(sample) for sample in samples]):
            samples, run.ignored = samples[good], run.ignored + len(good) - sum(good)
        if not at.noise and norm(self.largest[1]) < norm(samples[0]) < math.inf:
            self.largest[0], self.largest[1] = self.points[0], samples[0]
        self.descent.tell(samples)
        return self._stepped(run)

    def resume(self, run: Progress) -> Stage | str:
        self.audited_at = -1
        self.descent.resume()
        return self.choose(run)

    def leap(self, run: Progress, oracle: Leaps) -> Stage | str | None:
        descent, noisy = self.descent, run.at.noise and not self.rechecking
        if not (isinstance(descent, PaperSteps) and noisy and descent.stepper.is_kernel):
            return None
        descent.leap(oracle.search, run.exact_tol, _horizon(run))
        run.used = oracle.used
        return self._stepped(run)

    def choose(self, run: Progress) -> Stage | str:
        """Go on, unless the gradient is small enough or the descent can do no more."""
        descent = self.descent
        if len(descent.points) and not self.is_small_enough(run):
            return self.ask(run)
        if not run.at.noise:
            return Auditing(run, self)
        if isinstance(descent, Descent):
            return Settling.after(run, descent, run.at.x[:0])
        return self.ask(run) if len(descent.points) else self.stuck

    def ask(self, run: Progress) -> Stage:
        alone = run.options.batch < 2  # or else each round shows any noise
        self.rechecking = alone and not run.at.noise and run.used >= self.recheck_at
        self.points = run.at.x[None] if self.rechecking else self.descent.points
        return self

    @property
    def stuck(self) -> str:
        return "not finite" if self.descent.blocked_by_nan else "stalled"

    def is_small_enough(self, run: Progress) -> bool:
        size, tol = norm(run.slope(run.at)), run.options.tol
        if tol is not None or not size:
            return size <= (tol or 0.0) / 2  # half is left for the gradient's own error
        short = self.descent.next_length <= run.tuning.exact_step * run.region.travelled(run.at.x)
        return size <= run.exact_tol and short

    def _stepped(self, run: Progress) -> Stage | str:
        at, options, run.nit = run.at, run.options, self.earlier_steps + self.descent.steps
        if run.region.travelled(at.x) > _horizon(run):
            return "unbounded"
        if run.method is not None and at.noise and options.tol is not None:
            # Each iterate has fresh samples, and so a fresh chance to mislead.
            looks = max(options.budget // options.samples, 1)
            if at.bound(run.slope(at), 1 - (1 - options.confidence) / looks) <= options.tol:
                return "proven"
        return self.choose(run)


class Auditing(Stage):
    """A gradient that `jumps` between neighbouring numbers has no roughness that is harmless."""

    def __init__(self, run: Progress, descending: Descending, *, jumps: bool = False) -> None:
        # A run that ends in very few steps has seen too few samples to rule out rare events.
        # Between them the gradient is 0, or that of a ridge term, which changes along the way.
        at, largest = run.at, descending.largest
        way, change = at.x - largest[0], at.g - largest[1]
        ridge = len(way) > 1 and dot(way, change) > (1 - HALF_THE_DIGITS) * norm(way) * norm(change)
        steps = (1 if ridge else max(run.nit, 2)) if run.first else 0
        self.wanted = int(run.tuning.equal_samples) // (1 + steps) ** 2  # in the whole run
        harmless = -1 if jumps else run.exact_tol / 2
        self.audit = Audit(run.region, run.tuning, at, largest, harmless)
        self.descending, self.rounds = descending, Rounds(self.audit.points, run.options.batch)
        self.points = self.rounds.next

    def tell(self, run: Progress, samples: Array) -> Stage | str:
        if (told := self.rounds.tell(samples)) is not None:
            batch = run.options.batch or 1
            affordable = (run.options.budget - run.used) // batch * batch
            self.audit.tell(told, min(self.wanted - run.used, affordable), batch)
            self.rounds = Rounds(self.audit.points, run.options.batch)
        self.points = self.rounds.next
        if len(self.points):
            return self
        if self.audit.failed:
            return "not finite"
        return self._found_noise(run) if run.at.noise else self._found_none(run)

    def resume(self, run: Progress) -> Stage | str:
        return self.descending.resume(run)

    def _found_noise(self, run: Progress) -> Stage | str:
        descent, jitter = self.descending.descent, self.audit.jitter
        descent.resume()
        if isinstance(descent, Descent) and (len(jitter) or not len(descent.points)):
            return Settling.after(run, descent, jitter)
        return self.descending.ask(run) if len(descent.points) else "stalled"

    def _found_none(self, run: Progress) -> Stage | str:
        audit, descending, tol, g = self.audit, self.descending, run.options.tol, run.slope(run.at)
        size = norm(g)
        if not size and np.abs(g).max() > run.exact_tol:
            return "underflow"
        level = audit.variation <= min(math.sqrt(TINY), EPS * run.first)  # 0, or it underflows
        if level and not norm(run.at.g) and audit.line.any():
            return "flat"
        if descending.is_small_enough(run) or size <= (audit.excused if tol is None else tol):
            return "exact"
        if size <= audit.excused or descending.audited_at >= max(run.nit - run.tuning.patience, 0):
            return descending.stuck
        descending.audited_at = run.nit
        descending.descent.resume()
        return descending.ask(run) if len(descending.descent.points) else "stalled"


class Restarting(Stage):
    """Another version of the method had asked for `points`. A new descent follows them."""

    def __init__(self, descending: Descending, points: Array) -> None:
        self.descending, self.points = descending, points

    def tell(self, run: Progress, samples: Array) -> Stage | str:
        return self.descending.choose(run)

    def resume(self, run: Progress) -> Stage | str:
        return self.descending.resume(run)


def _horizon(run: Progress) -> float:
    return run.tuning.runaway**2 * run.region.size
