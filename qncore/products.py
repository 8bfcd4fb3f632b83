"""Matrix products: dense by panels, sparse by rows.

The dense product is our own, not BLAS, because each entry must be summed in one order however
many rows are multiplied at once. A run then has the same bits alone and in any batch of seeds.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qncore import simd
from qncore.arrays import Array, round_up, zeros
from qncore.jit import inlined, jit

# A tile of 4 × 12 sums takes 12 of AVX2's 16 registers and keeps both multipliers busy.
TILE_ROWS = 4
PANEL = simd.WIDTH


class Hessian(NamedTuple):
    """Dense `panels` or a CSR triple; the other is empty."""

    panels: Array  # (⌈n / PANEL⌉, n, PANEL): PANEL columns side by side, zero-padded
    indptr: NDArray[np.uint32]  # unsigned, so that indexing needs no test for a negative index
    indices: NDArray[np.uint32]
    data: Array


def pack_dense(H: Array) -> Hessian:
    n = len(H)
    panels = zeros(round_up(n, PANEL) // PANEL, n, PANEL)
    for panel, start in zip(panels, range(0, n, PANEL), strict=True):
        panel[:, : n - start] = H[:, start : start + PANEL]
    return Hessian(panels, np.empty(0, np.uint32), np.empty(0, np.uint32), np.empty(0))


def pack_sparse(indptr: NDArray[Any], indices: NDArray[Any], data: Array) -> Hessian:
    rows, columns = (a.astype(np.int32, copy=False).view(np.uint32) for a in (indptr, indices))
    return Hessian(np.empty((0, 0, PANEL)), rows, columns, data)


@jit
def panel_product(left: Array, panels: Array, out: Array) -> None:
    """out = left @ M, for M stored as panels. `out` has room for whole panels."""
    tiled = len(left) - len(left) % TILE_ROWS
    for j in range(len(panels)):
        panel = panels[j]
        for i in range(0, tiled, TILE_ROWS):
            sum0 = sum1 = sum2 = sum3 = simd.repeat(0.0)
            for k in range(len(panel)):
                right = simd.load(panel[k], 0)
                sum0, sum1 = sum0 + left[i, k] * right, sum1 + left[i + 1, k] * right
                sum2, sum3 = sum2 + left[i + 2, k] * right, sum3 + left[i + 3, k] * right
            simd.store(out[i], j * PANEL, sum0)
            simd.store(out[i + 1], j * PANEL, sum1)
            simd.store(out[i + 2], j * PANEL, sum2)
            simd.store(out[i + 3], j * PANEL, sum3)
        for i in range(tiled, len(left)):
            total = simd.repeat(0.0)
            for k in range(len(panel)):
                total = total + left[i, k] * simd.load(panel[k], 0)
            simd.store(out[i], j * PANEL, total)


@jit
def _sparse_product(H: Hessian, v: Array, out: Array) -> None:
    for i in range(len(v)):
        total = 0.0
        for k in range(H.indptr[i], H.indptr[i + 1]):
            total += H.data[k] * v[H.indices[k]]
        out[i] = total


@inlined
def hessian_product(H: Hessian, rows: Array, out: Array) -> None:
    """out[i, :n] = H @ rows[i]."""
    if len(H.panels):
        panel_product(rows, H.panels, out)
    else:
        for i in range(len(rows)):
            _sparse_product(H, rows[i], out[i])
