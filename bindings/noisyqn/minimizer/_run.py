"""One minimisation: which stage comes next, when to stop, and what to report."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from noisyqn import csa
from noisyqn._support._checks import Array
from noisyqn.methods._methods import Method
from noisyqn.minimizer import _paper, _roughness
from noisyqn.minimizer._averaging import Averager
from noisyqn.minimizer._curvature import Curvature
from noisyqn.minimizer._descent import HORIZON, PATIENCE, descend
from noisyqn.minimizer._estimate import Estimate
from noisyqn.minimizer._gradient import Gradient, Stop
from noisyqn.minimizer._result import MinimizeResult
from noisyqn.minimizer._vectors import length_scale, norm
from qncore.status import Status

# Without `tol`, these shares of the first gradient's norm end a run.
_RTOL_EXACT = 1e-10
_RTOL_LOCAL = 1e-6  # of the gradient's variation near x, which must hold too
_RTOL_NOISY = 1e-12  # noise that vanishes at the minimiser has no statistical limit
_NEAR_THE_LIMIT = 3.0  # times ε/√N

_MESSAGES = {
    Status.MAX_EVALS: "Ran out of evaluations before {aim}; raise max_evals.",
    Status.NOT_FINITE: (
        "The gradient keeps returning NaN or infinity; x is the last good point. Check the "
        "gradient near x, and that the minimiser lies where it is defined."
    ),
    Status.UNBOUNDED: (
        "The problem is unbounded: it still falls far from x0. Check the gradient's sign."
    ),
    Status.STALLED: (
        "No step improves on x, although the gradient is smooth there; raise tol, or check that "
        "the gradient belongs to a function with a minimum."
    ),
    Status.CALLBACK: "The callback raised StopIteration.",
    Status.INTERRUPTED: "Interrupted; x is the best point so far.",
    Status.ERROR: "An exception ended the run; x is the best point so far.",
}


@dataclass(frozen=True)
class Options:
    method: Method | None  # None is the default method
    samples: int
    memory: int
    tol: float | None
    confidence: float


class Run:
    def __init__(self, gradient: Gradient, x0: Array, options: Options) -> None:
        self.gradient, self.options, self._x0 = gradient, options, x0
        self.estimate = Estimate(x0, np.full_like(x0, math.nan))
        self.nit = 0
        self._horizon = HORIZON * max(length_scale(x0), 1.0)
        self._W = Curvature(x0.size, options.memory if options.method is None else 1)

    def finish(self, after_step: Callable[[], None]) -> MinimizeResult:
        """Run to the end. An exception is passed on, with the best so far as its `result`."""
        try:
            steps = self._steps()
            while True:
                with np.errstate(all="ignore"):  # overflow and NaN are tested for, not warned of
                    next(steps)
                self.nit += 1
                try:
                    after_step()
                except StopIteration:
                    return self.result(Status.CALLBACK)
        except Stop as stop:
            if stop.status == Status.MAX_EVALS and self._at_the_limit():
                return self.result(Status.CONVERGED, "Reached the limit that the noise sets.")
            return self.result(stop.status, stop.message)
        except csa.SolverError as error:
            return self.result(Status.SUBPROBLEM_FAILED, str(error))
        except BaseException as error:
            status = Status.INTERRUPTED if isinstance(error, KeyboardInterrupt) else Status.ERROR
            vars(error)["result"] = self.result(status)
            error.add_note("noisyqn: the best point so far is this exception's `.result.x`.")
            raise

    def _steps(self) -> Iterator[None]:
        """Yield after each step, and end by raising Stop."""
        gradient, estimate, tol = self.gradient, self.estimate, self.options.tol
        estimate.reset(self._x0, gradient.sure_batch(self._x0, 2))
        first = estimate.norm
        if not estimate.noise and _roughness.differs_next_door(gradient, self._x0, estimate.g):
            self._admit_noise(_roughness.NEXT_DOOR)
        if not estimate.noise:
            yield from self._as_if_exact(_RTOL_EXACT * first if tol is None else tol)
        vanished = min(_RTOL_NOISY * first, self._noise_level() / 1000)
        yield from self._with_noise(vanished if tol is None else tol)

    def _admit_noise(self, spacing: float) -> None:
        """Sample with this jitter from now on, unless resampling shows the noise after all."""
        x = self.estimate.x
        if not (batch := self.gradient.sure_batch(x, 8)).variance:
            self.gradient.jitter = spacing
            batch = self.gradient.sure_batch(x, 4)
        self.estimate.reset(x, batch)

    def _descent(self) -> Iterator[None]:
        method, samples = self.options.method, self.options.samples
        if method is None:
            return descend(self.gradient, self.estimate, self._W, self._horizon)
        return _paper.steps(self.gradient, self.estimate, method, samples, self._horizon)

    def _as_if_exact(self, goal: float) -> Iterator[None]:
        """Believe the gradient until the descent ends, then test it. Return if it proves rough."""
        estimate = self.estimate
        while True:
            steps, began = self._descent(), self.nit
            # Half the tolerance is left for the gradient's own error.
            while estimate.norm > goal / 2 and next(steps, False) is None:
                yield
                if estimate.noise:  # which can be absent at x0 alone
                    return
            size = max(norm(estimate.x - self._x0), norm(estimate.x)) or 1.0
            found = _roughness.measure(self.gradient, estimate.x, estimate.g, size, goal / 4)
            if found.spacing:
                self._W.forget()
                self._admit_noise(found.spacing)
                return
            if self.options.tol is None:
                # The goal is then a share of the first gradient, and means little if that was huge.
                if goal >= estimate.norm > _RTOL_LOCAL * found.variation > 0:
                    goal = _RTOL_EXACT * found.variation
                    continue
                goal = max(goal, found.rounding)
            if estimate.norm <= goal:
                raise Stop(Status.CONVERGED, "The gradient is within tolerance, with no noise.")
            if estimate.norm <= found.rounding or self.nit - began < PATIENCE:
                raise Stop(Status.STALLED)

    def _with_noise(self, goal: float) -> Iterator[None]:
        estimate, confidence = self.estimate, self.options.confidence
        sure = f"{100 * confidence:g}% confidence"
        met = Stop(Status.CONVERGED, f"The gradient norm is below {goal:.3g} with {sure}.")

        def below_goal(level: float) -> bool:
            return estimate.norm <= goal and self._bound(level) <= goal

        # Each iterate of a descent has fresh samples, and so a fresh chance to mislead.
        looks = self.gradient.budget // (2 if self.options.method is None else self.options.samples)
        for _ in self._descent():
            yield
            if below_goal(1 - (1 - confidence) / max(looks, 1)):
                raise met
        if self.options.method is not None:
            raise Stop(Status.STALLED)
        averager = Averager(self.gradient, estimate, self._W, self._horizon)
        for _ in averager.steps():
            yield
            if below_goal(confidence):
                averager.audit()
                if below_goal(confidence):
                    raise met

    def _noise_level(self) -> float:
        return math.sqrt(self.estimate.noise * self.gradient.cost)

    def _systematic(self) -> float:
        """Error that nearby points share may not average out, so it is allowed for in full."""
        return self._noise_level() if self.gradient.jitter > _roughness.NEXT_DOOR else 0.0

    def _bound(self, confidence: float) -> float:
        return self.estimate.bound(confidence) + self._systematic()

    def _at_the_limit(self) -> bool:
        likely = self.estimate.norm
        if self.options.tol is not None or self.nit == 0:
            return False
        limit = self._noise_level() / math.sqrt(self.gradient.budget)
        settled = likely < _NEAR_THE_LIMIT * limit and not self.estimate.is_clear(0.95)
        return settled or likely < self._systematic()

    def _explained(self, status: Status, message: str) -> str:
        estimate, tol, method = self.estimate, self.options.tol, self.options.method
        if status == Status.MAX_EVALS and method is not None and estimate.noise:
            message = (
                f"Spent the evaluations. {method} does not average, so it stops near "
                "noise_level/√samples; raise samples, or use the default method."
            )
        aim = "reaching the statistical limit" if tol is None else f"proving tol = {tol:.3g}"
        parts = [message or _MESSAGES[status].format(aim=aim if estimate.noise else "converging")]
        if status == Status.MAX_EVALS and norm(estimate.x) > 1e6 * self._horizon / HORIZON:
            parts.append("x has grown a millionfold, so the problem may be unbounded.")
        if self._systematic():
            parts.append("The error is repeatable; any smooth part of it is unseen and stays in x.")
        if self.gradient.ignored:
            parts.append(f"{self.gradient.ignored} samples were not finite and were left out.")
        return " ".join(parts)

    def result(self, status: Status | None = None, message: str = "") -> MinimizeResult:
        estimate = self.estimate
        known = estimate.variance < math.inf
        return MinimizeResult(
            x=estimate.x.copy(),
            jac=estimate.g.copy(),
            nit=self.nit,
            njev=self.gradient.used,
            status=status,
            message="" if status is None else self._explained(status, message),
            grad_norm=estimate.norm if known else math.inf,
            grad_norm_bound=self._bound(self.options.confidence) if known else math.inf,
            confidence=self.options.confidence,
            noise_level=self._noise_level(),
        )
