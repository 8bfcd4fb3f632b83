"""`reduced=True` against NumPy with and without the same idea, and against the default."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import noisyqn as nq
from asv_benchmarks.suite import rivals
from asv_benchmarks.suite.inputs import NOISE, STEPS
from asv_benchmarks.suite.timing import HEADER, Row, one_core, per_step, row, table

SEEDS = 240
BATCHES = (15, 60, 240)  # each peer gets the batch that suits it best


def ours(
    problem: nq.Quadratic, method: str, seeds: int, reduced: bool
) -> tuple[Callable[[], Any], int]:
    """A study and its steps. Every call decomposes H again."""
    options = {"workers": 1, "progress": False, "reduced": reduced}
    return partial(nq.study.run, problem, method, NOISE, seeds, **options), seeds * STEPS


def low_rank(n: int, rounds: int) -> Iterator[Row]:
    problem, steps = nq.problems.random_quadratic(n=n), STEPS if n <= 100 else 25
    H, c = np.array(problem.H), np.array(problem.c)
    forms = {"NumPy, batched": (H, c), "NumPy on the diagonal": rivals.diagonalised(H, c)}
    entries = {
        "ours": ours(problem, "ml-bfgs", SEEDS, reduced=True),
        "eigh": (partial(rivals.diagonalised, H, c), SEEDS * STEPS),
    }
    for peer, form in forms.items():
        for k in BATCHES:
            work = partial(rivals.numpy_batched, *form, "ml-bfgs", k, steps)
            entries[f"{peer} {k}"] = work, k * steps
    # They must solve the same problem: the mean log norms agree to within sampling error.
    expected = np.log10(entries["ours"][0]().grad_norm[..., steps]).mean()
    for peer in forms:
        assert abs(np.log10(entries[f"{peer} 240"][0]()).mean() - expected) < 0.04
    times = per_step(entries, rounds)
    for peer, set_up in zip(forms, (0.0, times["eigh"]), strict=True):
        best = set_up + min(times[f"{peer} {k}"] for k in BATCHES)
        yield row(f"ml-bfgs, reduced, n = {n:,}", times["ours"], peer, best)


def chance_constrained(method: str, n: int, seeds: int) -> Row:
    problem = nq.problems.random_quadratic(n=n)
    cheap, plain = ours(problem, method, seeds, True), ours(problem, method, min(seeds, 16), False)
    times = per_step({"reduced": cheap, "default": plain}, rounds=3)
    return row(f"{method}, reduced, n = {n:,}", times["reduced"], "not reduced", times["default"])


def rows() -> Iterator[Row]:
    yield from low_rank(100, rounds=10)
    yield from low_rank(1000, rounds=5)
    yield chance_constrained("lm-ccqn", 100, SEEDS)
    yield chance_constrained("lm-ccqn", 1000, SEEDS)
    yield chance_constrained("ccqn", 100, 8)
    yield chance_constrained("ccqn", 1000, 4)


def main() -> None:
    with one_core():
        table(HEADER, rows())
