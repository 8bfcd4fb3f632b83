"""A user's rule in a study at n = 100: as Python, compiled, and beside the built-in method."""

import time
import timeit
from typing import Any, ClassVar

import numpy as np

import noisyqn as nq

from . import rivals
from .inputs import NOISE, STEPS
from .literature import HestenesStiefel
from .timing import per_step


def microseconds(seeds: int = 256, rounds: int = 7) -> dict[str, float]:
    """For one step of one run. "own" is the Python rule's `direction` alone."""
    problem, rule = nq.problems.random_quadratic(), HestenesStiefel()

    def study(method: Any, seeds: int) -> tuple[Any, int]:
        options = {"workers": 1, "progress": False}
        return lambda: nq.study.run(problem, method, NOISE, seeds, **options), seeds * STEPS

    def batched(size: int) -> tuple[Any, int]:
        arguments = problem.H, problem.c, "hestenes-stiefel", size
        return lambda: rivals.numpy_batched(*arguments), size * STEPS

    seen = nq.Observation(1, *np.random.default_rng(0).random((3, problem.n)), 1.0, np.empty)
    own = timeit.Timer("rule.direction(seen)", globals={"rule": rule, "seen": seen})
    entries = {
        "built in": study("cg", seeds),
        "secant": study("cg:line_search=secant", seeds),
        "compiled": study(nq.compiled(rule), seeds),
        "Python": study(rule, seeds),
        "own": (lambda: own.timeit(seeds * STEPS), seeds * STEPS),
    }
    sizes = {max(seeds // share, 1) for share in (1, 2, 4)}
    entries |= {f"NumPy {size}": batched(size) for size in sizes}
    found = per_step(entries, rounds, time.process_time)
    return found | {"NumPy": min(found[f"NumPy {size}"] for size in sizes)}


class Rules:
    unit: ClassVar = "ratio"

    def setup_cache(self) -> dict[str, float]:
        return microseconds()

    def track_compiled_over_numpy(self, times: dict[str, float]) -> float:
        return times["compiled"] / times["NumPy"]

    def track_compiled_over_built_in(self, times: dict[str, float]) -> float:
        return times["compiled"] / times["built in"]

    def track_python_overhead(self, times: dict[str, float]) -> float:
        return times["Python"] - times["own"]

    track_python_overhead.unit = "µs"
