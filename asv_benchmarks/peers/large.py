"""The gap f − f* of `minimize` beside tuned Adam and PSGD, at 2,000 to 100,000 variables."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

import noisyqn as nq
from asv_benchmarks.peers.scores import RATES, TAILS
from asv_benchmarks.peers.stochastic import PSGD
from asv_benchmarks.peers.windows import Windows
from asv_benchmarks.suite.timing import table
from noisyqn.problems.workloads import LARGE, Workload
from noisyqn.solvers.baselines._first_order import Adam

SEEDS = 3


def _gaps(workload: Workload, answers: Iterable[np.ndarray]) -> np.ndarray:
    gaps = np.array([workload.exact(x)[0] - workload.minimum for x in answers])
    return np.where(np.isnan(gaps), np.inf, gaps)


@np.errstate(all="ignore")
def tuned(peer: Callable[..., Any], workload: Workload, budget: int) -> tuple[float, float]:
    """The median gap in the best window, and the rate, which the first seed chooses."""

    def run(rate: float, seed: int) -> np.ndarray:
        oracle = Windows(workload.stream(seed), workload.x0, budget, TAILS, seed)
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
