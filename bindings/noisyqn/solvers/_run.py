"""One run of a solver, from its oracle to the numbers that a study keeps."""

import functools
import math
import numbers
import time
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numba.core.errors import NumbaError

from noisyqn._support import _checks, _user_file
from noisyqn._support._checks import Array
from noisyqn.noise import Gaussian
from noisyqn.problems._random import random_quadratic
from noisyqn.simulation import _simulate
from noisyqn.simulation._drivers import Tick
from noisyqn.solvers import _minimize
from noisyqn.solvers._compiled import CompiledOracle, Program
from noisyqn.solvers._oracle import Oracle
from noisyqn.solvers._table import SolverMethod, resolve
from noisyqn.solvers._trial import Trial
from qncore.oracle.record import Record, RunEnded
from qncore.status import RUNNING, Status

# A missing module or file, or a lack of memory, says nothing about a method. It is not a result.
MACHINE_FAULTS = (ImportError, OSError, MemoryError)

_NO_REPORT = "The solver gave no answer; call oracle.report(x) with each new best point."
_FAULTS = {Status.NOT_FINITE: "with NaN or infinity in it", Status.ERROR: "outside oracle.bounds"}


class Result(NamedTuple):
    norms: Array  # by step, as far as the run went
    gaps: Array
    status: Status
    message: str
    record: Record | None = None


def _record(trial: Trial, tick: Tick | None) -> Record:
    tol = None if trial.method.runner == "minimize" else trial.tol  # it has its own test
    sizes = trial.samples, trial.maxiter, tol, len(trial.method.recorded), trial.timed
    record = Record(trial.problem.backend.x0, trial.bounds, *sizes)
    record.counts.full_cost = trial.full_cost
    record.exact, record.clock = trial.problem.backend.truth(), time.thread_time
    record.pause = lambda: None if tick is None else tick(record.counts.entries)
    return record


def prepare(trial: Trial) -> None:
    """Compile what the trial needs, or load it. A solver that does not compile is refused."""
    if not trial.is_compiled:
        return
    oracle = Oracle(trial, 0, record := _record(trial, None))
    CompiledOracle(trial, 0, oracle, record, None)
    if not isinstance(trial.method, SolverMethod):
        return _compile_stages(trial.method.runner == "minimize")
    try:
        trial.method.fresh().compile(oracle)
    except NumbaError as error:
        raise ValueError(
            f"Numba cannot compile the solver {trial.method}. Mend it, or remove its decorator to "
            f"run it as Python. Numba says: {error}"
        ) from None
    except ValueError:  # it does not suit this problem, as each of its runs will say
        pass


@functools.cache
def _compile_stages(default: bool) -> None:
    """Those of `minimize`, by a short run."""
    problem, method = random_quadratic(n=2), resolve("minimize" if default else "sd")
    trial = Trial(problem, method, Gaussian(std=1.0), samples=10, tol=None, maxiter=10)
    oracle = Oracle(trial, 0, record := _record(trial, None))
    compiled = CompiledOracle(trial, 0, oracle, record, None)
    record.end_step()
    with np.errstate(all="ignore"):
        _minimize.solve(trial, oracle, record, compiled)


@np.errstate(all="ignore")  # overflow is a result
def run(trial: Trial, seed: int, tick: Tick | None = None) -> Result:
    problem, record = trial.problem.backend, _record(trial, tick)
    if problem.indefinite:
        record.end_step()
        status = Status.NOT_POSITIVE_DEFINITE
        message = _simulate.MESSAGES[status]
    else:
        status, message = _solved(trial, seed, record, tick)
    norms, heights = record.norms[: record.counts.entries], record.heights[: record.counts.entries]
    if status not in (Status.NOT_POSITIVE_DEFINITE, Status.ERROR):
        # A point where f overflows is infinitely bad, but the solver may come back from it.
        lost = problem.overflowed(norms, heights)
        norms[lost] = heights[lost] = math.inf
        if lost[-1]:
            status = Status.NOT_FINITE
            message = "f or its gradient is not finite at the last point that was reported."
    return Result(norms, problem.gaps(heights), status, message, record)


def _solved(trial: Trial, seed: int, record: Record, tick: Tick | None) -> tuple[Status, str]:
    """Run the solver to its end, and say how that came."""
    oracle, ending, compiled = Oracle(trial, seed, record), None, None
    if trial.is_compiled:
        compiled = CompiledOracle(trial, seed, oracle, record, getattr(tick, "flag", None))
    counts = record.counts
    record.end_step()
    try:
        if isinstance(trial.method, SolverMethod):
            counts.has_answer = trial.method.built_in  # x0, if the budget ends within an iteration
            _solve(trial.method, oracle, record, compiled)
        else:
            ending = _minimize.solve(trial, oracle, record, compiled)
    except RunEnded:
        pass
    except MACHINE_FAULTS:
        raise
    except (Exception, SystemExit) as error:
        if counts.status == RUNNING:  # else it is the solver's answer to being stopped
            ending = Status.ERROR, _user_file.describe(error)
    record.pause()  # compiled code has only ended its run if the study was abandoned
    record.close()
    if counts.status in _FAULTS:
        fault = f"the solver had reported a point {_FAULTS[Status(counts.status)]}"
        return Status(counts.status), f"After {counts.fault_at} calls {fault}."
    if counts.status == Status.CONVERGED:
        return Status.CONVERGED, ""
    if ending is not None:
        return ending
    if not counts.has_answer and oracle.budget:
        return Status.ERROR, _NO_REPORT
    return Status.MAX_EVALS if counts.used > oracle.budget - trial.samples else Status.STOPPED, ""


def _solve(
    method: SolverMethod, oracle: Oracle, record: Record, compiled: CompiledOracle | None
) -> None:
    solver: Any = method.fresh()
    if compiled is not None:
        if len(record.seconds):  # compiling is not the solver's time
            solver.compile(oracle)
            record.counts.resumed = record.clock()
        return solver.solve_compiled(oracle, compiled.address)
    attributes = [] if isinstance(solver, Program) else method.recorded
    if kept := [(k, name) for k, name in enumerate(attributes) if hasattr(solver, name)]:

        def gather() -> None:
            for k, name in kept:
                record.numbers[k] = math.nan if (now := getattr(solver, name)) is None else now

        record.gather = gather
        gather()
        record.history[0] = record.numbers
    answer = _point_in(solver.solve(oracle), len(oracle.x0))
    if answer is not None:
        record.report(_checks.flat("x", _checks.real_array("x", answer), len(oracle.x0)))


def _point_in(answer: Any, n: int) -> Any:
    """In what a solver has returned: x, a result with an x, or a tuple such as (x, f)."""
    if isinstance(answer, np.ndarray | list) or hasattr(answer, "__dlpack__"):
        return answer
    if isinstance(answer, Mapping) or hasattr(answer, "x"):
        return answer.get("x") if isinstance(answer, Mapping) else answer.x
    if not isinstance(answer, tuple):
        return None
    if len(answer) == n and all(isinstance(part, numbers.Real) for part in answer):
        return answer
    points = (_point_in(part, n) for part in answer)
    return next((x for x in points if x is not None and np.size(x) == n), None)
