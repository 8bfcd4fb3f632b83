"""Time against the peers. Ours go through `study.run`, set-up and result included."""

import itertools
import os
import subprocess
import sys
import tempfile
import timeit
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse.linalg

import noisyqn as nq
from asv_benchmarks.peers import reduction
from asv_benchmarks.suite import inputs, rivals
from asv_benchmarks.suite.inputs import NOISE, SAMPLES, STEPS
from asv_benchmarks.suite.timing import HEADER, Row, one_core, per_step, race, row, table

PROBLEM = nq.problems.random_quadratic()
H, C = np.array(PROBLEM.H), np.array(PROBLEM.c)
BATCHES = (30, 60, 240)  # each peer gets the batch that suits it best


def ours(method: str, seeds: int, workers: int = 1) -> Callable[[], Any]:
    return partial(nq.study.run, PROBLEM, method, NOISE, seeds, workers=workers, progress=False)


def low_rank() -> Iterator[Row]:
    for method in ("ml-bfgs", "cg"):
        entries = {"ours": (ours(method, 480), 480 * STEPS)}
        for k in BATCHES:
            entries[f"NumPy {k}"] = partial(rivals.numpy_batched, H, C, method, k), k * STEPS
            entries[f"JAX {k}"] = rivals.jax_scan(H, C, method, k), k * STEPS
        # They must solve the same problem: the mean log norms agree to within sampling error.
        expected = np.log10(entries["ours"][0]().grad_norm[..., -1]).mean()
        for peer in ("NumPy", "JAX"):
            assert abs(np.log10(entries[f"{peer} 240"][0]()).mean() - expected) < 0.04
        times = per_step(entries, rounds=15)
        for peer in ("NumPy", "JAX"):
            best = min(times[f"{peer} {k}"] for k in BATCHES)
            yield row(f"{method}, many seeds", times["ours"], f"{peer}, batched", best)

    def scipy_cg() -> None:
        scipy.sparse.linalg.cg(H, -C, rtol=0, maxiter=STEPS)

    times = per_step(
        {
            "ours": (
                lambda: [nq.simulate(PROBLEM, noise=NOISE, seed=s) for s in range(7)],
                7 * STEPS,
            ),
            "SciPy's cg, no noise": (scipy_cg, STEPS),
            "plain NumPy loop": (partial(rivals.plain_loop, H, C, STEPS), STEPS),
        },
        rounds=30,
    )
    mine = times.pop("ours")
    yield from (row("ml-bfgs, one `simulate`", mine, *item) for item in times.items())


def other_noise() -> Iterator[Row]:
    """Only normal noise has a mean that can be drawn directly. The others take every sample."""
    for kind, draws in rivals.MEAN_NOISE.items():
        seeds, steps = (96, STEPS) if kind == "relative" else (16, 20)
        run = partial(nq.study.run, PROBLEM, "ml-bfgs", f"{kind}:std={inputs.STD}", seeds)
        entries = {"ours": (partial(run, workers=1, progress=False), seeds * STEPS)}
        for (peer, draw), k in itertools.product(draws.items(), BATCHES[:2]):
            work = partial(rivals.numpy_batched, H, C, "ml-bfgs", k, steps, draw)
            entries[f"{peer} {k}"] = work, k * steps
        times = per_step(entries)
        for peer in draws:
            best = min(times[f"{peer} {k}"] for k in BATCHES[:2])
            yield row(f"ml-bfgs, {kind} noise", times["ours"], peer, best)


def other_sizes() -> Iterator[Row]:
    small = nq.problems.random_quadratic(n=4)
    run = partial(nq.study.run, small, "ml-bfgs", NOISE, 1920, workers=1, progress=False)
    entries = {"ours": (run, 1920 * STEPS)}
    for k in (240, 1920):
        entries[str(k)] = partial(rivals.numpy_batched, small.H, small.c, "ml-bfgs", k), k * STEPS
    times = per_step(entries)
    for k in (240, 1920):
        yield row("ml-bfgs, n = 4", times["ours"], f"NumPy, batches of {k:,}", times[str(k)])
    for n, seeds, steps in ((100, 16, STEPS), (1000, 1, 50)):
        problem = nq.problems.random_quadratic(n=n)
        run = partial(nq.study.run, problem, "bfgs", NOISE, seeds, workers=1, progress=False)
        peer = partial(rivals.blas_bfgs, problem.H, problem.c, steps)
        times = per_step({"ours": (run, seeds * STEPS), "peer": (peer, steps)}, rounds=5)
        yield row(f"bfgs, n = {n:,}", times["ours"], "NumPy loop with BLAS", times["peer"])


