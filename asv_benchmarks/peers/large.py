"""The gap f − f* of `minimize` beside tuned Adam and PSGD, at 2,000 to 100,000 variables."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

import noisyqn as nq
from asv_benchmarks.peers.scores import RATES, TAILS
from asv_benchmarks.peers.stochastic import PSGD
from asv_benchmarks.suite.timing import table
from noisyqn.problems.workloads import LARGE, Workload
from noisyqn.solvers.baselines._first_order import Adam

SEEDS = 3


class _Windows:
    """An oracle that averages the iterates over every window, so that one run serves them all."""

    bounds = None

    def __init__(self, workload: Workload, seed: int, budget: int) -> None:
        self.x0, self.gradient, self.budget = workload.x0.copy(), workload.stream(seed), budget
        self.rng, self._left = np.random.default_rng([seed, 1]), budget
        self._lengths = [round(tail * budget) for tail in TAILS]
        self.means = np.zeros((len(TAILS), workload.n))

    def report(self, x: np.ndarray) -> None:
        for mean, length in zip(self.means, self._lengths, strict=True):
            if self._left <= length:
                mean += x / length
        self._left -= 1


def _gaps(workload: Workload, answers: Iterable[np.ndarray]) -> np.ndarray:
    gaps = np.array([workload.exact(x)[0] - workload.minimum for x in answers])
    return np.where(np.isnan(gaps), np.inf, gaps)


@np.errstate(all="ignore")
def tuned(peer: Callable[..., Any], workload: Workload, budget: int) -> tuple[float, float]:
    """The median gap in the best window, and the rate, which the first seed chooses."""

    def run(rate: float, seed: int) -> np.ndarray:
        oracle = _Windows(workload, seed, budget)
        peer(rate=rate, average=0.0).solve(oracle)
        return _gaps(workload, oracle.means)

    first = {rate: run(rate, 0) for rate in RATES}
    rate = min(RATES, key=lambda rate: first[rate].min())
    gaps = [first[rate], *(run(rate, seed) for seed in range(1, SEEDS))]
    return float(np.median(gaps, axis=0).min()), rate


def _row(name: str, budget: int) -> tuple[Any, ...]:
    workload = nq.problems.workload(name)
    runs = (nq.minimize(workload.stream(s), workload.x0, max_evals=budget) for s in range(SEEDS))
    ours = float(np.median(_gaps(workload, (run.x for run in runs))))
    peers = [tuned(peer, workload, budget)[0] for peer in (Adam, PSGD)]
    return name, f"{workload.n:,}", workload.best.limit / budget, ours, *peers, ours / min(peers)


def main(budget: int = 3000, names: Iterable[str] = LARGE) -> None:
    header = f"N = {budget}", "n", "limit", "ours", "Adam", "PSGD", "ours over the better"
    table(header, (_row(name, budget) for name in names))
