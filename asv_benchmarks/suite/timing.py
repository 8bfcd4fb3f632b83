"""Timing that survives a noisy machine, and tables in Markdown."""

import contextlib
import os
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

Clock = Callable[[], float]
Row = tuple[str, float, str, float, float]  # the work, our µs, the peer, its µs, and its over ours
HEADER = ("work", "noisyqn, µs", "peer", "peer, µs", "peer ÷ noisyqn")


def seconds(work: Callable[[], Any], clock: Clock = time.perf_counter) -> float:
    began = clock()
    work()
    return clock() - began


def in_turns(timers: Sequence[Callable[[], float]], rounds: int) -> list[list[float]]:
    """The seconds of each, round by round, after one that compiles and warms up."""
    return [[timer() for timer in timers] for _ in range(1 + rounds)][1:]


def race(
    rivals: dict[str, Callable[[], Any]], rounds: int = 7, clock: Clock = time.perf_counter
) -> dict[str, float]:
    """The least seconds of each, taking turns so that all meet the same conditions."""
    times = in_turns([partial(seconds, work, clock) for work in rivals.values()], rounds)
    return {name: min(own) for name, *own in zip(rivals, *times, strict=True)}


def per_step(
    entries: dict[str, tuple[Callable[[], Any], int]],
    rounds: int = 7,
    clock: Clock = time.perf_counter,
) -> dict[str, float]:
    """µs for each of the given number of steps."""
    least = race({name: work for name, (work, _) in entries.items()}, rounds, clock)
    return {name: 1e6 * least[name] / steps for name, (_, steps) in entries.items()}


def row(work: str, mine: float, peer: str, theirs: float) -> Row:
    return work, mine, peer, theirs, theirs / mine


@contextlib.contextmanager
def one_core() -> Iterator[None]:
    """Hold this thread, and those it starts, to one core. Only Linux can."""
    if not hasattr(os, "sched_getaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def table(header: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
    names = list(header)
    print("\n| " + " | ".join(names) + " |\n|" + "---|" * len(names))
    for row in rows:
        print("| " + " | ".join(map(shown, row)) + " |", flush=True)


def shown(value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
