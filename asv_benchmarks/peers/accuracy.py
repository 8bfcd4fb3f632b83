"""`minimize` on near-quadratics and on exact gradients."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.optimize
from scipy.optimize import rosen, rosen_der

import noisyqn as nq
from asv_benchmarks.suite import exact, oracles
from asv_benchmarks.suite.timing import table


def without_noise() -> Iterator[tuple[Any, ...]]:
    problem = nq.problems.random_quadratic()
    cases = {
        f"Rosenbrock, n = {n}": (rosen, rosen_der, np.resize([-1.2, 1], n)) for n in (2, 10, 100)
    }
    cases["the paper's random problem"] = problem.value, problem.gradient, problem.x0
    for name, (f, gradient, x0) in cases.items():
        options = {"gtol": 1e-6 / len(x0) ** 0.5, "ftol": 0}
        theirs = scipy.optimize.minimize(f, x0, jac=gradient, method="L-BFGS-B", options=options)
        yield name, theirs.njev, nq.minimize(gradient, x0, tol=1e-6).njev


def main(*matrices: str) -> None:
    cases = {name: make() for name, make in (oracles.REACHED | oracles.HARD).items()}
    for problem in map(nq.problems.load, matrices):
        cases[f"{problem.name}, std 1e-2"] = oracles.quadratic(problem, 1e-2)
    table(("oracle", "‖g‖ ÷ (ε/√N)"), ((name, case.score()) for name, case in cases.items()))
    cutest = {
        name: oracles.quadratic(nq.problems.cutest(name), 1e-2).score(seeds=1)
        for name in nq.problems.CUTEST
    }
    beyond = ", ".join(f"{name} ({score:.3g})" for name, score in cutest.items() if score > 2)
    table(
        ("22 CUTEst problems, std 1e-2: median", "above 2"),
        [(float(np.median(list(cutest.values()))), beyond or "none")],
    )
    table(("without noise, to 1e-6", "L-BFGS-B's evaluations", "minimize's"), without_noise())
    solved, evaluations = np.array([exact.compare(name) for name in exact.NAMES]).T
    ratios = np.divide(*evaluations[:, solved.all(axis=0)])
    table(
        ("S2MPJ problems", "minimize solves", "L-BFGS-B solves", "evaluations ÷ L-BFGS-B's"),
        [(len(exact.NAMES), *solved.sum(axis=1), float(np.exp(np.log(ratios).mean())))],
    )
