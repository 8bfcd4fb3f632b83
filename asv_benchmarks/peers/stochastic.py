"""What a user with a noisy gradient would run instead: Adam, Prodigy and SciPy's L-BFGS-B."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.optimize

from ..suite.workloads import Workload

Vector = np.ndarray
Gradient = Callable[[Vector], Vector]

RATES = (1e-3, 1e-2, 0.1, 1.0)
TAILS = (0.25, 0.5, 0.75)


def _cosine(evaluations: int) -> Vector:
    return (1 + np.cos(np.pi * np.arange(evaluations) / evaluations)) / 2


def adam(grad: Gradient, x: Vector, evaluations: int, rate: float) -> Iterator[Vector]:
    """Kingma and Ba's method, with cosine decay."""
    first = second = np.zeros_like(x)
    for k, decay in enumerate(_cosine(evaluations), 1):
        g = grad(x)
        first, second = 0.9 * first + 0.1 * g, 0.999 * second + 0.001 * g * g
        x = x - rate * decay / (1 - 0.9**k) * first / (np.sqrt(second / (1 - 0.999**k)) + 1e-8)
        yield x


@functools.cache
def _compiled_prodigy(evaluations: int) -> tuple[Callable[..., Any], Callable[..., Any]]:
    import jax
    import optax

    jax.config.update("jax_enable_x64", True)
    method = optax.contrib.prodigy(optax.cosine_decay_schedule(1.0, evaluations))
    return method.init, jax.jit(method.update)


def prodigy(grad: Gradient, x: Vector, evaluations: int) -> Iterator[Vector]:
    """optax's Prodigy, with cosine decay."""
    init, update = _compiled_prodigy(evaluations)
    state = init(x)
    for _ in range(evaluations):
        step, state = update(grad(x), state, x)
        x = x + np.asarray(step)
        yield x


def tail_means(iterates: Iterator[Vector]) -> list[Vector]:
    """The mean of the last quarter, half and three quarters of a run."""
    with np.errstate(all="ignore"):
        path = np.array(list(iterates))
        return [path[-round(tail * len(path)) :].mean(axis=0) for tail in TAILS]


def l_bfgs_b(workload: Workload, seed: int, evaluations: int) -> Vector:
    """SciPy also gets the exact objective, which no other method sees."""
    with np.errstate(all="ignore"):
        return scipy.optimize.minimize(
            lambda x: workload.exact(x)[0],
            workload.x0,
            jac=workload.gradient(seed),
            method="L-BFGS-B",
            options={"maxfun": evaluations},
        ).x
