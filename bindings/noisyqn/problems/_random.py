"""The paper's random family."""

import numpy as np

from noisyqn._support import _checks, _names
from noisyqn._support._memory import require_memory
from noisyqn.problems._quadratic import Quadratic


def random_quadratic(
    n: int = 100, seed: int = 0, a: float = -1.0, b: float = 1.0, eps: float = 0.3
) -> Quadratic:
    """H = QᵀQ + eps·diag(U) with Q uniform on [a, b); U and c uniform on [0, 1); x0 = 0.

    Q, U and c are drawn in that order from `numpy.random.default_rng(seed)`.

    >>> random_quadratic(n=3, seed=1)
    Quadratic('random:n=3,seed=1', n=3, dense)
    """
    n = _checks.integer("n", n, low=1)
    seed = _checks.seed(seed)
    a = _checks.real("a", a)
    b = _checks.real("b", b, low=a)
    eps = _checks.real("eps", eps, low=0.0)
    require_memory(5 * 8 * n * n, f"A random problem with n = {n}", "lower n")

    rng = np.random.default_rng(seed)
    Q = a + (b - a) * rng.random((n, n))
    # Not Q.T @ Q: BLAS rounds differently with each thread count, and a study compares bits.
    H = np.einsum("ki,kj->ij", Q, Q) + np.diag(eps * rng.random(n))
    options: dict[str, float] = {"n": n, "seed": seed}
    if (a, b, eps) != (-1.0, 1.0, 0.3):
        options |= {"a": a, "b": b, "eps": eps}
    return Quadratic(H, rng.random(n), name=_names.label("random", options))
