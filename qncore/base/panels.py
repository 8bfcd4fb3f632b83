"""The dense matrix product, by panels of columns.

It is our own, not BLAS, because each entry must be summed in one order however many rows are
multiplied at once. A run then has the same bits alone and in any batch of seeds.
"""

from typing import NamedTuple

from qncore.base import simd
from qncore.base.arrays import Array
from qncore.base.jit import inlined, jit, never_inline

# A tile of 4 × 12 sums takes 12 of AVX2's 16 registers and keeps both multipliers busy.
TILE_ROWS = 4
PANEL = simd.WIDTH
Tile = tuple[simd.Pack, ...]

# AVX-512 has room for a larger tile, but lowers the clock for all that runs in between. It pays
# from about this many multiply-adds a product, and only where products take much of the time.
_WIDE_WORK = 100_000
LARGE = 40_000  # entries of a history, from which its product with the scenarios does


class Sweep(NamedTuple):
    """How `panel_product` passes over its matrix M. No field changes a bit of what it computes."""

    skip: int  # how many of the first panels to leave out
    triangular: bool  # M is zero below its diagonal, and that part is not read
    backwards: bool  # every other time, this starts with the panels that are still in the cache
    dominant: bool  # such products take much of the time


@inlined
def _accumulate(sums: Tile, left: Array, i: int, k: int, right: simd.Pack) -> Tile:
    return (
        sums[0] + left[i, k] * right,
        sums[1] + left[i + 1, k] * right,
        sums[2] + left[i + 2, k] * right,
        sums[3] + left[i + 3, k] * right,
    )


@jit
def _tiles(left: Array, panel: Array, out: Array, start: int) -> None:
    """out[:, start : start + PANEL] = left[:, : len(panel)] @ panel, for whole tiles of rows."""
    zero = simd.repeat(0.0)
    for i in range(0, len(left), TILE_ROWS):
        sums = zero, zero, zero, zero
        for k in range(len(panel)):
            sums = _accumulate(sums, left, i, k, simd.load(panel[k], 0))
        for row in range(TILE_ROWS):
            simd.store(out[i + row], start, sums[row])


@jit
def _double_tiles(left: Array, first: Array, second: Array, out: Array, start: int) -> None:
    """`_tiles` for two panels and whole pairs of tiles, with the same bits."""
    zero = simd.double_zero()
    for i in range(0, len(left), 2 * TILE_ROWS):
        upper = lower = zero, zero, zero, zero
        for k in range(len(first)):
            right = simd.load_double(first[k], second[k])
            upper = _accumulate(upper, left, i, k, right)
            lower = _accumulate(lower, left, i + TILE_ROWS, k, right)
        for row in range(TILE_ROWS):
            simd.store(out[i + row], start, upper[row])
            simd.store(out[i + TILE_ROWS + row], start, lower[row])


@inlined
def _row_product(row: Array, panels: Array, out: Array, skip: int, backwards: bool) -> None:
    """A lone row takes two panels at once, because one would wait on its own sums."""
    last = len(panels) - 1
    for turn in range(skip, len(panels), 2):
        j, other = turn, min(turn + 1, last)
        if backwards:
            j, other = last + skip - j, last + skip - other
        first, second = panels[j], panels[other]
        a = b = simd.repeat(0.0)
        for k in range(len(first)):
            a, b = a + row[k] * simd.load(first[k], 0), b + row[k] * simd.load(second[k], 0)
        simd.store(out, j * PANEL, a)
        simd.store(out, other * PANEL, b)


@jit
def panel_product(left: Array, panels: Array, out: Array, sweep: Sweep) -> None:
    """out = left @ M, for M stored as panels. `out` holds whole panels."""
    never_inline()
    skip, triangular, backwards, dominant = sweep
    tiled, pairs = len(left) - len(left) % TILE_ROWS, (len(panels) - skip + 1) // 2
    for i in range(tiled, len(left)):
        _row_product(left[i], panels, out[i], skip, backwards)
    wide = dominant and simd.has_avx512() and tiled * panels.size > _WIDE_WORK
    for turn in range(pairs if tiled else 0):
        first = skip + 2 * (pairs - 1 - turn if backwards else turn)
        last, start = min(first + 2, len(panels)), first * PANEL
        depth = last * PANEL if triangular else panels.shape[1]
        done = tiled - tiled % (2 * TILE_ROWS) if wide and last - first == 2 else 0
        if done:
            _double_tiles(left[:done], panels[first, :depth], panels[first + 1], out, start)
        for j in range(first, last):
            _tiles(left[done:tiled], panels[j, :depth], out[done:], j * PANEL)
