"""The work that goes to a worker: one problem, method and noise, for some seeds."""

import contextlib
import functools
import platform
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from noisyqn._support import _names
from noisyqn._support._checks import Array
from noisyqn.simulation import _simulate
from noisyqn.simulation._drivers import Lockstep, Tick
from noisyqn.simulation._plan import Plan
from noisyqn.solvers import _run
from noisyqn.solvers._run import MACHINE_FAULTS
from noisyqn.solvers._trial import Trial
from noisyqn.study._spec import Job
from qncore.status import Status

COUNTS = ("nit", "restarts", "unproven", "status")
BY_STEP = ("grad_norm", "gap")
REALS = ("fun", "minimum", "limit")
OF_SOLVERS = ("njev", "nfev", "reuses", "iterations")
# Before the name of a number that a user's code records: its last value, and a solver's by step.
RECORDED, HISTORY = "recorded_", "history_"
ELAPSED = "elapsed"  # the processor time of a whole simulation; it is spread over `seconds`
# Every other status is a failure.
ORDINARY = (Status.CONVERGED, Status.MAXITER, Status.MAX_EVALS, Status.STOPPED)


@dataclass(frozen=True)
class Outcome:
    arrays: dict[str, Any]  # the variables of the dataset, one row a seed
    messages: dict[int, str]  # for the rows that failed

    def set(self, rows: slice, norms: Array, gaps: Array, nit: Any, status: Any) -> None:
        """Record some runs. After its last step, a run stays where it was."""
        self.arrays["nit"][rows], self.arrays["status"][rows] = nit, status
        for name, values in zip(BY_STEP, (norms, gaps), strict=True):
            self._set_by_step(name, rows, values)

    def _set_by_step(self, name: str, rows: slice, values: Array) -> None:
        histories, lasts = self.arrays[name][rows], self.arrays["nit"][rows]
        histories[:, : values.shape[1]] = values
        for row in np.flatnonzero(lasts + 1 < histories.shape[1]).tolist():
            histories[row, lasts[row] + 1 :] = histories[row, lasts[row]]

    def set_one(self, row: int, result: _run.Result, recorded: Sequence[str] = ()) -> None:
        (norms, gaps, status, message, record), rows = result, slice(row, row + 1)
        self.set(rows, norms[None], gaps[None], len(norms) - 1, status)
        if status not in ORDINARY:
            self.messages[row] = _names.storable(message)
        if record is None:
            return
        c, histories = record.counts, {"iterations": record.iterations, "seconds": record.seconds}
        histories |= {HISTORY + name: record.history[:, k] for k, name in enumerate(recorded)}
        for name in histories.keys() & self.arrays.keys():
            self._set_by_step(name, rows, histories[name][None, : len(norms)])
        lasts = {
            "njev": c.used - c.values,
            "nfev": c.values,
            "reuses": c.reuses,
            "x": record.answer,
        }
        lasts |= {RECORDED + name: record.numbers[k] for k, name in enumerate(recorded)}
        for name, value in lasts.items():
            self.arrays[name][row] = value


def add_references(outcome: Outcome, job: Job) -> None:
    """f* and the limit are the same in every run, and are added when the results come back."""
    references = job.problem.backend.references(job.noise.backend)
    outcome.arrays["minimum"][:], outcome.arrays["limit"][:] = references


def spread_time(outcome: Outcome) -> None:
    """Runs in lockstep have no times of their own, so each step gets an equal share."""
    arrays = outcome.arrays
    if ELAPSED in arrays:
        steps, lasts = np.arange(arrays["gap"].shape[1]), arrays["nit"][:, None]
        arrays["seconds"] = (
            arrays[ELAPSED][:, None] * np.minimum(steps, lasts) / np.maximum(lasts, 1)
        )


def is_compiled(job: Job) -> bool:
    """Whether its runs spend their time without the GIL."""
    if isinstance(job, Plan):
        return job.compiled
    default = job.method.runner == "minimize"  # its refits are NumPy's
    return job.is_compiled and not (default or job.method.users_rule or job.method.uses_ipopt)


