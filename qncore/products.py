"""Matrix products: dense by panels, sparse by one triangle.

The dense product is our own, not BLAS, because each entry must be summed in one order however
many rows are multiplied at once. A run then has the same bits alone and in any batch of seeds.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qncore import simd
from qncore.arrays import Array, padded, zeros
from qncore.jit import inlined, jit

# A tile of 4 × 12 sums takes 12 of AVX2's 16 registers and keeps both multipliers busy.
TILE_ROWS = 4
PANEL = simd.WIDTH


class Hessian(NamedTuple):
    """Dense `panels`, or a sparse diagonal and the CSR triangle below it; the other is empty."""

    panels: Array  # (⌈n / PANEL⌉, n, PANEL): PANEL columns side by side, zero-padded
    diagonal: Array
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
    return Hessian(np.empty((0, 0, PANEL)), diagonal, rows, columns, data)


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
    """Each entry below the diagonal also serves as its mirror image, which halves the reading."""
    for i in range(len(H.diagonal)):
        v_i = v[i]
        total = H.diagonal[i] * v_i
        for k in range(H.indptr[i], H.indptr[i + 1]):
            j, entry = H.indices[k], H.data[k]
            total += entry * v[j]
            out[j] += entry * v_i
        out[i] = total


@inlined
def hessian_product(H: Hessian, rows: Array, out: Array) -> None:
    """out[i, :n] = H @ rows[i]."""
    if len(H.panels):
        panel_product(rows, H.panels, out)
    else:
        for i in range(len(rows)):
            _sparse_product(H, rows[i], out[i])
