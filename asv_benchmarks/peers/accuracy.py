"""`minimize` against SciPy and averaged SGD: ‖true gradient‖ ÷ (ε/√N), median of three seeds."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.optimize
from scipy.optimize import rosen, rosen_der

import noisyqn as nq
from asv_benchmarks.peers.timing import table
from asv_benchmarks.suite import oracles
from asv_benchmarks.suite.oracles import Oracle

N = 10_000


def with_scipy(method: str, oracle: Oracle, seed: int) -> np.ndarray:
    """SciPy gets exact function values too, and no tolerance that would stop it early."""
    options = {"gtol": 0} | ({"ftol": 0, "maxfun": N} if method == "L-BFGS-B" else {})
    gradient = oracle.gradient(seed)
    return scipy.optimize.minimize(
        oracle.value, oracle.x0, jac=gradient, method=method, options=options
    ).x


def averaged_sgd(oracle: Oracle, seed: int) -> np.ndarray:
    """Given the largest eigenvalue, and in hindsight its best step size and averaging window."""
    answers = []
    for share in (1.0, 0.25, 0.05):
        gradient, xs = oracle.gradient(seed), [oracle.x0]
        with np.errstate(all="ignore"):
            for _ in range(N):
                xs.append(xs[-1] - share / oracle.largest_eigenvalue * gradient(xs[-1]))
            answers += [np.mean(xs[first:], axis=0) for first in (N // 10, N // 2)]
    return min(
        filter(lambda x: np.abs(x).max() < 1e100, answers),
        key=partial(oracle.over_the_limit, evaluations=N),
    )


def median(solver: Callable[[Oracle, int], np.ndarray], oracle: Oracle) -> float:
    return float(np.median([oracle.over_the_limit(solver(oracle, seed), N) for seed in range(3)]))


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


def coverage(oracle: Oracle, runs: int = 200) -> tuple[str, float]:
    results = [nq.minimize(oracle.gradient(s), oracle.x0, max_evals=2000) for s in range(runs)]
    slack = np.array([r.grad_norm_bound / np.linalg.norm(oracle.true(r.x)) for r in results])
    return f"{np.mean(slack >= 1):.1%}", float(np.median(slack))


def main(*matrices: str) -> None:
    cases = {name: make() for name, make in oracles.WITH_PEERS.items()}
    for problem in map(nq.problems.load, matrices):
        cases[f"{problem.name}, std 1e-2"] = oracles.quadratic(problem, 1e-2)
    peers = partial(with_scipy, "BFGS"), partial(with_scipy, "L-BFGS-B"), averaged_sgd
    table(
        ("oracle", "SciPy BFGS", "L-BFGS-B", "averaged SGD", "minimize", "minimize, N = 1,000"),
        (
            (name, *(median(p, o) for p in peers), o.score(), o.score(1000))
            for name, o in cases.items()
        ),
    )
    others = {name: make() for name, make in (oracles.OTHERS | oracles.HARD).items()}
    table(
        ("oracle", "N = 10,000", "N = 1,000"),
        ((k, o.score(), o.score(1000)) for k, o in others.items()),
    )
    cutest = {
        name: oracles.quadratic(nq.problems.cutest(name), 1e-2).score()
        for name in nq.problems.CUTEST
    }
    beyond = ", ".join(f"{name} ({score:.3g})" for name, score in cutest.items() if score > 2)
    table(
        ("22 CUTEst problems, std 1e-2: median", "above 2"),
        [(float(np.median(list(cutest.values()))), beyond or "none")],
    )
    table(("without noise, to 1e-6", "L-BFGS-B's evaluations", "minimize's"), without_noise())
    chosen = [
        *oracles.WITH_PEERS,
        "heavy tails (t, 3 degrees)",
        "logistic, batches of 16",
        "Rosenbrock, n = 2, std 1e-2",
    ]
    table(
        ("oracle, N = 2,000, 200 runs", "covered by the 95% bound", "bound ÷ truth"),
        ((name, *coverage((cases | others)[name])) for name in chosen),
    )
