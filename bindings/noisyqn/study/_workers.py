"""Where tasks run."""

import contextlib
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from typing import Any

from noisyqn.study._task import Outcome, execute

Submit = Callable[..., Future[Outcome]]  # of a plan and seeds


class _Abandoned(BaseException):
    """Unwinds a task whose study has ended. Not an Exception, which would count as a failed run."""


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def size(executor: Any) -> int:
    """How many tasks it can run at once."""
    if hasattr(executor, "nthreads"):  # a Dask client, whose workers may not have joined yet
        return max(sum(executor.nthreads().values()), cores())
    return getattr(executor, "_max_workers", None) or cores()


@contextlib.contextmanager
def threads(count: int) -> Iterator[Submit]:
    """The kernels release the GIL, so threads suffice for them, and need nothing to be pickled."""
    ended = threading.Event()

    def tick(_: int) -> None:
        if ended.is_set():
            raise _Abandoned

    with ThreadPoolExecutor(count, "noisyqn") as pool:
        try:
            yield lambda plan, seeds: pool.submit(execute, plan, seeds, tick)
        finally:
            ended.set()


@contextlib.contextmanager
def processes(count: int) -> Iterator[Submit]:
    """For tasks that hold the GIL. The program's entry point must be safe to import."""
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _follow_parent) as pool:
        try:
            yield lambda plan, seeds: pool.submit(execute, plan, seeds)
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
def borrowed(executor: Any) -> Iterator[Submit]:
    """A user's executor or Dask client. Problems travel with their tasks, and results come back."""
    pool = executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor
    yield lambda plan, seeds: pool.submit(execute, plan, seeds)
