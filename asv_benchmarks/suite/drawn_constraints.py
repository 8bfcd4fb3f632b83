"""The drawn problems, with linear constraints or an L1 penalty that hold the answer on a face.

A linear term is added whose slope the constraints and the penalty cancel at the drawn minimiser. So
that is still the answer, with f* = 0. The limit is taken on the active face.
"""

import math

import numpy as np
import scipy.linalg
from scipy.optimize import Bounds, LinearConstraint

import noisyqn as nq

from .drawn import Drawn, Rng, Vector

KINDS = "budget", "rows", "order", "l1", "l1 and rows"
SIZES = 3, 5, 8, 12, 20, 30, 50, 100


class Constrained(Drawn):
    """Multipliers are from a tenth to three times the noise of one sample, as those of bounds."""

    def __init__(self, seed: int) -> None:
        self.kind = KINDS[seed % len(KINDS)]
        self._rng = np.random.default_rng([seed, 37])
        super().__init__(seed, SIZES)
        self.name += f", {self.kind}"

    def value(self, x: Vector) -> float:
        penalty = self.l1 @ (np.abs(x) - np.abs(self.best))
        return super().value(x) + self._tilt @ (x - self.best) + penalty

    def minimize(self, seed: int, evaluations: int, **options: object) -> nq.MinimizeResult:
        grad = self.sampler(np.random.default_rng(seed))
        with np.errstate(all="ignore"):
            return nq.minimize(
                lambda x: grad(x) + self._tilt,
                self.x0,
                max_evals=evaluations,
                l1=self.l1,
                **self._feasible | options,
            )

    def _draw_corners(self, rng: Rng) -> tuple[Vector, Vector, Vector]:
        self.bounded |= self.kind == "budget"
        tilt, kink, held = super()._draw_corners(rng)
        n, rng, noise = self.n, self._rng, self._roots()[1]
        rows, active, equal = self._draw_rows(rng)
        sparse = "l1" in self.kind
        self.zeros = sparse & ~held & (rng.permutation(n) < (n - held.sum() - active.sum()) // 2)
        self.best[self.zeros] = 0
        self._normals = np.vstack([rows[active], np.eye(n)[held | self.zeros]])
        force = np.linalg.norm(noise @ rows.T, axis=0) / (rows**2).sum(axis=1)
        multipliers = active * force * 10 ** rng.uniform(-1, 0.5, len(rows))
        weights = sparse * np.linalg.norm(noise, axis=0) * 10 ** rng.uniform(-1, 0.5, n)
        signs = np.where(self.zeros, rng.uniform(-0.7, 0.7, n), np.sign(self.best))
        self.l1 = weights / self.units
        self._tilt = -(multipliers @ rows + weights * signs) / self.units
        self._rows, slack = rows / self.units, ~active * rng.uniform(0.5, 3, len(rows))
        self._high = self._rows @ self.best + slack * np.linalg.norm(rows, axis=1)
        self._low = np.where(equal, self._high, -np.inf)
        return tilt, kink, held

    def _draw_rows(self, rng: Rng) -> tuple[Vector, Vector, Vector]:
        """The rows in y, which of them are active, and which of those are equalities."""
        n = self.n
        if self.kind == "budget":
            return np.ones((1, n)), np.ones(1, bool), rng.random(1) < 0.5
        if self.kind == "order":
            rows, active = -np.diff(np.eye(n), axis=0), rng.permutation(n - 1) < n // 3
            return rows, active, np.zeros(n - 1, bool)
        count = 0 if self.kind == "l1" else 2 * int(rng.integers(1, max(n // 8, 1) + 1))
        active = np.arange(count) % 2 == 0
        return rng.normal(size=(count, n)), active, active & (rng.random(count) < 0.5)

    def _limit(self, held: Vector) -> float:
        face, (root, noise) = scipy.linalg.null_space(self._normals), self._roots()
        covariance = noise.T @ noise
        covariance += np.diag(covariance.diagonal() * (1 / self._seen - 1))
        covariance *= (1 + self._memory) / (1 - self._memory)
        inverse = np.linalg.pinv(face.T @ root.T @ root @ face, 1e-11, True)
        return float(np.vdot(inverse, face.T @ covariance @ face) / 2) or math.nan

    def _draw_start(self, rng: Rng, held: Vector) -> None:
        """The start is feasible, and no further out than it was."""
        super()._draw_start(rng, held)
        self._feasible = {
            "bounds": self.bounds and Bounds(*self.bounds),
            "constraints": LinearConstraint(self._rows, self._low, self._high),
        }
        inside = nq.Minimizer(self.x0, x_scale=self.units, **self._feasible).ask()[0]
        ways = (np.array([self.x0, inside]) - self.best) / self.units
        before, after = np.abs(ways @ self._roots()[0].T).max(axis=1)
        self.x0 = self.best + (inside - self.best) * min(1, before / (after or 1))
