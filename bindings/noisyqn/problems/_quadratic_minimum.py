"""A quadratic's minimiser x*, and its statistical limit there."""

import contextlib
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from noisyqn._support._checks import Array
from noisyqn._support._memory import require_memory
from noisyqn.problems._local_minimum import LARGEST_HESSIAN
from qncore.base.arrays import EPS

Product = Callable[[Array], Array]  # with H

# A sparse H is factorised if its band has at most so many entries, and takes so many multiply-adds.
_BAND_ENTRIES, _BAND_WORK = 5e7, 1e10
# Otherwise conjugate gradients get this many steps for each variable, and at least the second.
_STEPS_EACH, _LEAST_STEPS = 10, 10_000
_FEW_IN_A_ROW = 10  # entries, up to which a sparse factorisation is the quicker


def minimiser(H: Any, c: Array, product: Product) -> Array | None:
    """Solve H x = −c. None if there is no solution, or none was found.

    The residual is at the level of rounding, so the gap is as accurate as the gradient Hx + c.
    """
    # BLAS rounds differently with each number of threads. An overflow gives NaN.
    with _thread_pools().limit(limits=1, user_api="blas"), np.errstate(all="ignore"):
        x = _solve(H, c, product)
    return x if x is not None and np.isfinite(x).all() else None


@functools.cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401 (first, so that its BLAS is among those that are limited)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _solve(H: Any, c: Array, product: Product) -> Array | None:
    from scipy import linalg

    n = len(c)
    with contextlib.suppress(np.linalg.LinAlgError):  # H is singular, to working precision
        if isinstance(H, np.ndarray):
            require_memory(3 * 8 * n * n, f"Factorising H with n = {n}", "pass a sparse matrix")
            return linalg.cho_solve(linalg.cho_factor(H, check_finite=False), -c)
        if scipy.sparse.issparse(H) and (x := _banded(H, -c)) is not None:
            return x
    return _iterated(H, c, product)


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


def _iterated(H: Any, c: Array, product: Product) -> Array | None:
    """By conjugate gradients, scaled by the diagonal where it is known."""
    n = len(c)
    scaling = 1.0 / H.diagonal() if hasattr(H, "diagonal") else 1.0
    x, g = np.zeros(n), np.array(c)
    p = -scaling * g
    square = first = -(p @ g)
    for _ in range(max(_STEPS_EACH * n, _LEAST_STEPS)):
        if square <= EPS**2 * first:
            return x
        Hp = product(p)
        if not (curvature := p @ Hp) > 0:
            break
        x += square / curvature * p
        g += square / curvature * Hp
        scaled = scaling * g
        before, square = square, scaled @ g
        p = square / before * p - scaled
    return None


def unit_limit(H: Any) -> float:
    """tr(H⁻¹)/2, the limit for one sample with Σ = I. NaN if it is too dear, or does not exist."""
    with np.errstate(all="ignore"):
        trace = _trace_of_inverse(H)
    return trace / 2 if trace > 0 else math.nan


def _trace_of_inverse(H: Any) -> float:
    from scipy.linalg import lapack

    n, sparse = H.shape[0], scipy.sparse.issparse(H)
    if sparse and H.nnz == n:
        return float(np.sum(1 / H.diagonal()))
    if n > LARGEST_HESSIAN or not (sparse or isinstance(H, np.ndarray)):
        return math.nan
    if sparse and H.nnz <= _FEW_IN_A_ROW * n:
        return _slope_of_log_determinant(H)
    factor, failed = lapack.dpotrf(H.toarray().T if sparse else H.T, overwrite_a=sparse)
    inverse = lapack.dtrtri(factor, overwrite_c=True)[0]
    return math.nan if failed else float(np.einsum("ij,ij->", inverse, inverse))


def _slope_of_log_determinant(H: Any) -> float:
    """tr(H⁻¹) is the derivative of log det(H + tI) at 0, which a complex step gives exactly."""
    from scipy.sparse.linalg import splu

    step = 1e-30 * H.diagonal().min()
    shifted = (H + 1j * step * scipy.sparse.eye_array(H.shape[0])).tocsc()
    try:
        pivots = splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0).U.diagonal()
    except RuntimeError:  # singular
        return math.nan
    return float(np.sum(pivots.imag / pivots.real) / step) if pivots.real.min() > 0 else math.nan
