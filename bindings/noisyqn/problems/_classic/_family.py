"""What defines a family: its function, and its sizes, start, constants and minimum."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from noisyqn._support._checks import Array

# function(x, g, c) adds the gradient at x into g, and returns f. c holds its constants. It keeps
# to Numba's subset of Python, allocates nothing and does not change x. A loop that wrote to both
# g[i] and g[i + 1] could not be vectorised, so cheap terms are visited once for each.
Function = Callable[[Array, Array, Array], float]


@dataclass(frozen=True)
class Sizes:
    """From `least` to `most` in steps of `step`, or else the squares from `least`."""

    least: int = 2
    step: int = 1
    most: int | None = None
    square: bool = False

    def nearest(self, n: int) -> list[int]:
        """[n] if it works, and otherwise the sizes on either side of it."""
        if n <= self.least:
            return [self.least]
        if self.most is not None and n >= self.most:
            return [self.most]
        if self.square:
            below, above = math.isqrt(n) ** 2, (math.isqrt(n) + 1) ** 2
        else:
            below = n - (n - self.least) % self.step
            above = below + self.step
        return [n] if below == n else [below, above]

    def __str__(self) -> str:
        if self.most is not None:
            return f"{self.most}" if self.most == self.least else f"{self.least} to {self.most}"
        kind = "a square, " if self.square else f"a multiple of {self.step}, " * (self.step > 1)
        return f"{kind}at least {self.least}"


@dataclass(frozen=True)
class Family:
    """`start`, `minimum` and `constants` are each a value, or a function of n that gives it.

    A start that is shorter than n repeats. `minimum` is f*, if it has a closed form and a descent
    from the start reaches it.
    """

    function: Function
    start: ArrayLike | Callable[[int], ArrayLike]
    minimum: float | Callable[[int], float] | None = None
    constants: ArrayLike | Callable[[int], ArrayLike] = ()
    sizes: Sizes = Sizes()

    def at(self, n: int) -> tuple[Function, Array, Array, float | None]:
        """The function, c, x0 and f* for n variables."""
        c = self.constants(n) if callable(self.constants) else self.constants
        x0 = np.array(self.start(n) if callable(self.start) else self.start, float, ndmin=1)
        minimum = self.minimum(n) if callable(self.minimum) else self.minimum
        return (
            self.function,
            np.array(c, float).ravel(),
            np.tile(x0, -(-n // len(x0)))[:n],
            None if minimum is None else float(minimum),
        )
