"""The work that goes to a worker: one problem, method and noise, for some seeds."""

import contextlib
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from noisyqn._support._checks import Array
from noisyqn.minimizer import _minimize
from noisyqn.minimizer._gradient import Gradient
from noisyqn.minimizer._run import Run
from noisyqn.noise import _Function
from noisyqn.simulation import _simulate
from noisyqn.simulation._drivers import Lockstep, Tick
from noisyqn.simulation._plan import Plan
from qncore import sampling
from qncore.sampling import Kind
from qncore.status import Status

COUNTS = ("nit", "restarts", "unproven", "status")
ORDINARY = (Status.CONVERGED, Status.MAXITER, Status.MAX_EVALS)  # every other status is a failure


@dataclass(frozen=True)
class Outcome:
    arrays: dict[str, Any]  # `grad_norm` and the COUNTS, one row a seed
    messages: dict[int, str]  # for the rows that failed

    def set(self, rows: slice, norms: Array, nit: Any, status: Any) -> None:
        """Record some runs. After its last step, a run's norm stays where it was."""
        self.arrays["nit"][rows], self.arrays["status"][rows] = nit, status
        histories = self.arrays["grad_norm"][rows]
        histories[:, : norms.shape[1]] = norms
        for history, last in zip(histories, self.arrays["nit"][rows].tolist(), strict=True):
            if last + 1 < len(history):
                history[last + 1 :] = history[last]

    def set_one(self, row: int, norms: list[float], status: Any, message: str) -> None:
        self.set(slice(row, row + 1), np.array([norms]), len(norms) - 1, status)
        if status not in ORDINARY:
            self.messages[row] = message


def is_compiled(plan: Plan) -> bool:
    return plan.compiled and not isinstance(plan.method, _minimize.Default)


@functools.cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_blas_thread(plans: Sequence[Plan]) -> contextlib.AbstractContextManager[Any]:
    """BLAS rounds differently with each number of threads. The compiled loop does not use it."""
    if all(map(is_compiled, plans)):
        return contextlib.nullcontext()
    return _thread_pools().limit(limits=1, user_api="blas")


def execute(plan: Plan, seeds: Sequence[int], tick: Tick | None = None) -> Outcome:
    arrays: dict[str, Any] = {name: np.zeros(len(seeds), np.int64) for name in COUNTS}
    outcome = Outcome(arrays | {"grad_norm": np.empty((len(seeds), plan.maxiter + 1))}, {})
    lanes = plan.lanes if is_compiled(plan) else 1
    runner = _minimize_alone if isinstance(plan.method, _minimize.Default) else _simulate_together
    with one_blas_thread([plan]):
        for first in range(0, len(seeds), lanes):
            group = seeds[first : first + lanes]
            if tick is not None:
                tick(0)
            try:
                runner(plan, group, outcome, first, tick)
            except MemoryError:  # the machine's fault, not the run's: leave it to a later attempt
                raise
            except Exception as error:
                for row in range(first, first + len(group)):
                    outcome.set_one(row, [np.nan], Status.ERROR, repr(error))
    return outcome


def _simulate_together(
    plan: Plan, seeds: Sequence[int], outcome: Outcome, first: int, tick: Tick | None
) -> None:
    lockstep = Lockstep(plan, seeds)
    lockstep.finish(tick=tick)
    states, statuses = lockstep.memory.state, lockstep.run.progress["status"]
    rows = slice(first, first + len(seeds))
    outcome.set(rows, lockstep.run.norms, states["step"], statuses)
    for name in ("restarts", "unproven"):
        outcome.arrays[name][rows] = states[name]
    for lane, status in enumerate(statuses.tolist()):
        if status not in ORDINARY:
            outcome.messages[first + lane] = _simulate.message(lockstep, lane)


def _minimize_alone(
    plan: Plan, seeds: Sequence[int], outcome: Outcome, row: int, tick: Tick | None
) -> None:
    """`minimize` on the same samples. Step k holds its answer after k × samples evaluations."""
    problem, samples = plan.problem, plan.samples
    norms = [float(np.linalg.norm(problem.gradient(problem.x0)))]
    if problem._indefinite:
        status = Status.NOT_POSITIVE_DEFINITE
        outcome.set_one(row, norms, status, _simulate.MESSAGES[status])
        return
    gradient = Gradient(_Oracle(plan, seeds[0]), (), samples * plan.maxiter, vectorized=True)
    run = Run(gradient, problem._x0, _minimize.checked_options(problem._x0, tol=plan.tol))

    def record() -> None:
        step = -(-gradient.used // samples)
        norms.extend([norms[-1]] * (step + 1 - len(norms)))
        if step:
            norms[step] = float(np.linalg.norm(problem._product(run.estimate.x) + problem._c))
        if tick is not None:
            tick(step)

    result = run.finish(record)
    record()
    outcome.set_one(row, norms, result.status, result.message)


class _Oracle:
    """Noisy gradients at any points. Evaluation j gets sample j % S of step j // S."""

    def __init__(self, plan: Plan, seed: int) -> None:
        self._plan, self._seed, self._used = plan, seed, 0
        self._sampler = plan.noise._sampler(plan.problem.n, plan.samples)
        self._step, self._noise = -1, np.empty((plan.samples, plan.problem.n))

    def __call__(self, points: Array) -> Array:
        problem, relative = self._plan.problem, self._plan.noise._kind == Kind.RELATIVE
        values = np.empty_like(points)
        alike = bool((points == points[0]).all())
        values[:] = [problem._product(x) + problem._c for x in (points[:1] if alike else points)]
        for value, x in zip(values, points, strict=True):
            draw = self._next(x, base=float(relative))
            value[:] = value * draw if relative else value + draw
        return values

    def _next(self, x: Array, base: float) -> Array:
        noise, (step, sample) = self._plan.noise, divmod(self._used, self._plan.samples)
        self._used += 1
        if isinstance(noise, _Function):  # it may depend on x
            return noise._call(x, self._plan.samples, self._seed, step)[sample]
        if step != self._step:
            self._step = step
            self._noise = sampling.each_sample(
                self._sampler, self._seed, step, np.full_like(x, base)
            )
        return self._noise[sample]
