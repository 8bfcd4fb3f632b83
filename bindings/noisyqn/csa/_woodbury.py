"""The direction of models D and C, and its residuals, as smooth functions of the weights.

B = I − ppᵀ/pᵀp + Σ ρⱼ yⱼyⱼᵀ is the identity plus m + 1 terms of rank one. With their unit vectors
as the columns of U, Woodbury's formula gives d = −B⁻¹g = −g − Uw, where

    (diag(b) + diag(a) UᵀU) w = −diag(a) Uᵀg

and aⱼ/bⱼ is the weight of column j. Once the inner products are formed, nothing depends on n.

Weights range over many orders of magnitude, so the variables are vⱼ in (0, 1], with
ρⱼ = unitⱼ · (1 − vⱼ)/vⱼ. Then aⱼ and bⱼ are affine in vⱼ, and a zero weight needs no division.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from noisyqn._support._checks import Array


@dataclass(frozen=True)
class Step:
    """The vectors of one step. Gradients and differences are rows."""

    p: Array  # the previous direction
    before: Array  # the previous mean gradient
    gradients: Array  # the current gradient in each scenario
    past: Array  # the earlier differences within the window, oldest first
    older: int  # how many of the last of those have a weight in B: m − 1


def _unit_rows(rows: Array) -> tuple[Array, Array]:
    """The rows at length 1, and their squared lengths. A zero row stays zero, with 1 for that."""
    squares = np.vecdot(rows, rows)
    squares[squares == 0] = 1.0
    return rows / np.sqrt(squares)[:, None], squares


class Residuals:
    """yᵢᵀd for every scenario and row. The last row, like the last weight, is the newest y's.

    The unit of an older weight is 1/‖yⱼ‖², and that of the newest is `newest_unit`.
    """

    def __init__(self, step: Step, newest_unit: float) -> None:
        g, y = step.gradients, step.gradients - step.before
        self._g = g
        older = step.past[len(step.past) - step.older :]
        self._shared, lengths = _unit_rows(np.vstack((step.p, older)))
        self._units = np.append(1 / lengths[1:], newest_unit)
        self._own, squares = _unit_rows(y)
        self._gram = self._products(self._shared, self._own)
        self._gram[:, 0, 0] = 1.0  # so that p's two terms cancel exactly
        self._rows_U, self._U_g = self._products(step.past, y), self._paired(g)
        self._rows_g = np.column_stack((g @ step.past.T, np.vecdot(y, g)))
        # a = top · (1 − v) and b = bottom · v, at a size that suits pivoting.
        self._top, self._bottom = np.ones((2, len(g), step.older + 1))
        self._bottom[:, -1] = 1 / (1 + newest_unit * squares)
        self._top[:, -1] = newest_unit * squares * self._bottom[:, -1]
        self._v = np.empty(0)

    def _paired(self, vectors: Array) -> Array:
        """Uᵀz in each scenario, for that scenario's own z."""
        return np.column_stack((vectors @ self._shared.T, np.vecdot(vectors, self._own)))

    def _products(self, common: Array, last: Array) -> Array:
        """ZᵀU in each scenario, where Z is the vectors `common` and its own one of `last`."""
        products = np.empty((len(last), len(common) + 1, len(self._shared) + 1))
        products[:, :-1, :-1] = common @ self._shared.T
        products[:, :-1, -1] = self._own @ common.T
        products[:, -1] = self._paired(last)
        return products

    def _solve(self, v: Array) -> None:
        """Find w and its derivative, unless that was last done for this v."""
        if np.array_equal(v, self._v):
            return
        a, b = np.ones((2, *self._U_g.shape))
        a[:, 0], a[:, 1:], b[:, 1:] = -1.0, self._top * (1 - v), self._bottom * v
        identity = np.eye(len(v) + 1)
        inverse = np.linalg.inv(b[..., None] * identity + a[..., None] * self._gram)
        self._w = -(inverse @ (a * self._U_g)[..., None])
        # vⱼ enters equation j + 1 alone. `_moved` is that row's derivative, and `change` that of
        # its left side less its right.
        self._response = -inverse[:, :, 1:]
        self._moved = (
            self._bottom[..., None] * identity[1:] - self._top[..., None] * self._gram[:, 1:]
        )
        change = (self._moved @ self._w)[..., 0] - self._top * self._U_g[:, 1:]
        self._dw, self._v = self._response * change[:, None], v.copy()

    def weights(self, v: Array) -> Array:
        return self._units * (1 - v) / v

    def directions(self, v: Array) -> Any:
        self._solve(v)
        w = self._w[..., 0]
        return -self._g - w[:, :-1] @ self._shared - w[:, -1:] * self._own

    def values(self, v: Array) -> Array:
        """Shape (scenarios, rows)."""
        self._solve(v)
        return -self._rows_g - (self._rows_U @ self._w)[..., 0]

    def jacobian(self, v: Array) -> Array:
        """Shape (scenarios, rows, m)."""
        self._solve(v)
        return -(self._rows_U @ self._dw)

    def hessian(self, v: Array, factors: Array) -> Any:
        """That of Σ factors · values."""
        self._solve(v)
        outer = -(factors[:, None] @ self._rows_U @ self._response)
        half = (outer.mT * (self._moved @ self._dw)).sum(axis=0)
        return half + half.T
