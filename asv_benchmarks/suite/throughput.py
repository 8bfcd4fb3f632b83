"""Nonlinear studies: a call of a compiled solver, beside Adam in batched NumPy and in JAX.

The peers only step. Ours also evaluate f and its gradient after every 20 calls, as a study does by
default, or at the last point only.
"""

import functools
import time
from collections.abc import Callable
from typing import Any, ClassVar

import numba
import numpy as np
from scipy.special import expit

import noisyqn as nq
from noisyqn.problems.workloads._regression import BATCH, RIDGE, data

from .timing import one_core, per_step

Vector = np.ndarray

STD, CALLS, SEEDS, RATE = 0.01, 10_000, 16, 0.01
PROBLEMS = {
    "ARWHEAD": ("classic:ARWHEAD_n100", f"gaussian:std={STD}"),
    "logistic": ("workload:logistic, breast cancer, standardised", None),
}
_PEER_CALLS, _PEER_SEEDS = 500, (16, 64, 256)


@numba.njit
def users_adam(oracle: Any, rate: float = RATE) -> None:
    """As a user writes it, in expressions of whole arrays."""
    x = oracle.x0
    first, second = np.zeros_like(x), np.zeros_like(x)
    for k in range(1, oracle.budget + 1):
        g = oracle.gradient(x)
        first, second = 0.9 * first + 0.1 * g, 0.999 * second + 0.001 * g * g
        x = x - rate / (1 - 0.9**k) * first / (np.sqrt(second / (1 - 0.999**k)) + 1e-8)
        oracle.report(x)


def _arwhead(xp: Any, x: Vector) -> Vector:
    squares = x[..., :-1] ** 2 + x[..., -1:] ** 2
    last = squares.sum(axis=-1, keepdims=True) * x[..., -1:]
    return 4 * xp.concatenate([squares * x[..., :-1] - 1, last], axis=-1)


@functools.cache
def _table() -> tuple[Vector, Vector]:
    X, y = data("breast_cancer", standardised=True)
    return X, y.astype(float)


def _start(problem: str, seeds: int) -> Vector:
    return np.ones((seeds, 100)) if problem == "ARWHEAD" else np.zeros((seeds, 31))


def numpy_adam(problem: str, seeds: int, calls: int = _PEER_CALLS) -> Vector:
    """All seeds at once, in place, with NumPy's fastest generator."""
    (X, y), rng, x = _table(), np.random.Generator(np.random.SFC64(0)), _start(problem, seeds)
    first, second, work = np.zeros((3, *x.shape))
    for k in range(1, calls + 1):
        if problem == "ARWHEAD":
            g = _arwhead(np, x)
            g += STD * rng.standard_normal(out=work)
        else:
            rows = rng.integers(len(y), size=(seeds, BATCH))
            A = X.take(rows, axis=0)
            slopes = expit((A @ x[:, :, None])[:, :, 0]) - y.take(rows)
            g = (slopes[:, None] @ A)[:, 0] / BATCH + RIDGE * x
        first += 0.1 * (g - first)
        second += 0.001 * (np.square(g, out=g) - second)
        np.sqrt(np.multiply(second, 1 / (1 - 0.999**k), out=work), out=work)
        work += 1e-8
        x -= RATE / (1 - 0.9**k) * np.divide(first, work, out=work)
    return x


def jax_adam(problem: str, seeds: int) -> Callable[[], Vector]:
    """`jit` of `vmap` of `scan`, in float64."""
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    X, y = map(jnp.array, _table())

    def step(state: Any, given: Any) -> Any:
        (x, first, second), (k, key) = state, given
        if problem == "ARWHEAD":
            g = _arwhead(jnp, x) + STD * jax.random.normal(key, x.shape)
        else:
            rows = jax.random.randint(key, (BATCH,), 0, len(y), jnp.int32)
            g = (jax.nn.sigmoid(X[rows] @ x) - y[rows]) @ X[rows] / BATCH + RIDGE * x
        first, second = 0.9 * first + 0.1 * g, 0.999 * second + 0.001 * g * g
        x -= RATE / (1 - 0.9**k) * first / (jnp.sqrt(second / (1 - 0.999**k)) + 1e-8)
        return (x, first, second), None

    @jax.jit
    @jax.vmap
    def run(x: Any, key: Any) -> Any:
        steps = jnp.arange(1.0, _PEER_CALLS + 1), jax.random.split(key, _PEER_CALLS)
        return jax.lax.scan(step, (x, 0 * x, 0 * x), steps)[0][0]

    keys = jax.random.split(jax.random.key(0), seeds)
    return lambda: np.asarray(run(_start(problem, seeds), keys))


def _study(
    problem: str, method: Any, seeds: int = SEEDS, workers: int = 1, **sizes: int
) -> tuple[Any, int]:
    name, noise = PROBLEMS[problem]
    run = functools.partial(nq.study.run, name, method, noise, seeds, progress=False)
    return functools.partial(run, workers=workers, **sizes), seeds * CALLS


def microseconds(problem: str, rounds: int = 5) -> dict[str, float]:
    """For one call of one run. Each peer has its best number of seeds."""
    ours = {"adam": "adam:decay=none", "user's": users_adam}
    ours |= {name: name for name in ("bfgs-e", "ml-bfgs", "minimize")}
    entries = {name: _study(problem, method) for name, method in ours.items()}
    last_only = {"samples": CALLS, "maxiter": 1}
    entries |= {
        f"{name}, last point only": _study(problem, ours[name], **last_only)
        for name in list(ours)[:2]
    }
    studies = list(entries)
    with one_core():
        for seeds in _PEER_SEEDS:
            calls = seeds * _PEER_CALLS
            entries[f"NumPy {seeds}"] = functools.partial(numpy_adam, problem, seeds), calls
            entries[f"JAX {seeds}"] = jax_adam(problem, seeds), calls
        found = per_step(entries, rounds, time.process_time)
    peers = {peer: min(found[f"{peer} {s}"] for s in _PEER_SEEDS) for peer in ("NumPy", "JAX")}
    return {name: found[name] for name in studies} | peers


def two_workers_over_one(problem: str) -> float:
    """By the wall clock, since the processor's would not show the gain."""
    found = per_step({str(count): _study(problem, "adam", 128, count) for count in (1, 2)}, 3)
    return found["2"] / found["1"]


class Throughput:
    params: ClassVar = (list(PROBLEMS), ["adam", "user's", "bfgs-e", "ml-bfgs", "minimize"])
    param_names: ClassVar = ["problem", "solver"]
    unit: ClassVar = "× a step of Adam in the faster of batched NumPy and JAX"

    def setup_cache(self) -> dict[str, dict[str, float]]:
        return {problem: microseconds(problem, 3) for problem in PROBLEMS}

    def track_over_batched_adam(self, times: dict[str, Any], problem: str, solver: str) -> float:
        return times[problem][solver] / min(times[problem]["NumPy"], times[problem]["JAX"])


class Workers:
    unit: ClassVar = "ratio"

    def track_two_over_one(self) -> float:
        return two_workers_over_one("ARWHEAD")
