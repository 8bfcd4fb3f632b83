"""The minimiser x* of a quadratic, from which a run's gap f − f* = ½(x − x*)ᵀg is measured."""

import contextlib
import functools
import threading
import weakref
from typing import Any

import numpy as np
import scipy.sparse

from noisyqn._support._checks import Array
from noisyqn._support._memory import require_memory
from noisyqn.problems._quadratic import Quadratic
from qncore.base.arrays import EPS

# A sparse H is factorised if its band has at most so many entries, and takes so many multiply-adds.
_BAND_ENTRIES, _BAND_WORK = 5e7, 1e10
# Otherwise conjugate gradients get this many steps for each variable, and at least the second.
_STEPS_EACH, _LEAST_STEPS = 10, 10_000

_found: "weakref.WeakKeyDictionary[Quadratic, Array]" = weakref.WeakKeyDictionary()
_lock = threading.Lock()


def minimiser(problem: Quadratic) -> Array:
    """Solve H x = −c, once for each problem. All NaN if there is no solution, or none was found.

    The residual is at the level of rounding, so the gap is as accurate as the gradient Hx + c.
    """
    with _lock:
        if problem not in _found:
            # BLAS rounds differently with each number of threads. An overflow gives NaN.
            with _thread_pools().limit(limits=1, user_api="blas"), np.errstate(all="ignore"):
                x = None if problem.backend.indefinite else _solve(problem)
            solved = x is not None and np.isfinite(x).all()
            _found[problem] = x if x is not None and solved else np.full(problem.n, np.nan)
        return _found[problem]


@functools.cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401 (first, so that its BLAS is among those that are limited)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _solve(problem: Quadratic) -> Array | None:
    from scipy import linalg

    H, n = problem.H, problem.n
    with contextlib.suppress(np.linalg.LinAlgError):  # H is singular, to working precision
        if isinstance(H, np.ndarray):
            require_memory(3 * 8 * n * n, f"Factorising H with n = {n}", "pass a sparse matrix")
            return linalg.cho_solve(linalg.cho_factor(H, check_finite=False), -problem.c)
        if scipy.sparse.issparse(H) and (x := _banded(H, -problem.c)) is not None:
            return x
    return _iterated(problem)


def _banded(H: Any, b: Array) -> Array | None:
    """By Cholesky's method in the order that narrows the band; None if that is still too wide."""
    from scipy import linalg

    n = len(b)
    if H.nnz == n:  # only the diagonal, which is positive
        return b / H.diagonal()
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    order = reverse_cuthill_mckee(H.copy(), symmetric_mode=True)
    place, entries = np.argsort(order), H.tocoo()
    columns = place[entries.col]
    below = place[entries.row] - columns
    width = int(below.max()) + 1
    if n * width > _BAND_ENTRIES or n * width**2 > _BAND_WORK:
        return None
    band, lower = np.zeros((width, n), order="F"), below >= 0
    band[below[lower], columns[lower]] = entries.data[lower]
    return linalg.solveh_banded(band, b[order], overwrite_ab=True, lower=True)[place]


def _iterated(problem: Quadratic) -> Array | None:
    """By conjugate gradients, scaled by the diagonal where it is known."""
    H, n = problem.H, problem.n
    scaling = 1.0 / H.diagonal() if hasattr(H, "diagonal") else 1.0
    x, g = np.zeros(n), np.array(problem.c)
    p = -scaling * g
    square = first = -(p @ g)
    for _ in range(max(_STEPS_EACH * n, _LEAST_STEPS)):
        if square <= EPS**2 * first:
            return x
        Hp = problem.backend.product(p)
        if not (curvature := p @ Hp) > 0:
            break
        x += square / curvature * p
        g += square / curvature * Hp
        scaled = scaling * g
        before, square = square, scaled @ g
        p = square / before * p - scaled
    return None
