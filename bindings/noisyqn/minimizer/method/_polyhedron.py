"""The feasible set with linear constraints, and the L1 penalty, whose zeros act like its faces."""

from typing import Any

import numba
import numpy as np
import scipy.sparse
from scipy.sparse import csr_array

from noisyqn._support._checks import Array, Mask
from noisyqn._support._memory import require_memory
from noisyqn.minimizer.method._feasible import ARRAYS, Box
from qncore.averaging.faces import tasks
from qncore.averaging.feasible import Feasible
from qncore.base.addresses import Pinned, address_of
from qncore.base.arrays import Integers, Record
from qncore.polyhedra import cones, queries
from qncore.polyhedra.prox import HALF_DIGITS, Limits, Outcome
from qncore.polyhedra.rows import Factor, Rows


class Polyhedron(Box):
    """lower ≤ x ≤ upper and low ≤ A x ≤ high. Distances are Euclidean in `unit`.

    Gradients that are given to it are of the smooth part. Those that it returns have the penalty.
    """

    def __init__(
        self, box: Box, unit: Array, matrix: csr_array, low: Array, high: Array, l1: Array
    ) -> None:
        n = len(l1)
        super().__init__(np.resize(box.lower, n), np.resize(box.upper, n))
        self.bounded, self.unit = True, unit
        self.matrix, self.low, self.high, self.l1 = matrix, low, high, l1
        self.inside = np.full(n, np.nan)  # the latest point that was projected
        self._pin()

    @classmethod
    def restored(cls, box: Box, unit: Array, arrays: dict[str, Any]) -> "Polyhedron":
        """The set that has these `arrays`. Kernels check no index, so a misfit is refused."""
        starts, columns, values, low, high, l1 = (arrays[name] for name in ARRAYS)
        matrix = csr_array((values.astype(float), columns, starts), (len(low), len(l1)))
        matrix.check_format()
        return cls(box, unit, matrix, low, high.reshape(low.shape), l1.astype(float))

    def _pin(self) -> None:
        self._order, n = _banded_order(self.matrix), len(self.l1)
        ordered = self.matrix[self._order]
        # Powers of 2 keep the squares of a row in range, and round nothing.
        sizes = abs(ordered * self.unit).max(axis=1).toarray() if len(self.low) else self.low
        scales = np.ldexp(1.0, -np.frexp(sizes)[1])
        a = _rows(ordered, scales)
        what = f"The factor of {len(self.low)} linear constraints"
        require_memory(8 * Factor.size(a, n), what, "use fewer constraints")
        low, high = self.low[self._order] * scales, self.high[self._order] * scales
        self._set = cones.Polyhedron.of(a, Limits(self.lower, self.upper, low, high), self.l1)
        self._pinned, self._metric = Pinned(self._set, cones.POLYHEDRON), self.unit**2

    def __getstate__(self) -> dict[str, Any]:
        """A copy has other addresses."""
        return {name: value for name, value in vars(self).items() if name[0] != "_"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._pin()

    def for_kernels(self, n: int) -> Feasible:
        return Feasible.of_polyhedron(self.movable(n).astype(float), len(self.low))

    def connect(self, feasible: Feasible, parts: int, t: Record) -> None:
        index, vector = numba.types.int64, numba.types.float64[::1]
        signature = numba.void(numba.typeof((0, 0)), numba.typeof(t), index, vector, index)
        feasible.addresses[:] = address_of(tasks.serve, signature), parts, self._pinned.address

    def arrays(self) -> dict[str, Any]:
        a = self.matrix
        values = a.indptr, a.indices, a.data, self.low, self.high, self.l1
        return dict(zip(ARRAYS, values, strict=True))

    def start(self, x0: Array) -> Array:
        while (outcome := self._solve(queries.project, x0)) == Outcome.SOLVED:
            x0, before = self._set.program.y.copy(), x0
            if not np.abs(x0).max() < np.abs(before).max() / 2:  # or its rounding is still in x0
                self.inside = x0
                return x0
        if outcome == Outcome.STUCK:
            raise ValueError(
                "No point was found that meets the constraints to within rounding. Give a feasible "
                "x0, remove rows that are nearly parallel, or give the variables' sizes as x_scale."
            )
        weights = np.abs(self._set.program.direction)
        rows = np.sort(self._order[weights > HALF_DIGITS * weights.max()]).tolist()
        raise ValueError(
            f"The constraints leave no feasible point: no x within the bounds meets the rows "
            f"{rows!s:.200}, counted from 0 over all constraints. Loosen or remove one of them."
        )

    def is_same_start(self, x0: Array, other: Array) -> bool:
        """Another processor may round the projection otherwise."""
        return bool(np.abs(x0 - other).max() <= HALF_DIGITS * np.abs(x0).max())

    def project(self, x: Array) -> Array:
        """If rounding defeats the solver, the last point that it found has to do."""
        if x.ndim > 1:
            return np.reshape([self.project(row) for row in x], x.shape)
        if self._solve(queries.project, x) == Outcome.SOLVED:
            self.inside = self._set.program.y.copy()
        return self.inside.copy()

    def moved(self, x: Array, step: Array) -> Array:
        """A variable with a penalty stops at 0, and what the step runs along stays active."""
        self._set.sides[:] = np.sign(np.where(x == 0, step, x))
        target = x + step
        if not np.isfinite(target).all():
            return target
        return self._result(self._solve(queries.moved, x, step, target), x)

    def inward(self, x: Array, step: Array) -> Array:
        """The longest of the step, its reverse and two with mixed signs, once projected."""
        mixed = step * np.resize([1.0, -1.0], len(x))
        ends = (x + way for way in (step, -step, mixed, -mixed))
        steps = [self._result(self._solve(queries.project, end), x) - x for end in ends]
        return max(steps, key=lambda way: np.abs(way / self.unit).sum())

    def projected(self, x: Array, g: Array) -> Array:
        return self._steepest(x, g, np.sign(x))

    def weakly_held(self, x: Array, g: Array, errors: Array) -> Mask:
        """Rows can cancel an error that all share, so those on kinks also err against the rest."""
        against = np.where((self.room(x) <= 0) | ((x == 0) & (self.l1 > 0)), errors, -errors)
        trials = errors, -errors, against, -against
        return np.any([self.projected(x, g + error) != 0 for error in trials], axis=0)

    def arriving(self, x: Array, g: Array, s: Array) -> Array:
        """A path that has bent goes on along the face of x, so it can be no steeper than that."""
        sides = np.sign(np.where(x == 0, -s, x))
        steepest = self._steepest(x, g, sides)
        along = self.on_face(x, 0 * s, (g + self.l1 * sides) * self.unit) / self.unit
        return along if along @ s > steepest @ s else steepest

    def reduced(self, x: Array, g: Array) -> Array:
        s = self._set
        self.projected(x, g)
        queries.choose_sides(self._pinned.address, np.array(x))
        return self.l1 * (s.sides - np.sign(x)) - s.program.u / self._metric

    def direction(self, x: Array, g: Array, p: Array) -> Array:
        self.projected(x, g)
        return self._result(self._solve(queries.direction, x, p * self.unit), 0.0) / self.unit

    def on_face(self, x: Array, s: Array, y: Array) -> Array:
        self._set.sides[:] = 0
        outcome = self._solve(queries.tangent, x, s * self.unit, y * self.unit)
        return self._result(outcome, 0.0) / self.unit

    def _steepest(self, x: Array, g: Array, sides: Array) -> Array:
        """Without a solution the multipliers are not the best ones, so this is only too large."""
        self._set.sides[:] = sides
        self._solve(queries.steepest, x, g)
        return np.where(np.isfinite(g), 0.0 - self._set.program.y / self._metric, g)

    def _solve(self, query: Any, *vectors: Array) -> Outcome:
        self._set.program.metric[:] = self._metric
        query(self._pinned.address, *(np.array(vector, float) for vector in vectors))
        return queries.solve(self._pinned.address)

    def _result(self, outcome: Outcome, otherwise: Array | float) -> Array:
        return np.where(outcome == Outcome.SOLVED, self._set.program.y, otherwise)


def _banded_order(matrix: csr_array) -> Integers:
    """An order of the rows in which A Aᵀ is narrow. Rows with many entries come last."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    wide = np.diff(matrix.indptr) ** 2 > matrix.shape[1]
    narrow = np.flatnonzero(~wide)
    if len(narrow):
        graph = scipy.sparse.block_array([[None, matrix[narrow]], [matrix[narrow].T, None]])
        order = reverse_cuthill_mckee(graph.tocsr(), symmetric_mode=True)
        narrow = narrow[order[order < len(narrow)]]
    return np.r_[narrow, np.flatnonzero(wide)]


def _rows(matrix: csr_array, scales: Array) -> Rows:
    m, n = matrix.shape
    owners = np.repeat(np.arange(m), np.diff(matrix.indptr))
    earliest, first = np.full(n, m), np.arange(m)
    np.minimum.at(earliest, matrix.indices, owners)
    np.minimum.at(first, owners, earliest[matrix.indices])
    starts, columns = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)
    return Rows(starts, columns, matrix.data * scales[owners], first)
