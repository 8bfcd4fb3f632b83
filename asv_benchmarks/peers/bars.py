"""The coverage and width of the error bars, on seeds that had no part in their design."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import noisyqn as nq
from asv_benchmarks.suite.bars import Claim, Summary, on_drawn, on_workload
from asv_benchmarks.suite.drawn import SIZES, Drawn
from asv_benchmarks.suite.timing import table
from noisyqn.problems.workloads import HELD_OUT, TUNING

BUDGETS, RUNS, DRAWN = (1000, 3000), range(20_000, 20_008), range(20_000, 20_500)
_NOT_UNIQUE = "network", "circuit", "atoms", "mixed logit"

Labelled = list[tuple[tuple[str, ...], Claim]]


def _workload(name: str) -> Labelled:
    runs = RUNS if nq.problems.workload(name).n < 100 and "PDE" not in name else RUNS[:2]
    return [
        ((name, f"{start} start, N = {budget:,}"), on_workload(name, seed, budget, warm=warm))
        for warm, start in ((False, "cold"), (True, "warm"))
        for budget in BUDGETS
        for seed in runs
    ]


def _drawn(seed: int) -> Labelled:
    problem = Drawn(seed, SIZES[:-2])
    kinds = problem.shape, problem.noise, f"start {problem.start}", *["bounds"] * problem.bounded
    return [(kinds, claim) for budget in BUDGETS if (claim := on_drawn(problem, budget))]


@np.errstate(all="ignore")
def _bounds_held(name: str) -> list[bool]:
    workload = nq.problems.workload(name)
    runs = [nq.minimize(workload.stream(seed), workload.x0, max_evals=300) for seed in RUNS]
    return [np.linalg.norm(workload.gradient(run.x)) <= run.grad_norm_bound for run in runs]


def _show(title: str, parts: list[Labelled]) -> None:
    found = [entry for part in parts for entry in part]
    groups = {"all": [claim for _, claim in found]}
    for kind in sorted({kind for kinds, _ in found for kind in kinds}):
        groups[kind] = [claim for kinds, claim in found if kind in kinds]
    rows = ((kind, len(claims), *Summary.of(claims)) for kind, claims in groups.items())
    table((title, "runs", *Summary._fields), rows)


def main() -> None:
    names = list(TUNING | HELD_OUT)
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        unique = [name for name in names if not name.startswith(_NOT_UNIQUE)]
        _show("workloads", list(pool.map(_workload, unique)))
        _show("drawn", list(pool.map(_drawn, DRAWN)))
        held = 100 * np.mean(list(pool.map(_bounds_held, names)))
    print(f"\nAt N = 300, on all workloads, the bound on the gradient held in {held:.0f}% of runs.")
