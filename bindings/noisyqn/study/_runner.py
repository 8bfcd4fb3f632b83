"""Cut a study into tasks, keep the workers busy, and record results as they come."""

import contextlib
import itertools
import math
import os
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any

import xarray as xr

from noisyqn._support import _checks, _progress
from noisyqn.simulation._plan import Plan
from noisyqn.simulation._simulate import compile_loop
from noisyqn.study import _spec, _store, _task, _workers
from noisyqn.study._layout import InMemory
from noisyqn.study._spec import Cell, Spec

_TASK_SECONDS = 0.1  # about what an interruption loses, unless one run takes longer
_TASKS_PER_WORKER = 8  # at least, so that all finish together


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
) -> xr.Dataset:
    """Simulate every problem with every method, noise and seed.

    A run that fails is recorded, and the rest go on. On one machine the numbers have the same bits
    whatever the workers, the batches or the interruptions.

    Parameters
    ----------
    problems, methods, noises : each one or a list of what `simulate` takes
        The method "minimize" is the default method of `noisyqn.minimize`, on as many samples.
    seeds : int or list of int
        A number n means 0 to n − 1.
    out : folder, optional
        Store results there as they finish, or resume the study that is there.
    workers : int, optional
        Threads; by default one for each core. With `executor`, how many tasks it runs at once.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Rules and noise written in Python, and Ipopt, need processes to use several cores.
    samples, tol, maxiter
        As in `simulate`.
    batch : int, optional
        The most seeds in one task.
    progress : bool, optional
        By default a bar is drawn in a terminal or a notebook.

    Returns
    -------
    xarray.Dataset
        `grad_norm` has the dimensions (problem, method, noise, seed, step).

    >>> data = run("random:n=20", ["cg", "ml-bfgs"], "gaussian:std=1e-2", seeds=3, maxiter=50)
    >>> data.grad_norm.shape
    (1, 2, 1, 3, 51)
    """
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(
            f"executor must be a concurrent.futures one or a Dask client, got {executor!r:.60}."
        )
    spec = _spec.checked(problems, methods, noises, seeds, samples, tol, maxiter)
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
    plans = dict(spec.plans())
    count = (
        _workers.size(executor) if workers is None else _checks.integer("workers", workers, low=1)
    )
    batch = None if batch is None else _checks.integer("batch", batch, low=1)
    with contextlib.ExitStack() as stack:
        sink = InMemory(spec) if out is None else stack.enter_context(_store.opened(out, spec))
        total = len(plans) * len(spec.seeds)
        left = sum(len(rows) for cell in plans for rows in _pending(sink, cell, len(spec.seeds)))
        if left:
            if executor is None and any(map(_task.is_compiled, plans.values())):
                compile_loop()  # here, where Ctrl-C works, and once for all the workers
            stack.enter_context(_task.one_blas_thread(list(plans.values())))
            if executor is not None:
                pool = _workers.borrowed(executor)
            elif may_spawn and count > 1 and not all(map(_task.is_compiled, plans.values())):
                pool = _workers.processes(count)
            else:
                pool = _workers.threads(count)
            submit = stack.enter_context(pool)
            show = stack.enter_context(
                _progress.bar(title, total, show=progress, start=total - left)
            )
            most = batch or math.ceil(left / (_TASKS_PER_WORKER * count))
            tasks = _tasks(sink, plans, len(spec.seeds), most, exact=batch is not None)
            jobs = (
                (submit(plans[cell], [spec.seeds[row] for row in rows]), (cell, rows))
                for cell, rows in tasks
            )
            for (cell, rows), outcome in _as_finished(jobs, 2 * count):
                sink.write(cell, rows, outcome)
                left -= len(rows)
                show(total - left)
        return sink.dataset()


def _pending(sink: Any, cell: Cell, seeds: int) -> Iterator[Any]:
    for chunk in range(math.ceil(seeds / sink.chunk)):
        rows = sink.pending(cell, chunk)
        yield rows[rows < seeds]


def _tasks(
    sink: Any, plans: dict[Cell, Plan], seeds: int, most: int, *, exact: bool
) -> Iterator[tuple[Cell, Any]]:
    for cell, plan in plans.items():
        size = most
        if not exact:
            in_time = _TASK_SECONDS / (plan.step_seconds * max(plan.maxiter, 1))
            size = math.ceil(min(most, in_time) / plan.lanes) * plan.lanes
            size = size if _task.is_compiled(plan) else 1
        for rows in _pending(sink, cell, seeds):
            yield from ((cell, rows[i : i + size]) for i in range(0, len(rows), size))


def _as_finished(jobs: Iterator[tuple[Future[Any], Any]], ahead: int) -> Iterator[tuple[Any, Any]]:
    """Results with their tags. Only `ahead` jobs exist at a time, so memory stays flat."""
    flying: dict[Future[Any], Any] = {}
    try:
        while True:
            flying.update(itertools.islice(jobs, ahead - len(flying)))
            if not flying:
                return
            for future in wait(flying, return_when=FIRST_COMPLETED).done:
                yield flying.pop(future), future.result()
    finally:
        for future in flying:
            future.cancel()
