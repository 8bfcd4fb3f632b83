"""The score of `minimize` beside Adam, PSGD, Prodigy and L-BFGS-B, as a study for each budget."""

import functools
import multiprocessing
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

import noisyqn as nq
from asv_benchmarks.peers.stochastic import PSGD, Prodigy
from asv_benchmarks.suite.timing import table
from noisyqn.problems.workloads import HELD_OUT, TUNING

BUDGETS, SEEDS, STEPS = (300, 3000), 9, 10
RATES, TAILS = (1e-3, 1e-2, 0.1, 1.0), (0.25, 0.5, 0.75)
PEERS = [
    *(f"adam:rate={rate},average={tail}" for rate in RATES for tail in TAILS),
    *(PSGD(rate, tail) for rate in RATES for tail in TAILS),
    *(Prodigy(tail) for tail in TAILS),
    "scipy:method=L-BFGS-B",  # it also gets exact values of the objective, which no other uses
]
COLUMNS = "ours", "Adam", "PSGD", "Prodigy", "L-BFGS-B"


def scores(
    names: Iterable[str], methods: list[Any], budget: int, seeds: int, **how: Any
) -> np.ndarray:
    """The median score by workload and family of methods, at its best setting in hindsight."""
    problems, size = [f"workload:{name}" for name in names], {"samples": budget // STEPS}
    data = nq.study.run(problems, methods, seeds=seeds, maxiter=STEPS, **size, **how)
    best = nq.study.best_of(data, {label.partition(":")[0] for label in data.method.values})
    return nq.study.local_scores(best).median("seed").values[..., 0]


def main() -> None:
    """The peers' runs are kept in results-scores/, so only `minimize` runs a second time."""
    names = [*TUNING, *HELD_OUT]
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        for budget in BUDGETS:
            study = functools.partial(scores, names, budget=budget, seeds=SEEDS, executor=pool)
            found = np.c_[study(["minimize"]), study(PEERS, out=f"results-scores/{budget}")]
            ratios = found[:, :1] / found
            summary = {
                "median": np.median(found, axis=0),
                "ours over it, worst": ratios.max(axis=0),
                "ours over it, geometric mean": np.exp(np.log(ratios).mean(axis=0)),
            }
            labelled = dict(zip(names, found, strict=True)) | summary
            table((f"N = {budget}", *COLUMNS), ((k, *v) for k, v in labelled.items()))
