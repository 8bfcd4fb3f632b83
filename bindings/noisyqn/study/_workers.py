"""Where tasks run."""

import contextlib
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from typing import Any, NamedTuple

from noisyqn.study._task import Outcome, execute

_MOST_PROCESSES_ON_WINDOWS = 61


class Pool(NamedTuple):
    submit: Callable[..., Future[Outcome]]  # of a plan and seeds
    size: Callable[[], int]  # how many tasks it can run at once, now


class _Abandoned(BaseException):
    """Unwinds a task whose study has ended. Not an Exception, which would count as a failed run."""


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextlib.contextmanager
def threads(count: int) -> Iterator[Pool]:
    """The kernels release the GIL, so threads suffice for them, and need nothing to be pickled."""
    ended = threading.Event()

    def tick(_: int) -> None:
        if ended.is_set():
            raise _Abandoned

    with ThreadPoolExecutor(count, "noisyqn") as pool:
        try:
            yield Pool(lambda plan, seeds: pool.submit(execute, plan, seeds, tick), lambda: count)
        finally:
            ended.set()


@contextlib.contextmanager
def processes(count: int) -> Iterator[Pool]:
    """For tasks that hold the GIL."""
    if sys.platform == "win32":
        count = min(count, _MOST_PROCESSES_ON_WINDOWS)
    with spawned(count) as pool:
        yield Pool(lambda plan, seeds: pool.submit(execute, plan, seeds), lambda: count)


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
        size = count or getattr(executor, "_max_workers", None) or cores()
        yield Pool(lambda plan, seeds: executor.submit(execute, plan, seeds), lambda: size)
        return
    from noisyqn.study import _dask

    with _dask.cluster(executor, count) as cluster:
        yield Pool(cluster.submit, cluster.size)
