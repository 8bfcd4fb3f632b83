"""The feasible set, if it is a box. Only this and `_polyhedron` know what a bound is."""

from typing import Any

import numpy as np

from noisyqn._support._checks import Array, Mask
from qncore.averaging.feasible import Feasible
from qncore.base.arrays import Record

ARRAYS = "starts", "columns", "values", "low", "high", "l1"


class Box:
    def __init__(self, lower: Array, upper: Array) -> None:
        """`lower` and `upper` have length n, or length 1 if they were not given."""
        self.lower, self.upper = lower, upper
        self.bounded = bool(np.isfinite(lower).any() or np.isfinite(upper).any())

    def movable(self, n: int) -> Mask:
        """The variables that are not fixed."""
        return np.broadcast_to(self.lower < self.upper, n)

    def for_kernels(self, n: int) -> Feasible:
        size = n if self.bounded else 0
        lower, upper = (np.resize(side, size) for side in (self.lower, self.upper))
        return Feasible.of_box(lower, upper, self.movable(n).astype(float))

    def connect(self, feasible: Feasible, parts: int, t: Record) -> None:
        """Give the kernels any addresses that they need. The step's parts are pinned at `parts`."""

    def arrays(self) -> dict[str, Any]:
        """What defines the set beside its bounds. For a box they have no entries."""
        return dict.fromkeys(ARRAYS, np.zeros(0))

    def start(self, x0: Array) -> Array:
        """The nearest feasible point. It is an error if there is none."""
        return self.project(x0)

    def is_same_start(self, x0: Array, other: Array) -> bool:
        return np.array_equal(x0, other)

    def project(self, x: Array) -> Array:
        """The nearest feasible point, to x or to each of its rows."""
        return np.minimum(np.maximum(x, self.lower), self.upper) if self.bounded else x

    def moved(self, x: Array, step: Array) -> Array:
        """Where a step from x ends, if it bends along the faces that it meets."""
        return self.project(x + step)

    def room(self, x: Array) -> Array:
        """The distance from each coordinate to its nearer bound."""
        return np.minimum(x - self.lower, self.upper - x)

    def inward(self, x: Array, step: Array) -> Array:
        """The step, turned round or cut short in each coordinate where it would leave the set."""
        ahead, behind = self.project(x + step) - x, self.project(x - step) - x
        return np.where(np.abs(ahead) >= np.abs(behind) / 2, ahead, behind)

    def projected(self, x: Array, g: Array) -> Array:
        """The projected gradient: g without the part that the set's reaction cancels."""
        return np.where(self._blocked(x, g), 0.0, g) if self.bounded else g

    def weakly_held(self, x: Array, g: Array, errors: Array) -> Mask:
        """The variables that such errors in g could release."""
        return (self.projected(x, g + errors) != 0) | (self.projected(x, g - errors) != 0)

    def pressed(self, x: Array, g: Array, spread: Array) -> Mask:
        """The variables that −g pushes towards a bound which is within `spread` of x."""
        return self.room(x - np.sign(g) * spread) < 0

    def arriving(self, x: Array, g: Array, s: Array) -> Array:
        """The projected gradient at the end x of a step s, on the side that the step came from."""
        return self.projected(x, g)

    def reduced(self, x: Array, g: Array) -> Array:
        """The gradient with every reaction and penalty in it, but for the reaction of bounds."""
        return g

    def direction(self, x: Array, g: Array, p: Array) -> Array:
        """The direction p without the variables that g or p presses against a bound."""
        return np.where(self._blocked(x, g) | self._blocked(x, -p), 0.0, p) if self.bounded else p

    def on_face(self, x: Array, s: Array, y: Array) -> Array:
        """The change of gradient y over a step s to x, without the variables that were held."""
        return np.where((s == 0) & (self.room(x) <= 0), 0.0, y) if self.bounded else y

    def _blocked(self, x: Array, g: Array) -> Mask:
        return ((x <= self.lower) & (g >= 0)) | ((x >= self.upper) & (g <= 0))
