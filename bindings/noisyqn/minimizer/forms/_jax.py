"""JAX's arrays: its random keys, and many arrays from one vector at the cost of one transfer."""

import functools
import importlib
import itertools
import math
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from noisyqn._support._checks import Array


def is_array(value: Any) -> bool:
    return _is_array_type(type(value))  # type: ignore[arg-type]


def is_key(value: Any) -> bool:
    """Whether this is from `jax.random.key`, or is the two or four words of a `PRNGKey`."""
    jax = sys.modules.get("jax")
    if jax is None or not isinstance(value, jax.Array):
        return False
    raw = value.dtype == np.uint32 and value.shape[-1:] in ((2,), (4,))
    return raw or jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)


@functools.cache
def _is_array_type(kind: type) -> bool:
    return kind.__module__.startswith("jaxlib")


@functools.lru_cache(maxsize=64)
def splitter(dtype: str, shapes: tuple[tuple[int, ...], ...]) -> Callable[[Array], list[Any]]:
    """A function that cuts the last axis of a NumPy array into JAX arrays of these shapes."""
    jax = importlib.import_module("jax")
    ends = list(itertools.accumulate(map(math.prod, shapes)))

    @jax.jit
    def split(flat: Any) -> list[Any]:
        parts = zip(jax.numpy.split(flat, ends[:-1], axis=-1), shapes, strict=True)
        return [part.reshape(flat.shape[:-1] + shape) for part, shape in parts]

    kind = np.dtype(getattr(jax.numpy, dtype))
    return lambda flat: split(flat.astype(kind))  # NumPy rounds, as it does for a lone array
