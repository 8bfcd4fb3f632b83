"""Where tasks run."""

import contextlib
import ctypes
import functools
import multiprocessing
import os
import pickle
import queue
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from noisyqn.study._spec import Job
from noisyqn.study._task import Outcome, execute

_MOST_PROCESSES_ON_WINDOWS = 61
_GRACE_SECONDS = 0.5


class Pool(NamedTuple):
    submit: Callable[..., Future[Outcome]]  # of a plan and seeds
    size: Callable[[], int]  # how many tasks it can run at once, now


class _Abandoned(BaseException):
    """Unwinds a task whose study has ended. Not an Exception, which would count as a failed run."""


class _Tick:
    """Compiled runs watch the `flag` themselves, and call this once they have stopped."""

    def __init__(self) -> None:
        self.flag = np.zeros(1, np.int64)

    def __call__(self, _: int) -> None:
        if self.flag[0]:
            raise _Abandoned


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextlib.contextmanager
def threads(count: int) -> Iterator[Pool]:
    """The kernels release the GIL, so threads suffice for them, and need nothing to be pickled.

    A ThreadPoolExecutor would wait for ever, even at exit, for a user's code that does not return.
    """
    tick, tasks = _Tick(), queue.SimpleQueue[Any]()
    started: list[threading.Thread] = []

    def work() -> None:
        with contextlib.suppress(_Abandoned):
            for future, job, seeds in iter(tasks.get, None):
                if future.set_running_or_notify_cancel():
                    _fulfil(future, functools.partial(execute, job, seeds, tick))

    def submit(job: Job, seeds: Sequence[int]) -> Future[Outcome]:
        future = Future[Outcome]()
        tasks.put((future, job, seeds))
        if len(started) < count:
            (thread := threading.Thread(target=work, name="noisyqn", daemon=True)).start()
            started.append(thread)
        return future

    try:
        yield Pool(submit, lambda: count)
    finally:
        tick.flag[0] = 1
        for _ in range(count):
            tasks.put(None)
        _end(started)


def _fulfil(future: Future[Outcome], task: Callable[[], Outcome]) -> None:
    try:
        future.set_result(task())
    except BaseException as error:
        future.set_exception(error)


def _end(workers: list[threading.Thread]) -> None:
    """Give each a moment to reach a tick, then interrupt it. One that goes on is left behind."""
    for _ in range(2):
        deadline = time.monotonic() + _GRACE_SECONDS
        for worker in workers:
            worker.join(max(0.0, deadline - time.monotonic()))
        for worker in filter(threading.Thread.is_alive, workers):
            ident = ctypes.c_ulong(worker.ident or 0)
            ctypes.pythonapi.PyThreadState_SetAsyncExc(ident, ctypes.py_object(_Abandoned))


class _Parcel:
    """A job that reaches another process with its lambdas, closures and classes from files."""

    def __init__(self, job: Job) -> None:
        self.job = job

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        try:
            return _unpacked, (cloudpickle.dumps(self.job),)
        except (TypeError, pickle.PicklingError) as error:
            raise TypeError(
                f"{self.job.method} and its problem cannot be sent to another process ({error}). "
                "Create that object inside your function, or use one worker and no executor."
            ) from error


def _unpacked(content: bytes) -> Any:
    """A failure here would kill the process, so it is kept for `_execute` to raise."""
    try:
        return _Parcel(pickle.loads(content))
    except Exception as error:
        return error


def _execute(parcel: _Parcel | Exception, seeds: Sequence[int]) -> Outcome:
    if isinstance(parcel, Exception):
        raise parcel
    return execute(parcel.job, seeds)


def _on(executor: Any, size: int) -> Pool:
    return Pool(lambda job, seeds: executor.submit(_execute, _Parcel(job), seeds), lambda: size)


@contextlib.contextmanager
def processes(count: int) -> Iterator[Pool]:
    """For tasks that hold the GIL."""
    if sys.platform == "win32":
        count = min(count, _MOST_PROCESSES_ON_WINDOWS)
    with spawned(count) as pool:
        yield _on(pool, count)


@contextlib.contextmanager
def spawned(count: int) -> Iterator[ProcessPoolExecutor]:
    """Processes that end with this one. The program's entry point must be safe to import."""
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _follow_parent) as pool:
        try:
            yield pool
        except BaseException:
            for child in set(multiprocessing.active_children()) - others:
                child.terminate()
            raise


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and do not outlive it if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent: Any = multiprocessing.parent_process()

    def watch() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextlib.contextmanager
def borrowed(executor: Any, count: int | None) -> Iterator[Pool]:
    """A user's executor or Dask client. Without `count`, it is kept as busy as it can be."""
    if not hasattr(executor, "get_executor"):
        yield _on(executor, count or getattr(executor, "_max_workers", None) or cores())
        return
    from noisyqn.study import _dask

    with _dask.cluster(executor, count) as cluster:
        yield Pool(cluster.submit, cluster.size)
