"""The two CSA solvers on subproblems from real runs, and Proposition 3.2 against what happens."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

import noisyqn as nq
from asv_benchmarks.suite import inputs
from asv_benchmarks.suite.inputs import LOWER, NOISE
from asv_benchmarks.suite.timing import race, table


def solvers(name: str, cases: list[Any], drop: int) -> tuple[Any, ...]:
    def solve(solver: str) -> np.ndarray:
        options = {"lower": LOWER, "drop": drop, "solver": solver}
        return np.array([nq.csa.solve(a, b, **options).objective for a, b in cases])

    exact = race({"": lambda: solve("exact")})[""]
    began = time.perf_counter()
    gaps = solve("ipopt") / solve("exact") - 1
    ipopt = time.perf_counter() - began
    times = 1e6 * exact / len(cases), 1e3 * ipopt / len(cases)
    return name, drop, *times, f"{np.sum(gaps < 1e-6)} of {len(cases)}", f"{gaps.max():.1e}"


def descent() -> Iterator[tuple[Any, ...]]:
    for beta in (0.0, 0.05):
        method = nq.CCQN(window=10, beta=beta)
        traces = [
            nq.simulate("random", method, noise=NOISE, seed=s, trace=True).trace for s in range(30)
        ]
        for first, last in ((0, 50), (50, 150), (150, 500)):
            descends = np.mean([trace.descent[first:last] for trace in traces])
            certified = np.mean([trace.certified[first:last] for trace in traces])
            shares = (certified, max(certified - beta, 0), descends)
            yield beta, f"{first}–{last - 1}", *(f"{share:.1%}" for share in shares)


def main() -> None:
    short, long = inputs.subproblems(10)[::5], inputs.subproblems(None)[-100::10]
    table(
        ("rows", "dropped", "exact, µs", "Ipopt, ms", "Ipopt within 1e-6", "its largest excess"),
        [solvers("10", short, drop) for drop in (0, 1, 3)]
        + [solvers("400–490", long, drop) for drop in (0, 1)],
    )
    table(("β", "steps", "certified, 1 − α", "bound, 1 − α − β", "truly descending"), descent())
    began = time.perf_counter()
    large = nq.simulate("random", "lm-ccqn:beta=0.1", noise=NOISE, samples=200, maxiter=100)
    table(
        ("S = 200, β = 0.1: ms a step", "unproven steps"),
        [(10 * (time.perf_counter() - began), f"{large.unproven} of 100")],
    )
