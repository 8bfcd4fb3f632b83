"""The work that goes to a worker: one problem, method and noise, for some seeds."""

import contextlib
import functools
import platform
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from noisyqn._support._checks import Array
from noisyqn.simulation import _simulate
from noisyqn.simulation._drivers import Lockstep, Tick
from noisyqn.simulation._plan import Plan
from noisyqn.study import _minimize_run
from qncore.status import Status

COUNTS = ("nit", "restarts", "unproven", "status")
ORDINARY = (Status.CONVERGED, Status.MAXITER, Status.MAX_EVALS)  # every other status is a failure
# A missing module or file, or a lack of memory, says nothing about a method. It is not a result.
MACHINE_FAULTS = (ImportError, OSError, MemoryError)


@dataclass(frozen=True)
class Outcome:
    arrays: dict[str, Any]  # `grad_norm`, `fun` and the COUNTS, one row a seed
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
    return plan.compiled and plan.method.runner == "simulate"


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
    arrays["fun"] = np.full(len(seeds), np.nan)
    outcome = Outcome(arrays | {"grad_norm": np.empty((len(seeds), plan.maxiter + 1))}, {})
    lanes = plan.lanes if is_compiled(plan) else 1
    runner = _RUNNERS[plan.method.runner]
    with one_blas_thread([plan]):
        for first in range(0, len(seeds), lanes):
            group = seeds[first : first + lanes]
            if tick is not None:
                tick(0)
            try:
                runner(plan, group, outcome, first, tick)
            except MACHINE_FAULTS as error:
                error.add_note(f"It happened on {platform.node()}, running {plan.method}.")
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
    outcome.arrays["fun"][rows] = _last_values(lockstep)
    for name in ("restarts", "unproven"):
        outcome.arrays[name][rows] = states[name]
    for lane, status in enumerate(statuses.tolist()):
        if status not in ORDINARY:
            outcome.messages[first + lane] = _simulate.message(lockstep, lane)


def _last_values(lockstep: Lockstep) -> Array:
    """q at each lane's last iterate."""
    run, steps = lockstep.run, lockstep.memory.state["step"]
    gradients = run.true[np.arange(len(steps)), steps % run.true.shape[1]]
    with np.errstate(all="ignore"):  # the status says so if these overflowed
        return 0.5 * (run.x * (gradients + run.c)).sum(axis=1) + lockstep.plan.problem.d


def _minimize_alone(
    plan: Plan, seeds: Sequence[int], outcome: Outcome, row: int, tick: Tick | None
) -> None:
    outcome.set_one(row, *_minimize_run.run(plan, seeds[0], tick))


_RUNNERS = {"simulate": _simulate_together, "minimize": _minimize_alone}
