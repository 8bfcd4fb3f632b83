"""Cut a study into tasks, keep the workers busy, and record results as they come."""

import contextlib
import itertools
import math
import os
import time
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from pathlib import Path
from typing import Any

import xarray as xr

from noisyqn._support import _checks, _progress
from noisyqn.simulation._plan import Plan
from noisyqn.simulation._reduction import Reducer
from noisyqn.simulation._simulate import compile_loop
from noisyqn.solvers import _run
from noisyqn.solvers._trial import Trial
from noisyqn.study import _advice, _layout, _spec, _task, _workers
from noisyqn.study._layout import InMemory
from noisyqn.study._spec import Cell, Job, Spec

_TASK_SECONDS = 0.1  # about what an interruption loses, unless one run takes longer
_TASKS_PER_WORKER = 8  # at least, so that all finish together
_SLOW_SECONDS = 20.0  # after which a study of Python functions says how to be faster
_RUN_SECONDS, _CALL_SECONDS, _ENTRY_SECONDS = 3e-4, 3e-7, 1e-8  # guesses, for a compiled solver
_WAKE_SECONDS = 0.25  # to notice workers that have joined


def run(
    problems: Any,
    methods: Any,
    noises: Any = None,
    seeds: int | Iterable[int] = 30,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    executor: Any = None,
    *,
    samples: int = 20,
    tol: float | None = None,
    maxiter: int = 500,
    batch: int | None = None,
    progress: bool | None = None,
    reduced: bool = False,
    times: bool = False,
    keep_x: bool = False,
) -> xr.Dataset:
    """Run every method on every problem, with every noise and seed.

    A run that fails is recorded, and the rest go on. On one machine the numbers have the same bits
    whatever the workers, the batches or the interruptions.

    Parameters
    ----------
    problems : one or a list
        What `simulate` takes, a `Problem`, "classic:NAME", "s2mpj:NAME" or "workload:NAME".
    methods : one or a list
        What `simulate` takes, or a solver: a name such as "minimize" or "adam", a function of the
        oracle, or an object with `solve(oracle)`. "adam:rate=0.01|0.1" is one method for each rate.
    noises : one or a list
        What `simulate` takes. A problem with its own samples gets none of these, and runs under
        the label "own".
    seeds : int or list of int
        A number n means 0 to n − 1.
    out : folder, optional
        Store results there as they finish, or resume or grow the study that is there.
    workers : int, optional
        Threads: by default one for each core, but only one if a solver runs as Python.
        With `executor`, how many tasks it runs at once.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Python code and Ipopt need processes to use several cores.
    samples, tol, maxiter
        As in `simulate`. A solver gets samples × maxiter calls of its oracle.
    batch : int, optional
        The most seeds in one task.
    progress : bool, optional
        By default a bar is drawn in a terminal or a notebook.
    reduced : bool
        Get results of the same distribution from cheaper random draws, for built-in methods under
        Gaussian noise. A run then no longer equals `simulate` with its seed.
    times : bool
        Also record `seconds`, the processor time by each step. It alone differs between repeats.
    keep_x : bool
        Keep a solver's last `x` at any n, and not only up to n = 1,000.

    Returns
    -------
    xarray.Dataset
        `gap` (f − f*) and `grad_norm` have the dimensions (problem, method, noise, seed, step).

    >>> data = run("random:n=20", ["cg", "ml-bfgs"], "gaussian:std=1e-2", seeds=3, maxiter=50)
    >>> data.grad_norm.shape
    (1, 2, 1, 3, 51)
    """
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(
            f"executor must be a concurrent.futures one or a Dask client, got {executor!r:.60}."
        )
    flags = {"reduced": reduced, "times": times, "keep_x": keep_x}
    spec = _spec.checked(problems, methods, noises, seeds, samples, tol, maxiter, **flags)
    return run_spec(spec, out, workers, executor, batch=batch, progress=progress)


def run_spec(
    spec: Spec,
    out: str | os.PathLike[str] | None,
    workers: int | None = None,
    executor: Any = None,
    *,
    batch: int | None = None,
    progress: bool | None = None,
    title: str = "runs",
    may_spawn: bool = False,
) -> xr.Dataset:
    _ = spec.jobs  # which checks each of them
    workers = None if workers is None else _checks.integer("workers", workers, low=1)
    batch = None if batch is None else _checks.integer("batch", batch, low=1)
    with contextlib.ExitStack() as stack:
        stack.enter_context(_task.one_blas_thread())
        sink = stack.enter_context(_sink(out, spec))
        asked, spec = spec, sink.spec
        plans = dict(spec.jobs)
        total = len(plans) * len(spec.seeds)
        to_do = {cell: sum(map(len, _layout.pending(sink, cell))) for cell in plans}
        left = sum(to_do.values())
        if spec.reduced:
            simulated = {cell: plan for cell, plan in plans.items() if isinstance(plan, Plan)}
            reducer = Reducer(simulated.values(), len(spec.seeds))
            plans |= {cell: reducer.reduce(simulated[cell]) for cell in simulated if to_do[cell]}
        plans = {cell: plan for cell, plan in plans.items() if to_do[cell]}
        faults: dict[Cell, BaseException] = {}
        if left:
            pool = stack.enter_context(_pool(list(plans.values()), workers, executor, may_spawn))
            show = stack.enter_context(
                _progress.bar(title, total, show=progress, start=total - left)
            )

            began = time.monotonic()

            def submit(cell: Cell, rows: Any) -> Future[_task.Outcome]:
                plans[cell].problem.backend.settle()
                return pool.submit(plans[cell], [spec.seeds[row] for row in rows])

            jobs = (
                (submit(cell, rows), (cell, rows))
                for cell, rows in _tasks(sink, plans, batch, left, pool)
                if cell not in faults
            )
            finished = stack.enter_context(contextlib.closing(_as_finished(jobs, pool)))
            for (cell, rows), future in finished:
                try:
                    outcome = future.result()
                except _task.MACHINE_FAULTS as error:
                    faults[cell] = error
                    if out is None:  # nothing would be kept of the other runs
                        break
                    continue
                _task.add_references(outcome, plans[cell])
                if spec.times:
                    _task.spread_time(outcome)
                if time.monotonic() - began > _SLOW_SECONDS and _advice.give(plans[cell]):
                    began = math.inf
                sink.write(cell, rows, outcome)
                left -= len(rows)
                show(total - left)
    if faults:
        raise _unfinished(next(iter(faults.values())), left, stored=out is not None)
    return sink.dataset(asked)


