"""Turn what a user calls H into a checked dense array, CSR array or operator."""

import sys
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from noisyqn._support import _checks
from noisyqn._support._checks import Array
from noisyqn._support._memory import require_memory

# Asymmetry up to this many rounding errors, in the input's own precision, is accepted.
_ROUNDING_ERRORS = 1000
# Definiteness is decided by a Cholesky factorisation up to this n, which takes milliseconds.
_FACTORISE_UP_TO = 1000
# The kernels index sparse matrices with 32 bits.
_MAX_ENTRIES = 2**31 - 1
# A dense matrix is compared with its transpose in square tiles that fit in the cache.
_TILE = 128


class Checked(NamedTuple):
    """A result of `checked`, marked so that it is not checked and copied a second time."""

    H: Any


def is_operator(H: Any) -> bool:
    """Whether H is a LinearOperator. Whoever holds one has imported its module already."""
    # Another thread may be half way through importing it.
    return isinstance(H, getattr(sys.modules.get("scipy.sparse.linalg"), "LinearOperator", ()))


def checked(H: Any, *, copy: bool = True) -> Any:
    """Return a symmetric float64 copy of H, dense or CSR; an operator is returned as it is.

    Without `copy`, the caller gives H up, and it may be changed and returned.
    """
    if isinstance(H, Checked):
        return H.H
    if is_operator(H):
        _check_shape(H.shape)
        _check_operator(H)
        return H
    if scipy.sparse.issparse(H):
        return _symmetric_sparse(_sparse(H, copy), _tolerance(H))
    return _symmetric_dense(_dense(H, copy), _tolerance(H))


def _tolerance(H: Any) -> float:
    dtype = getattr(H, "dtype", None)
    single = dtype in (np.float32, np.float16)
    return _ROUNDING_ERRORS * float(np.finfo(np.float32 if single else np.float64).eps)


def _check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or shape[0] != shape[1] or shape[0] == 0:
        hint = " For a diagonal, pass numpy.diag(H)." if len(shape) == 1 and shape[0] else ""
        raise ValueError(f"H must be a non-empty square matrix, got shape {shape}.{hint}")


def _dense(H: Any, copy: bool) -> Array:
    if isinstance(H, np.ndarray):  # room for this copy, and for the one that the kernels use
        size = (2 if copy or not H.flags.c_contiguous else 1) * 8 * H.size
        require_memory(size, f"A dense H of shape {H.shape}", "pass a sparse matrix")
    matrix = _checks.finite_array("H", H, copy=copy)
    _check_shape(matrix.shape)
    return matrix


def _sparse(H: Any, copy: bool) -> Any:
    _check_shape(H.shape)
    n = H.shape[0]
    require_memory(64 * n + 36 * H.nnz, f"A sparse H with n = {n}", "use a smaller problem")
    if max(n, H.nnz) > _MAX_ENTRIES:
        raise ValueError(
            f"H has n = {n} and {H.nnz} entries, and the limit for each is {_MAX_ENTRIES}; "
            "wrap it in a LinearOperator."
        )
    try:
        matrix = H.copy() if copy else H  # a new COO array checks its own indices
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)
    except ValueError as error:
        raise ValueError(f"H is not a well-formed sparse matrix ({error}); rebuild it.") from None
    if matrix.format in ("lil", "dok"):
        matrix = matrix.tocsr()
    # Before duplicates are summed, which would overflow small integer types.
    matrix.data = _checks.real_array("H", matrix.data, copy=False)
    matrix = scipy.sparse.csr_array(matrix)
    matrix.sum_duplicates()
    if not np.isfinite(matrix.data).all():
        entries = matrix.tocoo()
        k = np.argmin(np.isfinite(entries.data))
        raise _checks.not_finite("H", (entries.row[k], entries.col[k]), entries.data[k])
    return matrix


def _symmetric_sparse(matrix: Any, tolerance: float) -> Any:
    """Average away rounding-level asymmetry, and refuse any other."""
    mirror = matrix.T.tocsr()
    parts = ("indptr", "indices", "data")
    if all(np.array_equal(getattr(matrix, part), getattr(mirror, part)) for part in parts):
        return matrix
    gap = scipy.sparse.coo_array(matrix - mirror)
    if not gap.data.any():
        return matrix
    _require_rounding(matrix, gap.row, gap.col, gap.data, tolerance)
    return 0.5 * matrix + 0.5 * mirror


def _symmetric_dense(matrix: Array, tolerance: float) -> Array:
    """The same in place, with no temporary array of the matrix's size."""
    index = np.arange(len(matrix))
    for rows, columns in _upper_tiles(len(matrix)):
        tile, mirror = matrix[rows, columns], matrix[columns, rows].T
        if (gap := tile - mirror).any():
            _require_rounding(matrix, index[rows, None], index[columns], gap, tolerance)
            tile[:] = mirror[:] = 0.5 * tile + 0.5 * mirror
    return matrix


def _upper_tiles(n: int) -> Iterator[tuple[slice, slice]]:
    for i in range(0, n, _TILE):
        yield from ((slice(i, i + _TILE), slice(j, j + _TILE)) for j in range(i, n, _TILE))


def _require_rounding(matrix: Any, rows: Any, columns: Any, gap: Array, tolerance: float) -> None:
    """Refuse a gap between Hᵢⱼ and Hⱼᵢ, at these rows and columns, that rounding cannot explain."""
    # √(HᵢᵢHⱼⱼ) bounds Hᵢⱼ and its rounding error, however the variables are scaled.
    diagonal = matrix.diagonal()
    bound = tolerance * np.sqrt(np.abs(diagonal[rows])) * np.sqrt(np.abs(diagonal[columns]))
    excess = np.abs(gap) - bound
    worst = np.argmax(excess)
    if excess.flat[worst] > 0:
        i, j = sorted(index.flat[worst] for index in np.broadcast_arrays(rows, columns))
        raise ValueError(
            f"H is not symmetric: H[{i}, {j}] = {matrix[i, j]:.15g} but H[{j}, {i}] = "
            f"{matrix[j, i]:.15g}. Pass (H + H.T) / 2 if that is meant, or both triangles if "
            "only one is stored."
        )


def _check_operator(H: Any) -> None:
    """Entries are out of reach, so test uᵀHv = vᵀHu on one fixed pair of vectors."""
    n = H.shape[0]
    require_memory(64 * n, f"An operator H with n = {n}", "use a smaller problem")
    u, v = np.random.default_rng(0).standard_normal((2, n))
    Hu, Hv = (_checks.vector("H @ v", H @ w.copy(), n) for w in (u, v))
    # The square root leaves room for an operator that is itself an inexact solve.
    if abs(u @ Hv - v @ Hu) > np.sqrt(_tolerance(H)) * (np.linalg.norm(Hu) + np.linalg.norm(Hv)):
        raise ValueError(
            f"H is not symmetric: u @ H @ v = {u @ Hv:.9g} but v @ H @ u = {v @ Hu:.9g} for "
            "random u and v. Pass a symmetric operator."
        )


def is_indefinite(H: Any) -> bool:
    """Whether H is provably not positive definite. False means only that no proof was found."""
    if is_operator(H):
        return False
    diagonal = H.diagonal()
    if diagonal.min() <= 0:
        return True
    if diagonal.size > _FACTORISE_UP_TO:
        return False
    dense = H.toarray() if scipy.sparse.issparse(H) else H
    try:  # the shift keeps rounding from condemning a matrix that is only ill-conditioned
        np.linalg.cholesky(dense + np.diag(diagonal * diagonal.size * np.finfo(float).eps))
    except np.linalg.LinAlgError:
        return True
    return False
