"""The score of `minimize` beside Adam, Prodigy and L-BFGS-B, and whether its claims hold."""

import multiprocessing
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np

import noisyqn as nq
from asv_benchmarks.peers import stochastic
from asv_benchmarks.peers.timing import table
from asv_benchmarks.suite.workloads import HELD_OUT, TUNING, WORKLOADS, Workload

Vector = np.ndarray

BUDGETS = 300, 3000
SEEDS, RUNS = 9, 30  # for the scores, and for the claims


class Claims(NamedTuple):
    successes: int
    worst_success: float
    bound_held: float
    covered: float  # by x ± 1.96 x_stderr, on a convex workload
    undetermined: float
    farthest: float  # evaluation from x0, over the distance to the answer


class Ours(NamedTuple):
    n: int
    scores: list[float]  # one for each budget
    claims: list[Claims]


def median_score(workload: Workload, answers: Iterable[Vector], budget: int) -> float:
    return float(np.median([workload.score(x, budget) for x in answers]))


def in_hindsight(workload: Workload, settings: Iterable[Sequence[Vector]], budget: int) -> float:
    """The score of the setting whose answers, one a seed, have the least median objective."""

    def objective(answers: Sequence[Vector]) -> float:
        return np.median([np.nan_to_num(workload.exact(x)[0], nan=np.inf) for x in answers])

    return median_score(workload, min(settings, key=objective), budget)


@np.errstate(all="ignore")
def peers(name: str) -> list[list[float]]:
    """Adam's, Prodigy's and L-BFGS-B's score for each budget."""
    workload, seeds = WORKLOADS[name](), range(SEEDS)

    def tails(method: Callable[..., Iterable[Vector]], *options: float) -> list[Sequence[Vector]]:
        paths = (method(workload.gradient(seed), workload.x0, *options) for seed in seeds)
        return list(zip(*map(stochastic.tail_means, paths), strict=True))

    return [
        [
            in_hindsight(
                workload, [t for r in stochastic.RATES for t in tails(stochastic.adam, N, r)], N
            ),
            in_hindsight(workload, tails(stochastic.prodigy, N), N),
            median_score(workload, (stochastic.l_bfgs_b(workload, seed, N) for seed in seeds), N),
        ]
        for N in BUDGETS
    ]


def watched(workload: Workload, seed: int, budget: int) -> tuple[nq.MinimizeResult, float]:
    """A run, and the distance of its farthest evaluation."""
    sample, distances = workload.gradient(seed), []

    def gradient(x: Vector) -> Vector:
        distances.append(np.linalg.norm(x - workload.x0))
        return sample(x)

    return nq.minimize(gradient, workload.x0, max_evals=budget), max(distances)


@np.errstate(all="ignore")
def ours(name: str) -> Ours:
    workload, scores, claims = WORKLOADS[name](), [], []
    for N in BUDGETS:
        runs, farthest = zip(*(watched(workload, seed, N) for seed in range(RUNS)), strict=True)
        scores.append(median_score(workload, (run.x for run in runs[:SEEDS]), N))
        successes = [workload.score(run.x, N) for run in runs if run.success]
        held = [np.linalg.norm(workload.exact(run.x)[1]) <= run.grad_norm_bound for run in runs]
        covered = [np.abs(run.x - workload.best.x) <= 1.96 * run.x_stderr for run in runs]
        claims.append(
            Claims(
                len(successes),
                max(successes, default=0.0),
                float(np.mean(held)),
                float(np.mean(covered)) if workload.convex else np.nan,
                float(np.mean([np.isinf(run.x_stderr) for run in runs])),
                max(farthest) / np.linalg.norm(workload.best.x - workload.x0),
            )
        )
    return Ours(len(workload.x0), scores, claims)


def geometric_mean(values: Vector) -> float:
    return float(np.exp(np.log(values).mean()))


def show(mine: dict[str, Ours], theirs: dict[str, list[list[float]]]) -> None:
    summary = []
    for title, group in ("tuning", TUNING), ("held out", HELD_OUT):
        table(
            (
                title,
                "n",
                "300: ours",
                "Adam",
                "Prodigy",
                "3,000: ours",
                "Adam",
                "Prodigy",
                "L-BFGS-B",
            ),
            (
                (
                    name,
                    mine[name].n,
                    mine[name].scores[0],
                    *theirs[name][0][:2],
                    mine[name].scores[1],
                    *theirs[name][1],
                )
                for name in group
            ),
        )
        scores, others = (
            np.array([mine[k].scores for k in group]),
            np.array([theirs[k] for k in group]),
        )
        ratios = scores / others[:, :, 0]
        medians = np.median(np.c_[scores[:, 1], others[:, 1]], axis=0)
        summary.append((title, *medians, ratios[:, 1].max(), geometric_mean(ratios[:, 0])))
    table(
        (
            "",
            "median at 3,000",
            "Adam",
            "Prodigy",
            "L-BFGS-B",
            "worst ÷ Adam",
            "at 300, mean ÷ Adam",
        ),
        summary,
    )
    for k, N in enumerate(BUDGETS):
        table(
            (f"N = {N}, {RUNS} runs", *Claims._fields),
            ((name, *mine[name].claims[k]) for name in mine),
        )


def main() -> None:
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        mine, theirs = pool.map(ours, WORKLOADS), pool.map(peers, WORKLOADS)
        show(dict(zip(WORKLOADS, mine, strict=True)), dict(zip(WORKLOADS, theirs, strict=True)))
