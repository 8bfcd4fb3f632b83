"""What models D and C gain over one free weight: `python -m asv_benchmarks.peers.weights`."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.stats

import noisyqn as nq
from asv_benchmarks.suite.inputs import NOISE
from asv_benchmarks.suite.timing import table

SEEDS, STEPS, EARLY = 10, 300, 100


def measure(problem: nq.Quadratic, method: str) -> tuple[np.ndarray, float]:
    """For each seed, the logarithms of ‖g‖ early and late and of q − q*; and CPU ms a step."""
    began = time.process_time()
    runs = [nq.simulate(problem, method, noise=NOISE, maxiter=STEPS, seed=s) for s in range(SEEDS)]
    spent = time.process_time() - began
    H = problem.H @ np.eye(problem.n)
    errors = [(*r.grad_norms[[EARLY, STEPS]], r.jac @ np.linalg.solve(H, r.jac) / 2) for r in runs]
    return np.log(errors), 1e3 * spent / (SEEDS * STEPS)


def ratio(differences: np.ndarray) -> str:
    """The geometric mean of paired ratios, with its 95% interval."""
    low, high = np.exp(scipy.stats.ttest_1samp(differences, 0).confidence_interval())
    return f"{np.exp(differences.mean()):.2f} ({low:.2f}–{high:.2f})"


def rows(problem: nq.Quadratic) -> Iterator[tuple[Any, ...]]:
    for method in ("ds-qn", "lm-ccqn"):
        one, _ = measure(problem, method)
        for m in (2, 5):
            several, milliseconds = measure(problem, f"{method}:weights={m}")
            yield problem.name, method, m, *map(ratio, (several - one).T), f"{milliseconds:.0f}"


def main() -> None:
    problems = nq.problems.random_quadratic(), nq.problems.cutest("TRIDIA_n100")
    errors = f"‖g‖ at step {EARLY}", f"‖g‖ at step {STEPS}", f"q − q* at step {STEPS}"
    table(("problem", "method", "m", *errors, "ms a step"), (r for p in problems for r in rows(p)))


if __name__ == "__main__":
    main()
