"""Products with a Hessian: dense by panels, sparse by one triangle."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qncore.base import simd
from qncore.base.arrays import Array, padded, zeros
from qncore.base.jit import inlined, jit, never_inline
from qncore.base.panels import PANEL, Sweep, panel_product


class Hessian(NamedTuple):
    """Dense `panels`, or a sparse diagonal and the CSR triangle below it; the other is empty."""

    panels: Array  # (⌈n / PANEL⌉, n, PANEL): PANEL columns side by side, zero-padded
    diagonal: Array  # zero-padded
    indptr: NDArray[np.uint32]  # unsigned, so that indexing needs no test for a negative index
    indices: NDArray[np.uint32]
    data: Array


def pack_dense(H: Array) -> Hessian:
    n = len(H)
    panels = zeros(padded(n) // PANEL, n, PANEL)
    for panel, start in zip(panels, range(0, n, PANEL), strict=True):
        panel[:, : n - start] = H[:, start : start + PANEL]
    return Hessian(panels, np.empty(0), np.empty(0, np.uint32), np.empty(0, np.uint32), np.empty(0))


def pack_sparse(diagonal: Array, indptr: Any, indices: Any, data: Array) -> Hessian:
    rows, columns = indptr.astype(np.uint32), indices.astype(np.uint32)
    whole = zeros(padded(len(diagonal)))
    whole[: len(diagonal)] = diagonal
    return Hessian(np.empty((0, 0, PANEL)), whole, rows, columns, data)


@jit
def _sparse_product(H: Hessian, v: Array, out: Array) -> None:
    """Each entry below the diagonal also serves as its mirror image, which halves the reading."""
    never_inline()
    for i in range(len(H.indptr) - 1):
        v_i = v[i]
        total = H.diagonal[i] * v_i
        for k in range(H.indptr[i], H.indptr[i + 1]):
            j, entry = H.indices[k], H.data[k]
            total += entry * v[j]
            out[j] += entry * v_i
        out[i] = total


@inlined
def diagonal_product(diagonal: Array, v: Array, out: Array) -> None:
    for i in range(0, len(diagonal), PANEL):
        simd.store(out, i, simd.load(diagonal, i) * simd.load(v, i))


@inlined
def hessian_product(H: Hessian, rows: Array, out: Array, backwards: bool, dominant: bool) -> None:
    """out[i, :n] = H @ rows[i]. The flags are as in `Sweep`."""
    if len(H.panels):
        sweep = Sweep(skip=0, triangular=False, backwards=backwards, dominant=dominant)
        panel_product(rows, H.panels, out, sweep)
        return
    for i in range(len(rows)):
        if len(H.data):
            _sparse_product(H, rows[i], out[i])
        else:
            diagonal_product(H.diagonal, rows[i], out[i])