def chance_constrained() -> Iterator[Row]:
    gurobi, cases = rivals.Gurobi(), inputs.interior(inputs.subproblems(10))
    gurobi.tune(cases)
    past, samples, out = np.ones((STEPS, 100)), np.ones((100, SAMPLES)), np.empty((STEPS, SAMPLES))

    def products() -> None:
        for rows in range(1, STEPS):
            np.dot(past[:rows], samples, out[:rows])

    times = per_step(
        {
            "lm": (ours("lm-ccqn", 48), 48 * STEPS),
            "lm beta": (ours("lm-ccqn:beta=0.05", 48), 48 * STEPS),
            "all": (ours("ccqn", 16), 16 * STEPS),
            "all beta": (ours("ccqn:beta=0.05", 16), 16 * STEPS),
            "loop": (partial(rivals.plain_loop, H, C, STEPS, gurobi), STEPS),
            "products": (products, STEPS),
        }
        | {str(k): (partial(rivals.numpy_batched, H, C, "ml-bfgs", k), k * STEPS) for k in BATCHES},
        rounds=12,
    )
    yield row("lm-ccqn", times["lm"], "NumPy loop with Gurobi", times["loop"])
    yield row(
        "lm-ccqn",
        times["lm"],
        "one batched NumPy ml-bfgs step",
        min(times[str(k)] for k in BATCHES),
    )
    yield row("ccqn", times["all"], "its matrix products alone, in BLAS", times["products"])
    yield row("lm-ccqn, β = 0.05", times["lm beta"], "β = 0", times["lm"])
    yield row("ccqn, β = 0.05", times["all beta"], "β = 0", times["all"])

    repeat, packed = inputs.solve_repeatedly(), [inputs.packed(a, b, 0) for a, b in cases]
    own = []

    def with_gurobi() -> None:
        gurobi.own_seconds = 0.0
        for case in cases:
            gurobi(*case)
        own.append(1e6 * gurobi.own_seconds / len(cases))

    times = per_step(
        {
            "kernel": (lambda: [repeat(*data, 10, 200) for data in packed], 200 * len(cases)),
            "public": (lambda: [nq.csa.solve(*c, lower=inputs.LOWER) for c in cases], len(cases)),
            "gurobi": (with_gurobi, len(cases)),
        }
    )
    yield row("interior CSA solve, in a run", times["kernel"], "Gurobi's own time", min(own))
    yield row(
        "the same through `csa.solve`", times["public"], "Gurobi, model included", times["gurobi"]
    )


def sparse() -> Iterator[Row]:
    problem, steps = inputs.laplacian(1000), 200
    matrix, methods = problem.H.copy(), ("cg-fr", "cg", "ml-bfgs")
    entries = {
        method: (partial(nq.study.run, problem, method, None, 1, workers=1, maxiter=steps), steps)
        for method in methods
    }
    entries["scipy"] = partial(scipy.sparse.linalg.cg, matrix, -problem.c, maxiter=steps), steps
    times = per_step(entries, rounds=3)
    yield from (
        row(f"{m}, sparse n = 10⁶", times[m], "SciPy's cg", times["scipy"]) for m in methods
    )


def workers() -> Iterator[Row]:
    for method, seeds in (("ml-bfgs", 3840), ("lm-ccqn", 384)):
        times = per_step(
            {str(k): (ours(method, seeds, k), seeds * STEPS) for k in (1, 2)}, rounds=5
        )
        yield row(f"{method}, two workers", times["2"], "one worker", times["1"])


def start_up() -> Iterator[tuple[str, float]]:
    def python(program: str, **environment: str) -> Callable[[], Any]:
        command = [sys.executable, "-c", program]
        return partial(subprocess.run, command, env=os.environ | environment, check=True)

    first = "import noisyqn as nq; nq.simulate('random', noise='gaussian:std=1e-2')"
    study = "import noisyqn as nq; nq.study.run('random', 'ml-bfgs', 'gaussian:std=1e-2', 1)"
    floor = "import numba, scipy.sparse"
    help_ = partial(python("from noisyqn.cli import main; main(['--help'])"), capture_output=True)
    programs = {"floor": python(floor), "first": python(first), "study": python(study)}
    seconds = race(programs | {"help": help_}, rounds=3)
    yield "`noisyqn --help`", seconds["help"]
    yield "importing numba and scipy.sparse", seconds["floor"]
    yield "beyond that, to a first `simulate`", seconds["first"] - seconds["floor"]
    yield "beyond that, to a first `study.run`", seconds["study"] - seconds["floor"]
    reduced = (
        "import noisyqn as nq; nq.study.run('random', 'ccqn', 'gaussian:std=1', 1, reduced=True)"
    )
    for name, program in (("`simulate`", first), ("reduced study of ccqn", reduced)):
        with tempfile.TemporaryDirectory() as folder:
            run = python(program, NUMBA_CACHE_DIR=folder)
            cold, warm = (timeit.timeit(run, number=1) for _ in range(2))
        yield f"compiling for a first {name}", cold - warm


def main() -> None:
    parts = (low_rank, other_noise, other_sizes, chance_constrained, sparse)
    with one_core():
        table(HEADER, (r for part in parts for r in part()))
    reduction.main()
    table(HEADER, workers())
    table(("start-up", "seconds"), start_up())