@functools.cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401 (first, so that its BLAS is among those that are limited)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_blas_thread() -> contextlib.AbstractContextManager[Any]:
    """BLAS rounds differently with each number of threads."""
    return _thread_pools().limit(limits=1, user_api="blas")


def execute(plan: Job, seeds: Sequence[int], tick: Tick | None = None) -> Outcome:
    arrays: dict[str, Any] = {name: np.zeros(len(seeds), np.int64) for name in COUNTS}
    arrays |= {name: np.full(len(seeds), np.nan) for name in REALS}
    arrays |= {name: np.empty((len(seeds), plan.maxiter + 1)) for name in BY_STEP}
    arrays |= {RECORDED + name: np.full(len(seeds), np.nan) for name in plan.method.recorded}
    if isinstance(plan, Trial):
        by_step = ["iterations", *(HISTORY + name for name in plan.method.recorded)]
        shapes: dict[str, Any] = dict.fromkeys(OF_SOLVERS, (len(seeds),)) | {
            "x": (len(seeds), plan.problem.n)
        }
        shapes |= dict.fromkeys(by_step + ["seconds"] * plan.timed, arrays["gap"].shape)
        arrays |= {name: np.full(shape, np.nan) for name, shape in shapes.items()}
    else:
        arrays[ELAPSED] = np.full(len(seeds), np.nan)
    outcome, lanes = Outcome(arrays, {}), plan.lanes if isinstance(plan, Plan) else 1
    uses_blas = isinstance(plan, Trial) or not plan.compiled or plan.method.users_rule is not None
    with one_blas_thread() if uses_blas else contextlib.nullcontext():
        try:
            for first in range(0, len(seeds), lanes):
                _fill(plan, seeds[first : first + lanes], outcome, first, tick)
        except MACHINE_FAULTS as error:
            error.add_note(f"It happened on {platform.node()}, running {plan.method}.")
            raise
    return outcome


def _fill(plan: Job, seeds: Sequence[int], outcome: Outcome, first: int, tick: Tick | None) -> None:
    if tick is not None:
        tick(0)
    try:
        if isinstance(plan, Trial):
            outcome.set_one(first, _run.run(plan, seeds[0], tick), plan.method.recorded)
        else:
            _simulate_together(plan, seeds, outcome, first, tick)
    except MACHINE_FAULTS:
        raise
    except Exception as error:
        if len(seeds) == 1:
            unknown = np.full(1, np.nan)
            outcome.set_one(first, _run.Result(unknown, unknown, Status.ERROR, repr(error)))
            return
        for row, seed in enumerate(seeds, first):  # only the seeds that raise have failed
            _fill(plan, [seed], outcome, row, tick)


def _simulate_together(
    plan: Plan, seeds: Sequence[int], outcome: Outcome, first: int, tick: Tick | None
) -> None:
    lockstep, began = Lockstep(plan, seeds, gap=True), time.thread_time()
    lockstep.finish(tick=tick)
    states, statuses = lockstep.memory.state, lockstep.run.progress["status"]
    rows = slice(first, first + len(seeds))
    outcome.set(rows, lockstep.run.norms, lockstep.run.gaps, states["step"], statuses)
    shares = states["step"] / max(states["step"].sum(), 1)
    outcome.arrays[ELAPSED][rows] = (time.thread_time() - began) * shares
    outcome.arrays["fun"][rows] = _last_values(lockstep)
    for name in ("restarts", "unproven"):
        outcome.arrays[name][rows] = states[name]
    for lane, status in enumerate(statuses.tolist()):
        if status not in ORDINARY:
            outcome.messages[first + lane] = _simulate.message(lockstep, lane)
        for name, value in lockstep.recorded(lane).items() if plan.method.recorded else ():
            outcome.arrays[RECORDED + name][first + lane] = value


def _last_values(lockstep: Lockstep) -> Array:
    """q at each lane's last iterate."""
    run, steps = lockstep.run, lockstep.memory.state["step"]
    gradients = run.true[np.arange(len(steps)), steps % run.true.shape[1]]
    with np.errstate(all="ignore"):  # the status says so if these overflowed
        return 0.5 * (run.x * (gradients + run.c)).sum(axis=1) + lockstep.plan.problem.d
