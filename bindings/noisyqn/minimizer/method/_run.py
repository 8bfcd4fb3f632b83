"""One minimisation as a state machine: which stage asks next, and when to stop."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from noisyqn._support._checks import Array
from noisyqn.methods._methods import Method
from noisyqn.minimizer.method._audit import Audit
from noisyqn.minimizer.method._averaging import Averaging
from noisyqn.minimizer.method._descent import PATIENCE, Descent
from noisyqn.minimizer.method._estimate import Estimate
from noisyqn.minimizer.method._history import Recorder
from noisyqn.minimizer.method._judgement import Judgement
from noisyqn.minimizer.method._region import Region
from noisyqn.minimizer.method._secant import PaperSteps
from noisyqn.minimizer.method._vectors import dot, finite, norm
from qncore.averaging.moments import CENTRE, FREE, MEAN, X
from qncore.base.arrays import EPS

# Without `tol`, an exact run ends when the gradient has fallen by the first share, and the next
# step is under the second share of the way travelled.
_RTOL_GRADIENT, _RTOL_STEP = 1e-10, 1e-7
_RTOL_NOISY = 1e-12  # noise that vanishes at the minimiser has no statistical limit
_EQUAL_SAMPLES = 300  # fewer do not prove that a gradient of exactly 0 has no rare events
_RUNAWAY = 1e20  # averaging grows its steps more slowly than the descent, so its horizon is nearer
_FAR = 1e9  # a gradient this many times that at x0 does not come from next door
_FAILURES = 30  # batches in a row without a finite sample


@dataclass
class Options:
    budget: int
    tol: float | None
    confidence: float
    samples: int
    memory: int


class Leaps(Protocol):
    """The kernels of `qncore.oracle.leaps`, bound to an oracle."""

    average: Callable[..., tuple[int, bool, int]]
    search: Callable[..., None]

    @property
    def used(self) -> int: ...


class Run:
    """`points` are to be sampled next. There are none once `ending` says why the run is over."""

    def __init__(self, region: Region, options: Options, method: Method | None) -> None:
        """`method` is one of the paper's, or None for the default."""
        self.region, self.options, self.method = region, options, method
        x0 = region.x0
        self.at = Estimate.unknown(x0)
        self.descent: Descent | PaperSteps | None = None
        self.audit: Audit | None = None
        self.averaging: Averaging | None = None
        self.recorder = Recorder(len(x0))
        self.used = self.nit = self.ignored = 0
        self.audited_at, self.recheck_at, self.rechecking = -1, 12, False
        self.first = self.vanished = math.nan  # the first gradient's norm, and a negligible one
        self.loudest = np.array([x0, np.zeros_like(x0)])
        self.ending = ""
        # The third point is a few rounding errors away: a gradient seeded by x jumps even there.
        next_door = region.inward(x0, np.full_like(x0, 8 * np.spacing(np.abs(x0).max() or 1e-100)))
        self.points = np.array([x0, x0, region.clip(x0 + next_door)])

    def retarget(self, options: Options) -> None:
        """Go on with another budget or tolerance."""
        changed = (options.tol, options.confidence) != (self.options.tol, self.options.confidence)
        self.options = options
        if changed and self.ending in ("exact", "proven", "stalled", "rounding", "underflow"):
            self.ending, self.audited_at = "", -1
            if self.descent is not None:
                self.descent.resume()
            self._choose()

    def tell(self, samples: Array) -> None:
        """Take one sample for each of `points`. The caller counts them in `used`."""
        mean = self.averaging
        if mean is not None:
            due, self.points, self.nit = mean.tell(samples), mean.points, self.nit + 1
            if not due and self.used < self.recorder.due:
                return
        with np.errstate(all="ignore"):  # overflow and NaN are tested for, not warned of
            if mean is None:
                self._pass_on(samples.copy())
                self._choose()
            elif due:
                self._review(mean)
                self._choose()
            if self.used >= self.recorder.due and self.at.variance < math.inf:
                if mean is None:
                    x, g = self.at.x, self.region.projected(self.at.x, self.at.g)
                else:
                    x, g = mean.vectors[CENTRE], mean.vectors[MEAN] * mean.vectors[FREE]
                self.recorder.add(self.used, x, norm(g))

    def leap(self, oracle: Leaps) -> bool:
        """Leave the next batches to compiled code that samples for itself, if the stage can.

        Say whether it could. The history gets no entries meanwhile.
        """
        mean, descent, tol = self.averaging, self.descent, self.options.tol
        if mean is not None and mean.counts[0] and not len(mean.jitter):
            due, batches = mean.leap(oracle.average)
            self.used, self.points, self.nit = oracle.used, mean.points, self.nit + batches
            if due:
                self._review(mean)
                self._choose()
            return True
        noisy = self.at.noise and self.audit is None and not self.rechecking
        if isinstance(descent, PaperSteps) and noisy and descent.stepper.is_kernel:
            floor = _RTOL_GRADIENT * self.first if tol is None else tol
            descent.leap(oracle.search, floor, self.region.horizon)
            self.used = oracle.used
            self._look_at(descent)
            self._choose()
            return True
        return False

    def answer(self) -> Array:
        """The best point so far."""
        mean = self.averaging
        with np.errstate(all="ignore"):
            return mean.window().x if mean is not None and mean.counts[0] else self.at.x

    def assess(self) -> tuple[Estimate, Judgement | None]:
        """What is known at the best point, and the averaging behind that, once there is any."""
        if self.averaging is None or not self.averaging.counts[0]:
            return self.at, None
        judged = Judgement(self.averaging, self.at)
        return judged.found, judged

    def _pass_on(self, samples: Array) -> None:
        if self.descent is None:
            self._start(samples)
        elif self.audit is not None:
            self.audit.tell(samples)
        elif self.rechecking:
            self.rechecking, self.recheck_at = False, 3 * self.used
            if finite(samples):
                self.at.measure(self.at.x, np.array([self.at.g, samples[0]]))
        else:
            self._descend(self.descent, samples)

    def _start(self, samples: Array) -> None:
        at, options, good = self.at, self.options, [finite(sample) for sample in samples]
        if sum(good) < 2:
            self.ending = "not finite" if self.used >= 9 else ""
            return
        self.ignored += 3 - sum(good)
        alike = all(good) and (samples[0] == samples[1]).all()
        if all(good) and not (alike or at.x.any()):
            # Next to 0 is far away if the variables are tiny. That change of g is not noise.
            good[2] = np.abs(samples[2]).max() <= _FAR * np.abs(samples[:2]).max()
        at.measure(at.x, samples[:1] if alike else samples[good])
        self.loudest[1], self.first = at.g, float(norm(self.region.projected(at.x, at.g)))
        if self.method is None:
            self.descent = Descent(self.region, at, options.memory)
        else:
            self.descent = PaperSteps(self.region, at, self.method, options.samples, options.budget)
        self.descent.resume()
        if alike and norm(samples[2] - at.g) > 1e-6 * norm(at.g):
            self._begin_audit(jumps=True)

    def _descend(self, descent: Descent | PaperSteps, samples: Array) -> None:
        if not self.at.noise and norm(self.loudest[1]) < norm(samples[0]) < math.inf:
            self.loudest[0], self.loudest[1] = self.points[0], samples[0]
        descent.tell(samples)
        self._look_at(descent)

    def _look_at(self, descent: Descent | PaperSteps) -> None:
        self.nit = descent.steps
        if self.region.travelled(self.at.x) > self.region.horizon:
            self.ending = "unbounded"
        elif self.method is not None and self.at.noise and self.options.tol is not None:
            # Each iterate has fresh samples, and so a fresh chance to mislead.
            looks = max(self.options.budget // self.options.samples, 1)
            self._end_if_proven(1 - (1 - self.options.confidence) / looks)

    def _review(self, mean: Averaging) -> None:
        state, region = mean.state, self.region
        noise = state["noise"] / state["noise_terms"]
        horizon = _RUNAWAY * np.clip(norm(self.at.x / region.unit), region.size, 1e10 * region.size)
        if state["failures"] > _FAILURES:
            self.ending = "not finite"
        elif state["zeros"] > max(_EQUAL_SAMPLES, self.used / 2):
            self.ending = "flat"
        elif region.travelled(mean.vectors[X]) > horizon:
            self.ending = "unbounded"
        else:
            if noise <= self.goal**2 * state["samples"]:  # or else the bound cannot pass
                # Half the risk is kept back for having looked many times.
                self._end_if_proven((1 + self.options.confidence) / 2)
            faint = not self.ending and 0 < noise < EPS * max(self.first**2, self.at.noise)
            if faint and Judgement(mean, self.at).at_rounding_error:
                self.ending = "rounding"

    @property
    def goal(self) -> float:
        """The gradient norm that ends a noisy run."""
        return self.vanished if self.options.tol is None else self.options.tol

    def _end_if_proven(self, confidence: float) -> None:
        found, _ = self.assess()
        if found.bound(self.region.projected(found.x, found.g), confidence) <= self.goal:
            self.ending = "proven"

    def _small_enough(self, descent: Descent | PaperSteps) -> bool:
        size, tol = norm(self.region.projected(self.at.x, self.at.g)), self.options.tol
        if tol is not None or not size:
            return size <= (tol or 0.0) / 2  # half is left for the gradient's own error
        short = descent.next_length <= _RTOL_STEP * self.region.travelled(self.at.x)
        return size <= _RTOL_GRADIENT * self.first and short

    def _choose(self) -> None:
        """Settle whose points come next."""
        descent, at = self.descent, self.at
        if descent is not None and not self.ending:
            if self.audit is not None and not len(self.audit.points):
                self._judge(self.audit, descent)
            elif self.audit is None and (self._small_enough(descent) or not len(descent.points)):
                self._leave(descent)
        if self.ending:
            self.points = self.points[:0]
        elif stage := self.averaging or self.audit or self.descent:
            exact = stage is self.descent and not at.noise
            self.rechecking = exact and self.used >= self.recheck_at
            self.points = at.x[None] if self.rechecking else stage.points
            if not np.isfinite(self.points).all():
                self.ending, self.points = "stalled", self.points[:0]

    def _leave(self, descent: Descent | PaperSteps, jitter: Array | None = None) -> None:
        """The descent is over."""
        at, region = self.at, self.region
        if not at.noise:
            self._begin_audit()
        elif isinstance(descent, Descent):
            self.vanished = min(_RTOL_NOISY * self.first, math.sqrt(at.noise) / 1000)
            safe = descent.safe_length / math.sqrt(len(at.x))
            self.descent, descent.curvature.pairs = None, at.x[:0]  # its memory is needed now
            squares = (at.g**2 + at.error**2) * region.unit**2
            squares = np.where(squares > EPS**2 * squares.mean(), squares, squares.mean())
            least = 1e3 * EPS * np.abs(at.x / region.unit).max()  # x must move
            length = np.maximum(safe or 4 * region.first_steps(np.sqrt(squares)), least)
            jitter = at.x[:0] if jitter is None else jitter
            self.averaging = Averaging(region, self.options.memory)
            self.averaging.begin(at.x, at.g, squares / region.unit**2, length * region.unit, jitter)
        elif not len(descent.points):
            self.ending = "not finite" if descent.blocked_by_nan else "stalled"

    def _begin_audit(self, *, jumps: bool = False) -> None:
        # A run that ends in very few steps has seen too few samples to rule out rare events.
        # Between them the gradient is 0, or that of a ridge term, which changes along the way.
        way, change = self.at.x - self.loudest[0], self.at.g - self.loudest[1]
        ridge = len(way) > 1 and dot(way, change) > (1 - 1e-9) * norm(way) * norm(change)
        steps = (1 if ridge else max(self.nit, 2)) if self.first else 0
        repeats = min(_EQUAL_SAMPLES // (1 + steps) ** 2, self.options.budget) - self.used - 6
        tol = self.options.tol
        harmless = (_RTOL_GRADIENT * self.first if tol is None else tol) / 4
        self.audit = Audit(self.region, self.at, self.loudest, -1 if jumps else harmless, repeats)

    def _judge(self, audit: Audit, descent: Descent | PaperSteps) -> None:
        at, tol, self.audit = self.at, self.options.tol, None
        g = self.region.projected(at.x, at.g)
        size = norm(g)
        if audit.failed:
            self.ending = "not finite"
        elif at.noise:
            descent.resume()
            if isinstance(descent, Descent) and (len(audit.jitter) or not len(descent.points)):
                self._leave(descent, audit.jitter)
            elif not len(descent.points):
                self.ending = "stalled"
        elif not at.g.any() and not audit.variation and audit.line.any():
            self.ending = "flat"
        elif not size and np.abs(g).max() > (_RTOL_GRADIENT * self.first if tol is None else tol):
            self.ending = "underflow"
        elif self._small_enough(descent) or size <= (audit.excused if tol is None else tol):
            self.ending = "exact"
        elif size <= audit.excused or self.audited_at >= max(self.nit - PATIENCE, 0):
            self.ending = "not finite" if descent.blocked_by_nan else "stalled"
        else:
            self.audited_at = self.nit
            descent.resume()
            if not len(descent.points):
                self.ending = "stalled"
