"""What it costs to give JAX's parameters to `minimize` as a dict of arrays."""

import importlib.util
import time
from collections.abc import Callable
from typing import Any

import numpy as np

import noisyqn as nq


def seconds(evaluations: int = 2000, clock: Callable[[], float] = time.process_time) -> np.ndarray:
    """For one evaluation with a dict of ten arrays, and with one vector of their 1,000 values."""
    import jax

    curvatures = np.geomspace(1, 10, 1000, dtype=np.float32)

    def loss(x: Any, noise: Any) -> Any:
        flat = jax.numpy.concatenate(jax.tree.leaves(x))
        return (curvatures * (flat - 1) ** 2 / 2 + noise * flat).sum()

    grad = jax.jit(jax.grad(loss))
    noises = np.random.default_rng(0).standard_normal((evaluations, 1000), np.float32)

    def one(x0: Any) -> float:
        rows, start = iter(noises), clock()
        result = nq.minimize(lambda x: grad(x, next(rows)), x0, max_evals=evaluations)
        return (clock() - start) / result.njev

    forms = {f"w{k}": jax.numpy.zeros(100) for k in range(10)}, jax.numpy.zeros(1000)
    return np.min([[one(x0) for x0 in forms] for _ in range(4)], axis=0)  # the first compiles


class Trees:
    def setup(self) -> None:
        if importlib.util.find_spec("jax") is None:
            raise NotImplementedError  # asv skips it

    def track_dict_over_vector(self) -> float:
        tree, vector = seconds()
        return float(tree / vector)

    track_dict_over_vector.unit = "× a flat vector's time"
