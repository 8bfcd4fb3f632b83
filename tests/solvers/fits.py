"""A small finite sum, as Python functions and as Numba's."""

import numba
import numpy as np

import noisyqn as nq

_source = np.random.default_rng(0)
X, Y = _source.normal(size=(24, 4)) * [1, 0.5, 1.5, 1], _source.normal(size=24)


def value(w):
    return np.sum((X @ w - Y) ** 2) / 48 + np.sum(np.cosh(w)) / 5


def gradient(w):
    return (X @ w - Y) @ X / 24 + np.sinh(w) / 5


def sample(w, rng):
    rows = rng.integers(0, 24, 8)
    return (X[rows] @ w - Y[rows]) @ X[rows] / 8 + np.sinh(w) / 5


def both(*, own):
    """With its own samples, or for a study's noise."""
    forms = {"Python": (value, gradient, sample), "compiled": _COMPILED}
    return [
        nq.Problem(f, g, np.ones(4), s if own else None, name=name, full_cost=3 if own else None)
        for name, (f, g, s) in forms.items()
    ]


_COMPILED = tuple(map(numba.njit, (value, gradient, sample)))
FITS, SMOOTH = both(own=True), both(own=False)
