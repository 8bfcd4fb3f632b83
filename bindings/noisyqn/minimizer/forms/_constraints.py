"""Linear constraints as one sparse matrix over the flat vector."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from noisyqn._support import _checks
from noisyqn._support._checks import Array

_REMEDY = "Pass a scipy.optimize.LinearConstraint(A, lb, ub), or a list of them."


class Constraints(NamedTuple):
    """low ≤ matrix @ x ≤ high."""

    matrix: Any  # a `scipy.sparse.csr_array`
    low: Array
    high: Array


def parse(constraints: Any, n: int) -> Constraints | None:
    if constraints is None:
        return None
    if not isinstance(constraints, list | tuple):
        return _one("constraints", constraints, n)
    parts = [_one(f"constraints[{k}]", part, n) for k, part in enumerate(constraints)]
    if not parts:
        return None
    import scipy.sparse

    matrices, lows, highs = zip(*parts, strict=True)
    return Constraints(scipy.sparse.vstack(matrices, "csr"), np.hstack(lows), np.hstack(highs))


def _one(name: str, constraint: Any, n: int) -> Constraints:
    if isinstance(constraint, Mapping) or hasattr(constraint, "fun"):
        raise ValueError(
            f"{name} is given by a function, but noisyqn takes only linear constraints. {_REMEDY}"
        )
    if not all(hasattr(constraint, field) for field in ("A", "lb", "ub")):
        raise TypeError(f"{name} cannot be {constraint!r:.60}. {_REMEDY}")
    matrix = _matrix(f"{name}.A", constraint.A, n)
    sides = (
        _checks.real_array(f"{name}.{side}", getattr(constraint, side)) for side in ("lb", "ub")
    )
    low, high = (np.broadcast_to(side, matrix.shape[:1]).copy() for side in sides)
    if (wrong := ~(low <= high) | (low == math.inf) | (high == -math.inf)).any():
        j = int(wrong.argmax())
        raise ValueError(
            f"Row {j} of {name} leaves no feasible point: its lb is {low[j]:g} and its ub "
            f"{high[j]:g}. Give lb ≤ ub, with infinity for no limit."
        )
    return Constraints(matrix, low, high)


def _matrix(name: str, value: Any, n: int) -> Any:
    import scipy.sparse

    given = value if scipy.sparse.issparse(value) else _checks.real_array(name, value, copy=False)
    if given.shape[-1:] != (n,) or given.ndim > 2:
        raise ValueError(
            f"{name} has shape {given.shape}, but x0 has {n} variables. Give it one column for "
            "each, in the order in which x0 is flattened."
        )
    matrix = scipy.sparse.csr_array(given.reshape((-1, n)), copy=True)
    matrix.data = _checks.real_array(name, matrix.data)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if not (finite := np.isfinite(matrix.data)).all():
        row, column = (axis[finite.argmin()] for axis in matrix.tocoo().coords)
        raise _checks.not_finite(name, (row, column), matrix.data[finite.argmin()])
    return matrix


def without_bounds(
    given: Constraints, lower: Array, upper: Array
) -> tuple[Constraints | None, Array, Array]:
    """A row with one variable becomes a bound. It stays without limits, so rows keep their numbers.

    The constraints are None if no other row has a limit.
    """
    matrix, low, high = given.matrix, given.low.copy(), given.high.copy()
    lower, upper = np.resize(lower, matrix.shape[1]), np.resize(upper, matrix.shape[1])
    for j in np.flatnonzero(np.diff(matrix.indptr) == 1):
        i, entry = matrix.indices[matrix.indptr[j]], matrix.data[matrix.indptr[j]]
        least, most = sorted([low[j] / entry + 0.0, high[j] / entry + 0.0])
        if max(least, lower[i]) <= min(most, upper[i]):  # or else the projection will judge it
            lower[i], upper[i] = max(least, lower[i]), min(most, upper[i])
            low[j], high[j] = -math.inf, math.inf
    limited = np.isfinite(low).any() or np.isfinite(high).any()
    return Constraints(matrix, low, high) if limited else None, lower, upper
