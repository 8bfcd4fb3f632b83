"""Model CSA under even Gaussian noise, from the few numbers that it uses of each sample.

Sample ω is ḡ + e_ω. The subproblem sees e_ω only through ‖e_ω‖² and its products with m vectors:
the differences in the history, then y, p and ḡ. Orthogonalise those, and after them the S normal
vectors behind the e_ω. In that basis the m vectors are the rows of the Cholesky factor of their
Gram matrix. Normal vector ω has m + ω standard normal coordinates, then one that is χ-distributed
with n − m − ω degrees of freedom, and then zeros (Bartlett's decomposition). Drawing these
coordinates takes about S(m + S/2) variates in place of S·n, and gives the same distribution.

Its cost grows with the history. That of whole samples does not, if `csa_screen` spares their rows.
"""

import math
from typing import NamedTuple

import numpy as np

from qncore.base import simd
from qncore.base.arrays import EPS, Array, Integers, padded, round_up, zeros
from qncore.base.jit import inlined, jit
from qncore.base.panels import LARGE, PANEL, TILE_ROWS, Sweep, panel_product
from qncore.base.simd import WIDTH
from qncore.base.vectors import fill, scaled, scaled_sum
from qncore.csa import rows as csa_rows
from qncore.csa import screen as csa_screen
from qncore.directions import directions, lowrank
from qncore.directions.directions import Memory, Settings
from qncore.sampling import variates
from qncore.sampling.philox import Words, fill_words
from qncore.sampling.sampling import Stream

_CURRENT = 3  # y, p and ḡ, which follow the history among the m vectors
_LEAST_FREEDOM = 2  # that `variates.chi` accepts
_STREAK = 16  # proofs in a row. It is rare unless most succeed, and whole samples are then cheaper.


class Projection(NamedTuple):
    most: int  # the most differences in the history for which it serves
    proofs: Integers  # (lanes,): the last steps in a row that `csa_screen` has settled
    gram: Array  # (lanes, m + 1, m): the lower triangle; the extra row is that of ḡ₋
    factor: Array  # (lanes, panels, m, PANEL): the transposed Cholesky factor
    reciprocals: Array  # (lanes, m): of its diagonal
    coordinates: Array  # (S, m + S); this and the rest are scratch that the lanes share
    products: Array  # (S, m)
    scratch: Array
    normals: Array
    words: Words


def most_differences(settings: Settings, n: int) -> int:
    """The longest history for which this is possible and saves time; negative if there is none."""
    count, most = settings.scenarios, settings.capacity
    room = n - _CURRENT - (count - 1) - _LEAST_FREEDOM
    # A history that only grows adds to the factor. One that is full has it computed again, in the
    # time of about m³/2 multiply-adds, against S·n·m for the products with whole samples.
    if (most + _CURRENT) ** 2 > 2 * count * n:
        most -= 1
    return min(most, room)


