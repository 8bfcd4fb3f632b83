"""What `minimize` itself spends on an evaluation, beside a step of Adam in plain NumPy."""

import time
from collections.abc import Callable

import numpy as np

import noisyqn as nq

Vector = np.ndarray
Gradient = Callable[[Vector], Vector]

SIZES = 10, 100, 1000, 10_000, 100_000


def _adam(grad: Gradient, x: Vector, evaluations: int) -> None:
    first = second = np.zeros_like(x)
    for k in range(1, evaluations + 1):
        g = grad(x)
        first, second = 0.9 * first + 0.1 * g, 0.999 * second + 0.001 * g * g
        x = x - 0.01 / (1 - 0.9**k) * first / (np.sqrt(second / (1 - 0.999**k)) + 1e-8)


def _minimize(grad: Gradient, x: Vector, evaluations: int) -> None:
    nq.minimize(grad, x, max_evals=evaluations)


def _own(solve: Callable[[Gradient, Vector, int], None], n: int, evaluations: int) -> float:
    curvatures, rng, inside = np.geomspace(1, 10, n), np.random.default_rng(0), 0.0

    def grad(x: Vector) -> Vector:
        nonlocal inside
        start = time.perf_counter()
        g = curvatures * (x - 1) + (rng.random(n) - 0.5)
        inside += time.perf_counter() - start
        return g

    start, processor = time.perf_counter(), time.process_time()
    solve(grad, np.zeros(n), evaluations)
    # The processor's clock is too slow to read at each call, so the wall clock gives the share.
    share = 1 - inside / (time.perf_counter() - start)
    return share * (time.process_time() - processor) / evaluations * 1e6


def microseconds(n: int, evaluations: int) -> tuple[float, float]:
    """Ours and Adam's, each the least of a few turns."""
    _own(_minimize, n, 100)
    turns = range(7 if n <= 100 else 2 if n <= 10_000 else 1)
    times = [[_own(solve, n, evaluations) for solve in (_minimize, _adam)] for _ in turns]
    ours, adam = np.min(times, axis=0)
    return float(ours), float(adam)