def _sink(out: str | os.PathLike[str] | None, spec: Spec) -> contextlib.AbstractContextManager[Any]:
    """A problem whose minimum cannot be found is refused before a store has taken it in."""
    if out is None:
        sink = InMemory(spec)
        _settle(spec, spec.problems)
        return contextlib.nullcontext(sink)
    from noisyqn.study import _store

    stored = dict((_store.record(Path(out).expanduser()) or {"problems": []})["problems"])
    _settle(spec, (name for name in spec.problems if name not in stored))
    return _store.opened(out, spec)


def _settle(spec: Spec, problems: Iterable[str]) -> None:
    for name in problems:
        with _spec.about(name):
            spec.problems[name].backend.settle()


def _pool(
    plans: list[Job], workers: int | None, executor: Any, may_spawn: bool
) -> contextlib.AbstractContextManager[_workers.Pool]:
    if executor is not None:
        return _workers.borrowed(executor, workers)
    # Here, where Ctrl-C works, and once for all the workers.
    compile_loop(plan for plan in plans if isinstance(plan, Plan))
    trials, count = [plan for plan in plans if isinstance(plan, Trial)], workers or _workers.cores()
    for trial in trials:
        _run.prepare(trial)
    if may_spawn and count > 1 and not all(map(_task.is_compiled, plans)):
        return _workers.processes(count)
    # Python holds the GIL, so a second thread slows it, and a user's functions may not bear one.
    if workers is None and not all(map(_task.is_compiled, trials)):
        count = 1
    return _workers.threads(count)


def _unfinished(fault: BaseException, left: int, *, stored: bool) -> BaseException:
    """The error for a machine's fault. It is of the same family, and has the fault as its cause."""
    family = next(kind for kind in _task.MACHINE_FAULTS if isinstance(fault, kind))
    cause = f"{type(fault).__name__}: {fault}".rstrip(":. ")
    missing = (getattr(fault, "name", None) or "what is missing").partition(".")[0]
    remedy = f"Install {missing} on every worker" if family is ImportError else "Mend that"
    then = f"resumes the {left} runs that are left" if stored else "can be run again"
    notes = getattr(fault, "__notes__", [])
    error = family(
        " ".join([f"A worker could not do its runs. {cause}.", *notes])
        + f" {remedy}, and the same study {then}."
    )
    error.__cause__ = fault
    return error


def _tasks(
    sink: Any,
    plans: dict[Cell, Job],
    batch: int | None,
    runs: int,
    pool: _workers.Pool,
) -> Iterator[tuple[Cell, Any]]:
    for cell, plan in plans.items():
        for rows in _layout.pending(sink, cell):
            while len(rows):
                size = batch or _batch(plan, runs / (_TASKS_PER_WORKER * pool.size()))
                yield cell, rows[:size]
                rows = rows[size:]


def _batch(plan: Job, most: float) -> int:
    """How many seeds make a task."""
    if isinstance(plan, Trial):
        calls = plan.samples * plan.maxiter
        seconds = _RUN_SECONDS + calls * (_CALL_SECONDS + _ENTRY_SECONDS * plan.problem.n)
        return math.ceil(min(most, _TASK_SECONDS / seconds)) if _task.is_compiled(plan) else 1
    if not plan.uses_loop:
        return 1
    in_time = _TASK_SECONDS / (plan.step_seconds * max(plan.maxiter, 1))
    if not plan.compiled:  # a Python rule may be much slower than the guess
        return math.ceil(min(most, plan.lanes))
    return math.ceil(min(most, in_time) / plan.lanes) * plan.lanes


def _as_finished(
    jobs: Iterator[tuple[Future[Any], Any]], pool: _workers.Pool
) -> Generator[tuple[Any, Future[Any]], None, None]:
    """Finished jobs with their tags. Two exist for each worker, so memory stays flat."""
    flying: dict[Future[Any], Any] = {}
    try:
        while True:
            flying.update(itertools.islice(jobs, max(0, 2 * pool.size() - len(flying))))
            if not flying:
                return
            for future in wait(flying, _WAKE_SECONDS, FIRST_COMPLETED).done:
                yield flying.pop(future), future
    finally:
        for future in flying:
            future.cancel()
