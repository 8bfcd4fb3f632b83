"""`minimize` on 500 drawn problems: its scores beside tuned Adam's, and whether its claims hold.

The method's constants were chosen on the seeds below 2,500, so these start at 3,000.
"""

import functools
import multiprocessing
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import numpy as np

import noisyqn as nq
from asv_benchmarks.peers.timing import table
from asv_benchmarks.suite.drawn import NOISES, SHAPES, SIZES, Drawn

SEEDS, RUNS, BUDGET = range(3000, 3500), 3, 3000
ADAM = "adam:rate=1e-3|1e-2|0.1|1,average=0.25|0.5"
LONG_EVERY, LONG_SIZE = 4, 100  # which problems also get ten times the budget


class Outcome(NamedTuple):
    kinds: tuple[str, str]
    scores: np.ndarray  # one for each run, as are the next two
    local_scores: np.ndarray
    successes: np.ndarray
    covered: float  # the share of finite error bars that cover
    adam: float
    long_score: float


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
    long_score = np.nan
    if seed % LONG_EVERY == 0 and problem.n <= LONG_SIZE:
        answers = (problem.minimize(run, 10 * BUDGET).x for run in range(RUNS))
        long_score = np.median([problem.score(x, 10 * BUDGET) for x in answers])
    return Outcome(
        (problem.shape, problem.noise),
        np.array([problem.score(run.x, BUDGET) for run in runs]),
        np.array([problem.local_score(run.x, BUDGET) for run in runs]),
        np.array([run.success for run in runs]),
        (errors <= 1.96 * bars)[known].sum() / known.sum(),
        float(nq.study.scores(peers).fillna(np.inf).min()),
        long_score,
    )


@np.errstate(all="ignore")
def summary(found: list[Outcome]) -> tuple[Any, ...]:
    scores, local, successes, covered, adam, long = (
        np.array(part) for part in list(zip(*found, strict=True))[1:]
    )
    median, tried = np.median(scores, axis=1), np.isfinite(long)
    return (
        len(found),
        np.median(median),
        np.median(adam),
        100 * np.mean(median > np.maximum(3, 2 * adam)),
        100 * (long > 3 * np.maximum(median, 1)).sum() / tried.sum(),
        100 * np.mean(scores[successes] > 15),
        100 * np.mean(local[successes] > 15),
        100 * np.mean(successes[scores < 3]),
        100 * np.nansum(covered) / np.isfinite(covered).sum(),
    )


def main(seeds: range = SEEDS, sizes: Sequence[int] = SIZES) -> None:
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        found = list(pool.map(functools.partial(outcome, sizes=sizes), seeds))
    groups = {kind: [one for one in found if kind in one.kinds] for kind in SHAPES + NOISES}
    shares = "% poor", "% worse later", "% false", "% locally false", "% recognised", "% covered"
    table(
        ("kind", "problems", "score", "Adam", *shares),
        ((kind, *summary(group)) for kind, group in ({"all": found} | groups).items() if group),
    )