def shapes(settings: Settings, n: int, lanes: int) -> dict[str, tuple[int, ...]]:
    count, m = settings.scenarios, most_differences(settings, n) + _CURRENT
    rows, drawn = round_up(count, TILE_ROWS), round_up(count * (m + count), 2 * WIDTH) + WIDTH
    return {
        "gram": (lanes, m + 1, padded(m)),
        "factor": (lanes, padded(m) // PANEL, m, PANEL),
        "reciprocals": (lanes, m),
        "coordinates": (rows, padded(m + count) + 2 * WIDTH),
        "products": (rows, padded(m)),
        "scratch": (3, round_up(max(m, count), 2 * WIDTH)),
        "normals": (drawn,),
        "words": (drawn + 2 * round_up(count, 2 * WIDTH),),
    }


def projection(settings: Settings, n: int, lanes: int) -> Projection:
    arrays = {name: zeros(*shape) for name, shape in shapes(settings, n, lanes).items()}
    words = arrays.pop("words").view(np.uint64)
    return Projection(
        most_differences(settings, n), np.zeros(lanes, np.int64), words=words, **arrays
    )


@jit
def factorise(s: Projection, lane: int, first: int, m: int, n: int) -> None:
    """Cholesky's method for the rows from `first` on; those before it have not changed.

    The vectors are often dependent to working precision. So the diagonal is raised by a bound on
    what rounding can do to the Gram matrix, which keeps it positive definite and the method stable.
    """
    gram, factor, reciprocals = s.gram[lane], s.factor[lane], s.reciprocals[lane]
    row, rest = s.scratch[0], s.scratch[1]
    for j in range(first, m):
        pivot = gram[j, j] * (1.0 + m * n * EPS)
        for start in range(0, j, PANEL):
            panel, pack = factor[start // PANEL], simd.load(gram[j], start)
            for k in range(start):
                pack = pack - row[k] * simd.load(panel[k], 0)
            for k in range(start, min(start + PANEL, j)):
                simd.store(rest, 0, pack)
                row[k] = entry = rest[k - start] * reciprocals[k]
                pack = pack - entry * simd.load(panel[k], 0)
                pivot -= entry * entry
        row[j] = math.sqrt(max(pivot, 0.0))
        reciprocals[j] = 1.0 / row[j] if pivot > 0.0 else 0.0  # a zero vector
        for k in range(j + 1):
            factor[j // PANEL, k, j % PANEL] = row[k]


@jit
def _chis(s: Projection, keys: Words, step: int, count: int, freedom: int) -> None:
    """Into scratch[0], a χ variate for each sample ω, with `freedom` − ω degrees of freedom."""
    size = -(-count // (2 * WIDTH)) * 2 * WIDTH
    chis, normals, uniforms = s.scratch[0, :count], s.scratch[1, :size], s.scratch[2, :size]
    fill(chis, 0.0)
    attempt, missing = 0, count
    while missing:
        fill_words(s.words[: 2 * size], keys, step, attempt, Stream.LENGTHS.value)
        variates.normals(s.words, normals)
        variates.uniforms(s.words[size:], uniforms)
        for w in range(count):
            if chis[w] == 0.0:
                chis[w] = variates.chi(freedom - w, normals[w], abs(uniforms[w]))
                missing -= chis[w] > 0.0
        attempt += 1


@jit
def draw(s: Projection, keys: Words, step: int, count: int, m: int, n: int) -> None:
    """Write the coordinates of `count` standard normal vectors of length n."""
    pairs = -(-(m * count + count * (count - 1) // 2) // (2 * WIDTH))
    fill_words(s.words[: (pairs + pairs % 2) * WIDTH], keys, step, 0, Stream.COORDINATES.value)
    variates.normals(s.words, s.normals[: pairs * 2 * WIDTH])
    _chis(s, keys, step, count, n - m)
    used = 0
    for w in range(count):
        row = s.coordinates[w]
        for i in range(0, m + w, WIDTH):
            simd.store(row, i, simd.load(s.normals, used + i))
        for i in range(m + w, m + count + WIDTH, WIDTH):
            simd.store(row, i, simd.repeat(0.0))
        row[m + w] = s.scratch[0, w]
        used += m + w


@jit
def _centre(coordinates: Array, count: int, length: int, scale: float) -> None:
    """Turn normal vectors into the deviations e_ω from their mean."""
    for i in range(0, length, WIDTH):
        total = simd.repeat(0.0)
        for w in range(count):
            total = total + simd.load(coordinates[w], i)
        mean = total * (1.0 / count)
        for w in range(count):
            simd.store(coordinates[w], i, scale * (simd.load(coordinates[w], i) - mean))


@inlined
def _extend_gram(gram: Array, m: Memory, lane: int, held: int, d: lowrank.Dots) -> None:
    """Write the rows of y, p, ḡ and ḡ₋ after those of the history."""
    step, vectors = m.state[lane].step, m.scenarios[: _CURRENT + 1]
    g, before = m.g[lane, step % 2], m.g[lane, 1 - step % 2]
    scaled_sum(vectors[0], g, -1.0, before)
    scaled(vectors[1], 1.0, m.p[lane])
    scaled(vectors[2], 1.0, g)
    scaled(vectors[3], 1.0, before)
    history = m.history[lane, : (held + PANEL - 1) // PANEL]
    sweep = Sweep(skip=0, triangular=False, backwards=step % 2 == 1, dominant=False)
    panel_product(vectors, history, gram[held:], sweep)
    gram[held, held] = d.yy
    gram[held + 1, held], gram[held + 1, held + 1] = d.yp, d.pp
    gram[held + 2, held], gram[held + 2, held + 1], gram[held + 2, held + 2] = d.yg, d.pg, d.gg


@inlined
def _rows(s: Projection, m: Memory, lane: int, held: int, d: lowrank.Dots) -> bool:
    """Fill the subproblem from the centred coordinates. Return False after a breakdown."""
    gram, count, known = s.gram[lane], m.settings.scenarios, held + _CURRENT
    factor = s.factor[lane, : (known + PANEL - 1) // PANEL]
    sweep = Sweep(skip=0, triangular=True, backwards=False, dominant=factor.size > LARGE)
    panel_product(s.coordinates, factor, s.products, sweep)
    rho_hat = lowrank.secant_rho(m.state[lane].alpha, d)
    for w in range(count):
        e, a, squares = s.products[w], m.envelope.a[w], simd.repeat(0.0)
        for i in range(0, known + count, WIDTH):
            squares = squares + simd.load(s.coordinates[w], i) * simd.load(s.coordinates[w], i)
        for i in range(0, held, WIDTH):
            simd.store(a, i, simd.load(gram[held + 2], i) + simd.load(e, i))
        own = lowrank.displaced(d, e[held], e[held + 1], e[held + 2], simd.total(squares))
        lowrank.store(own, m.dots[w])
        of_before, of_p = gram[held + 3], gram[held + 1]
        if not csa_rows.scenario(a, m.envelope.b[w], of_before, of_p, 0, held, own, rho_hat):
            return False
    return True


@inlined
def _proven(m: Memory, lane: int, held: int, d: lowrank.Dots) -> bool:
    """Whether the second try of `directions.pose` succeeds on the rows that are formed."""
    rows = csa_screen.next_try(csa_screen.FEW_ROWS, held)
    rho_hat = lowrank.secant_rho(m.state[lane].alpha, d)
    return rows < held and directions.on_bound(m, lane, rows, held, rho_hat)


@inlined
def serves(s: Projection, m: Memory, lane: int) -> bool:
    step = m.state[lane].step
    return step > 0 and min(step - 1, m.settings.capacity) <= s.most and s.proofs[lane] < _STREAK


@inlined
def pose(s: Projection, keys: Words, scale: float, m: Memory, lane: int) -> int:
    """As `directions.pose`, given only the mean. It must see every step that it `serves`."""
    state, count, capacity = m.state[lane], m.settings.scenarios, m.settings.capacity
    step, gram, n = state.step, s.gram[lane], m.history.shape[2]
    held = min(step - 1, capacity)
    d = lowrank.dots(m.p[lane], m.g[lane, step % 2], m.g[lane, 1 - step % 2])
    _extend_gram(gram, m, lane, held, d)
    replaced = 0 < capacity < step - 1  # the last step overwrote a difference in the history
    factorise(s, lane, directions.slot(m, step - 1) if replaced else held, held + _CURRENT, n)
    if 0 < capacity == held:  # y is about to overwrite one
        slot = directions.slot(m, step)
        for i in range(held):
            gram[max(i, slot), min(i, slot)] = d.yy if i == slot else gram[held, i]
    if lowrank.orthogonal(d, m.p.shape[1], state.leftover):
        return 0
    draw(s, keys, step, count, held + _CURRENT, n)
    _centre(s.coordinates, count, held + _CURRENT + count, scale)
    if not _rows(s, m, lane, held, d):
        return directions.BROKEN
    s.proofs[lane] = s.proofs[lane] + 1 if _proven(m, lane, held, d) else 0
    return directions.ON_BOUND if s.proofs[lane] else held + 1
