"""`minimize` on 500 drawn problems: its scores beside tuned Adam's, and whether its claims hold.

The method's constants were chosen on the seeds below 9,000, so these start at 10,000.
"""

import functools
import multiprocessing
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import numpy as np

import noisyqn as nq
from asv_benchmarks.suite.drawn import NOISES, SHAPES, SIZES, Drawn
from asv_benchmarks.suite.timing import table

SEEDS, RUNS, BUDGET = range(10_000, 10_500), 3, 3000
ADAM = "adam:rate=1e-3|1e-2|0.1|1,average=0.25|0.5"
LONG_EVERY, LONG_SIZE = 2, 100  # which problems also get ten times the budget
MORE_RUNS = 11  # where the limit is that of one direction, three runs often triple by chance


class Outcome(NamedTuple):
    kinds: tuple[str, str]
    scores: np.ndarray  # one for each run, as are the next two
    local_scores: np.ndarray
    successes: np.ndarray
    covered: float  # the share of finite error bars that cover
    adam: float
    growth: float  # of the score, from at least 1, with ten times the budget
    astray: bool  # whether steepest descent ends in another minimum too


def growth(problem: Drawn, scores: list[float]) -> float:
    def score(run: int, budget: int) -> float:
        return problem.score(problem.minimize(run, budget).x, budget)

    later = [score(run, 10 * BUDGET) for run in range(RUNS)]
    if max(later) > 3:
        scores = scores + [score(run, BUDGET) for run in range(RUNS, MORE_RUNS)]
        later += [score(run, 10 * BUDGET) for run in range(RUNS, MORE_RUNS)]
    return float(np.median(later) / max(np.median(scores), 1))


@np.errstate(all="ignore")
def outcome(seed: int, sizes: Sequence[int] = SIZES) -> Outcome:
    problem = Drawn(seed, sizes)
    runs = [problem.minimize(run, BUDGET) for run in range(RUNS if sizes == SIZES else 1)]
    errors = np.abs([run.x - problem.best for run in runs])
    bars = np.array([run.x_stderr for run in runs])
    known = (bars > 0) & (bars < np.inf) & (problem.shape != "symmetry")
    peers = nq.study.run(
        problem.for_a_study(), ADAM, seeds=1, samples=BUDGET, maxiter=1, workers=1, progress=False
    )
    scores = [problem.score(run.x, BUDGET) for run in runs]
    return Outcome(
        (problem.shape, problem.noise),
        np.array(scores),
        np.array([problem.local_score(run.x, BUDGET) for run in runs]),
        np.array([run.success for run in runs]),
        (errors <= 1.96 * bars)[known].sum() / known.sum(),
        float(nq.study.scores(peers).fillna(np.inf).min()),
        growth(problem, scores) if seed % LONG_EVERY == 0 and problem.n <= LONG_SIZE else np.nan,
        problem.starts_in_another_basin(),
    )


@np.errstate(all="ignore")
def summary(found: list[Outcome]) -> tuple[Any, ...]:
    scores, local, successes, covered, adam, grown, _ = (
        np.array(part) for part in list(zip(*found, strict=True))[1:]
    )
    median, tried = np.median(scores, axis=1), ~np.isnan(grown)
    return (
        len(found),
        np.median(median),
        np.median(adam),
        100 * np.mean(median > np.maximum(3, 2 * adam)),
        100 * (grown > 3).sum() / tried.sum(),
        100 * np.mean(scores[successes] > 15),
        100 * np.mean(local[successes] > 15),
        100 * np.mean(successes[scores < 3]),
        100 * np.nansum(covered) / np.isfinite(covered).sum(),
    )


def main(seeds: range = SEEDS, sizes: Sequence[int] = SIZES) -> None:
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        found = list(pool.map(functools.partial(outcome, sizes=sizes), seeds))
    fair = [one for one in found if not one.astray]
    groups = {"all": fair} | {k: [one for one in fair if k in one.kinds] for k in SHAPES + NOISES}
    groups["all, with those astray"] = found
    shares = "% poor", "% worse later", "% false", "% locally false", "% recognised", "% covered"
    table(
        ("kind", "problems", "score", "Adam", *shares),
        ((kind, *summary(group)) for kind, group in groups.items() if group),
    )
