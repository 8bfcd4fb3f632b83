"""The sparse matrix A, and the Cholesky factor of A D Aᵀ for some of its rows."""

import math
from typing import NamedTuple

import numpy as np

from qncore.base.arrays import EPS, Array, Integers
from qncore.base.jit import inlined, jit
from qncore.base.vectors import dot

ROUNDING = 128 * EPS  # a sum that is this share of its terms' magnitudes counts as 0


class Rows(NamedTuple):
    """Compressed sparse rows. Row j shares no variable with any row before `first[j]`."""

    starts: Integers
    columns: Integers
    values: Array
    first: Integers


class Factor(NamedTuple):
    """The envelope of L: row k ends with its diagonal, and is `entries[ends[k] : ends[k + 1]]`."""

    entries: Array
    ends: Integers
    rows: Integers  # the row of A behind each row of L
    before: Integers  # for each row of A, how many of the earlier ones are in L
    work: Array  # 0 between calls

    @classmethod
    def empty(cls, a: Rows, n: int) -> "Factor":
        m = len(a.first)
        ends, rows, before = np.zeros((3, m + 1), np.int64)
        return cls(np.zeros(cls.size(a, n)), ends, rows, before, np.zeros(n))

    @staticmethod
    def size(a: Rows, n: int) -> int:
        """At most n rows are independent, and one more is being tested."""
        envelope = int((np.arange(len(a.first)) - a.first + 1).sum())
        return min(envelope, (n + 1) * (n + 2) // 2)


@inlined
def product(a: Rows, j: int, x: Array) -> float:
    total = 0.0
    for k in range(a.starts[j], a.starts[j + 1]):
        total += a.values[k] * x[a.columns[k]]
    return total


@inlined
def product_and_error(a: Rows, j: int, x: Array, sizes: Array) -> tuple[float, float]:
    """Row j times x, and what rounding can do to that if x has these sizes."""
    total = size = 0.0
    for k in range(a.starts[j], a.starts[j + 1]):
        total += a.values[k] * x[a.columns[k]]
        size += abs(a.values[k] * sizes[a.columns[k]])
    return total, (ROUNDING + EPS * (a.starts[j + 1] - a.starts[j])) * size


@jit
def combine(a: Rows, weights: Array, out: Array, sizes: Array) -> None:
    """out ← Aᵀ weights, and sizes ← the sums of its terms' magnitudes."""
    for i in range(len(out)):
        out[i] = sizes[i] = 0.0
    for j in range(len(weights)):
        if not weights[j]:
            continue
        for k in range(a.starts[j], a.starts[j + 1]):
            out[a.columns[k]] += weights[j] * a.values[k]
            sizes[a.columns[k]] += abs(weights[j] * a.values[k])


@inlined
def _first_column(f: Factor, k: int) -> int:
    return k + 1 - (f.ends[k + 1] - f.ends[k])


@jit
def append(f: Factor, a: Rows, diagonal: Array, j: int, k: int) -> bool:
    """Write row j of A as row k of L, and say whether it is independent of the rows above it."""
    begin = f.before[a.first[j]]
    f.rows[k], f.ends[k + 1] = j, f.ends[k] + k - begin + 1
    row = f.entries[f.ends[k] : f.ends[k + 1]]
    for place in range(a.starts[j], a.starts[j + 1]):
        f.work[a.columns[place]] = a.values[place] * diagonal[a.columns[place]]
    for i in range(begin, k):
        above, own = f.entries[f.ends[i] : f.ends[i + 1]], _first_column(f, i)
        shared = max(begin, own)
        known = dot(row[shared - begin : i - begin], above[shared - own :])
        row[i - begin] = (product(a, f.rows[i], f.work) - known) / above[-1]
    square = product(a, j, f.work)
    for place in range(a.starts[j], a.starts[j + 1]):
        f.work[a.columns[place]] = 0.0
    pivot = square - dot(row[:-1], row)
    independent = pivot > ROUNDING * square and k < len(diagonal)
    row[-1] = math.sqrt(pivot) if independent else 1.0
    return independent


@jit
def forward(f: Factor, v: Array) -> None:
    """v ← L⁻¹ v."""
    for k in range(len(v)):
        row = f.entries[f.ends[k] : f.ends[k + 1]]
        v[k] = (v[k] - dot(row[:-1], v[_first_column(f, k) :])) / row[-1]


@jit
def backward(f: Factor, v: Array) -> None:
    """v ← L⁻ᵀ v."""
    for k in range(len(v) - 1, -1, -1):
        row, begin = f.entries[f.ends[k] : f.ends[k + 1]], _first_column(f, k)
        v[k] /= row[-1]
        for i in range(begin, k):
            v[i] -= v[k] * row[i - begin]
