"""The scores of `minimize` on the workloads, and whether what it says of its answers holds."""

import itertools
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np

import noisyqn as nq
from asv_benchmarks.suite.timing import table
from noisyqn.problems.workloads import HELD_OUT, TUNING, Workload

BUDGETS, RUNS = (300, 3000), 9


class Claims(NamedTuple):
    median_score: float
    successes: int
    worst_success: float
    bound_held: float
    covered: float  # by x ± 1.96 x_stderr, on a convex workload
    undetermined: float
    farthest: float  # evaluation from x0, over the distance to the answer


def watched(workload: Workload, seed: int, budget: int) -> tuple[nq.MinimizeResult, float]:
    """A run, and the distance of its farthest evaluation."""
    sample, distances = workload.stream(seed), []

    def gradient(x: np.ndarray) -> np.ndarray:
        distances.append(np.linalg.norm(x - workload.x0))
        return sample(x)

    return nq.minimize(gradient, workload.x0, max_evals=budget), max(distances)


@np.errstate(all="ignore")
def claims(name: str, budget: int, count: int = RUNS) -> Claims:
    workload = nq.problems.workload(name)
    runs, farthest = zip(*(watched(workload, seed, budget) for seed in range(count)), strict=True)
    scores = np.array([workload.score(run.x, budget) for run in runs])
    successes = scores[[run.success for run in runs]]
    held = [np.linalg.norm(workload.gradient(run.x)) <= run.grad_norm_bound for run in runs]
    covered = [np.abs(run.x - workload.best.x) <= 1.96 * run.x_stderr for run in runs]
    return Claims(
        float(np.median(scores)),
        len(successes),
        max(successes, default=0.0),
        float(np.mean(held)),
        float(np.mean(covered)) if workload.convex else np.nan,
        float(np.mean([np.isinf(run.x_stderr) for run in runs])),
        max(farthest) / np.linalg.norm(workload.best.x - workload.x0),
    )


def main() -> None:
    names = [*TUNING, *HELD_OUT]
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        for budget in BUDGETS:
            found = pool.map(claims, names, itertools.repeat(budget))
            table(
                (f"N = {budget}, {RUNS} runs", *Claims._fields),
                ((name, *row) for name, row in zip(names, found, strict=True)),
            )
