"""The two drivers of the kernels: the compiled loop, and a Python loop for what must call back."""

import functools
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from noisyqn import _checks, _stepper, csa
from noisyqn._checks import Array
from noisyqn._memory import require_memory
from noisyqn._methods import Method
from noisyqn._result import Iterate
from noisyqn.noise import Noise, _Function
from noisyqn.problems._quadratic import Quadratic
from qncore import directions, loop, sampling
from qncore.products import TILE_ROWS, hessian_product
from qncore.sampling import Kind
from qncore.status import RUNNING, Status

_DEFAULT_RTOL = 1e-10
# Python gets control back about this often, in seconds, to notice Ctrl-C and draw progress.
_SLICE = 0.05
# Lanes share the pass over a dense H, and compete for the cache with their histories.
_LANES = 4 * TILE_ROWS
_SHARED_HISTORY_BYTES = 2**15

Tick = Callable[[int], None]  # told the steps taken so far; may raise to end the run


@dataclass(frozen=True)
class Plan:
    """Checked arguments of a simulation, all but the seed."""

    problem: Quadratic
    method: Method
    noise: Noise
    samples: int
    tol: float | None
    maxiter: int

    @classmethod
    def checked(
        cls, problem: Quadratic, method: Method, noise: Noise, samples: Any, tol: Any, maxiter: Any
    ) -> "Plan":
        maxiter = _checks.integer("maxiter", maxiter, low=0, high=_checks.MAX_COUNT)
        require_memory(16 * maxiter, f"The norms of {maxiter} steps", "lower maxiter")
        noise._check_covers(problem.n, maxiter)
        tol = None if tol is None else _checks.real("tol", tol, low=0.0)
        samples = noise._samples(_checks.samples(samples))
        _stepper.require_runnable(method, problem.n, samples, maxiter)
        return cls(problem, method, noise, samples, tol, maxiter)

    @property
    def tolerances(self) -> tuple[float, float]:
        """Absolute, and relative to the first gradient."""
        if self.tol is not None:
            return self.tol, 0.0
        return 0.0, _DEFAULT_RTOL if self.noise._kind == Kind.NONE else 0.0

    @property
    def compiled(self) -> bool:
        calls_back = _stepper.needs_python(self.method) or isinstance(self.noise, _Function)
        return not calls_back and self.problem._packed is not None

    @property
    def lanes(self) -> int:
        """How many seeds are best run together. It changes no result."""
        H, n = self.problem._packed, self.problem.n
        if not self.compiled or H is None or not len(H.panels):
            return 1
        history = 8 * math.prod(self._shapes["history"])
        return _LANES if history <= max(_SHARED_HISTORY_BYTES, n * n) else 1

    @functools.cached_property
    def step_seconds(self) -> float:
        """A guess at the time of one step, to a factor of ten. It only sizes pieces of work."""
        H, shapes = self.problem._packed, self._shapes
        if not self.compiled or H is None:
            return _SLICE
        settings = self.method._settings(self.problem.n, self.samples, self.maxiter)
        draws = 1 if self.noise._kind <= Kind.RELATIVE and not settings.scenarios else self.samples
        work = H.panels.size + 20 * H.data.size + 100 * draws * self.problem.n
        work += math.prod(shapes["history"]) * max(4, settings.scenarios // 2)
        work += 10 * math.prod(shapes["a"]) * (settings.max_nodes if settings.drop > 1 else 1)
        return 5e-11 * work

    @functools.cached_property
    def _shapes(self) -> dict[str, tuple[int, ...]]:
        settings = self.method._settings(self.problem.n, self.samples, self.maxiter)
        return directions.shapes(settings, self.problem.n, 1)


class Lockstep:
    """The runs of one plan for a few seeds, from the start to their stop."""

    def __init__(self, plan: Plan, seeds: Sequence[int], *, trace: bool = False) -> None:
        problem, n = plan.problem, plan.problem.n
        if trace:
            size = 8 * plan.maxiter * (len(loop.TRACE_VECTORS) * n + len(loop.TRACE_SCALARS))
            what = f"A trace of {plan.maxiter} steps with n = {n}"
            require_memory(size, what, "lower maxiter, or pass a callback in place of trace=True")
        self.plan, self._seed = plan, seeds[0]
        self.failure = ""
        self.memory = directions.memory(
            plan.method._settings(n, plan.samples, plan.maxiter), n, len(seeds)
        )
        self.sampler = plan.noise._sampler(n, plan.samples)
        self.run = loop.start(
            problem._c, problem._x0, seeds, self.sampler, self.memory, plan.maxiter, trace
        )
        progress = self.run.progress
        progress["tol"], progress["rtol"] = plan.tolerances
        if problem._indefinite:
            progress["status"] = Status.NOT_POSITIVE_DEFINITE

    @property
    def x(self) -> Array:
        """Lane 0's iterate."""
        return self.run.x[0, : self.plan.problem.n]

    @property
    def gradient(self) -> Array:
        """Lane 0's true gradient."""
        rows = self.run.true[0]
        return rows[self.memory.state["step"][0] % len(rows), : self.plan.problem.n]

    def finish(
        self, callback: Callable[[Iterate], object] | None = None, tick: Tick | None = None
    ) -> None:
        if self.plan.compiled and callback is None:
            self._compiled_loop(tick)
        else:
            self._python_loop(callback, tick)

    def _compiled_loop(self, tick: Tick | None) -> None:
        H: Any = self.plan.problem._packed
        m = self.memory
        steps = max(1, int(_SLICE / (self.plan.step_seconds * len(m.p))))
        while True:
            began = time.perf_counter()
            if loop.iterate(H, self.sampler, self.run, m, steps):
                return
            growth = _SLICE / max(time.perf_counter() - began, _SLICE / 2)
            steps = max(1, int(steps * growth))
            if tick is not None:
                tick(int(m.state["step"].min()))

    def _python_loop(self, callback: Callable[[Iterate], object] | None, tick: Tick | None) -> None:
        run, m, noise = self.run, self.memory, self.plan.noise
        stepper = _stepper.Stepper(self.plan.method, m, self.plan.problem.n)
        progress = run.progress[0]
        self._refresh(0)
        while progress["status"] == RUNNING:
            step = stepper.step
            if isinstance(noise, _Function):
                self.sampler.table[0] = noise._call(self.x, self.plan.samples, self._seed, step)
            loop.sample(self.sampler, run, m, 0)
            try:
                stepper.direct(self._samples)
            except csa.SolverError as error:
                progress["status"], self.failure = Status.SUBPROBLEM_FAILED, str(error)
                return
            self._multiply(m.p)
            loop.advance(run, m, 0)
            if progress["stale"]:
                self._refresh(stepper.step)
            if tick is not None:
                tick(stepper.step)
            if callback is not None and stepper.step > step:
                self._report(callback, stepper.step)

    def _multiply(self, rows: Array) -> None:
        problem = self.plan.problem
        if problem._packed is None:
            self.run.product[0, : problem.n] = problem._product(rows[0, : problem.n])
        else:
            hessian_product(problem._packed, rows, self.run.product)

    def _refresh(self, step: int) -> None:
        self._multiply(self.run.x)
        loop.refresh(self.run, 0, step)

    def _samples(self) -> Array:
        step = int(self.memory.state["step"][0])
        return sampling.each_sample(self.sampler, self._seed, step, self.gradient)

    def _report(self, callback: Callable[[Iterate], object], step: int) -> None:
        try:
            callback(Iterate(self.x.copy(), step, float(self.run.norms[0, step])))
        except StopIteration:
            if self.run.progress["status"][0] == RUNNING:
                self.run.progress["status"] = Status.CALLBACK
                self._refresh(step)
