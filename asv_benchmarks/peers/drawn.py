"""`minimize` on 500 drawn problems: its scores beside tuned Adam's, and whether its claims hold.

The method's constants were chosen on the seeds below 9,000, so these start at 10,000.
"""

import functools
import multiprocessing
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from asv_benchmarks.peers.windows import Windows
from asv_benchmarks.suite.drawn import NOISES, SHAPES, SIZES, Drawn
from asv_benchmarks.suite.timing import table
from noisyqn.solvers.baselines._first_order import Adam

SEEDS, RUNS, BUDGET = range(10_000, 10_500), 3, 3000
TAILS, CLIP = (0.25, 0.5), 3
FIRST_POWERS, POWERS = range(-6, 1, 2), range(-20, 11)  # Adam's rate is √10 to one of these
LONG_EVERY, LONG_SIZE = 2, 100  # which problems also get ten times the budget
MORE_RUNS = 11  # where the limit is that of one direction, three runs often triple by chance


class Outcome(NamedTuple):
    kinds: tuple[str, str, str]
    scores: np.ndarray  # one for each run, as are the next two
    local_scores: np.ndarray
    successes: np.ndarray
    covered: float  # the share of finite error bars that cover
    adam: float  # given the units and clipping
    raw_adam: float
    at_edge: bool  # whether its best rate is at the edge of the grid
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


def adam_score(problem: Drawn, power: int, units: Any = 1.0, clip: float | None = None) -> float:
    """In its better window. Its variables are x over `units`."""
    sample, bounds = problem.sampler(np.random.default_rng(0)), problem.bounds
    scaled = lambda y: sample(y * units) * units, problem.x0 / units
    oracle = Windows(
        *scaled, BUDGET, TAILS, bounds=bounds and (bounds[0] / units, bounds[1] / units)
    )
    Adam(rate=10 ** (power / 2), clip=clip).solve(oracle)
    return min(problem.score(mean * units, BUDGET) for mean in oracle.means)


def fair_adam(problem: Drawn) -> tuple[float, bool]:
    """Its best score. The grid of rates grows until the best has two worse ones on each side.

    From a start at the minimiser the best rate is 0, so there the grid stays as it is.
    """
    found, wanted = dict[int, float](), set(FIRST_POWERS)
    while wanted:
        for power in wanted:
            found[power] = min(adam_score(problem, power, problem.units, c) for c in (None, CLIP))
        best = min(found, key=found.__getitem__)
        near = range(best - 2, best + 3) if problem.start != "at" else ()
        wanted = set(near) & set(POWERS) - set(found)
    return found[best], best in (min(found), max(found))


@np.errstate(all="ignore")
def outcome(seed: int, sizes: Sequence[int] = SIZES) -> Outcome:
    problem = Drawn(seed, sizes)
    runs = [problem.minimize(run, BUDGET) for run in range(RUNS if sizes == SIZES else 1)]
    errors = np.abs([run.x - problem.best for run in runs])
    bars = np.array([run.x_stderr for run in runs])
    known = (bars > 0) & (bars < np.inf) & (problem.shape != "symmetry")
    adam, at_edge = fair_adam(problem)
    scores = [problem.score(run.x, BUDGET) for run in runs]
    return Outcome(
        (problem.shape, problem.noise, problem.start),
        np.array(scores),
        np.array([problem.local_score(run.x, BUDGET) for run in runs]),
        np.array([run.success for run in runs]),
        (errors <= 1.96 * bars)[known].sum() / known.sum(),
        adam,
        min(adam_score(problem, power) for power in FIRST_POWERS),
        at_edge,
        growth(problem, scores) if seed % LONG_EVERY == 0 and problem.n <= LONG_SIZE else np.nan,
        problem.starts_in_another_basin(),
    )


@np.errstate(all="ignore")
def summary(found: list[Outcome]) -> tuple[Any, ...]:
    scores, local, successes, covered, adam, raw, _, grown, _ = (
        np.array(part) for part in list(zip(*found, strict=True))[1:]
    )
    median, tried = np.median(scores, axis=1), ~np.isnan(grown)
    return (
        len(found),
        np.median(median),
        np.median(adam),
        np.median(raw),
        100 * np.mean(median > np.maximum(3, 2 * adam)),
        100 * np.mean(median > np.maximum(3, 2 * raw)),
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
    usual = [one for one in fair if not {"at", "epochs"} & set(one.kinds)]
    groups = {"all but the next two": usual}
    groups["start at the minimiser"] = [one for one in fair if "at" in one.kinds]
    groups["epochs"] = [one for one in fair if "epochs" in one.kinds]
    groups["all, with those astray"] = found
    groups |= {k: [one for one in usual if k in one.kinds] for k in SHAPES + NOISES[:-1]}
    shares = "% poor", "% poor beside raw", "% worse later", "% false", "% locally false"
    more = "% recognised", "% covered"
    table(
        ("kind", "problems", "score", "Adam", "raw Adam", *shares, *more),
        ((kind, *summary(group)) for kind, group in groups.items() if group),
    )
    edges = sum(one.at_edge for one in usual)
    print(f"\nIn the first row, Adam's best rate was at the edge of its grid {edges} times.")
