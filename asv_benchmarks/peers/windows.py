"""An oracle that averages a solver's iterates over several windows, so that one run serves all."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

Vector = np.ndarray


class Windows:
    """Each window is the last share, in `tails`, of the budget."""

    def __init__(
        self,
        gradient: Callable[[Vector], Vector],
        x0: Vector,
        budget: int,
        tails: Sequence[float],
        seed: int = 0,
        bounds: Any = None,
    ) -> None:
        self.gradient, self.x0, self.budget, self.bounds = gradient, x0.copy(), budget, bounds
        self.rng, self._left = np.random.default_rng([seed, 1]), budget
        self._lengths = [round(tail * budget) for tail in tails]
        self._sums = [np.zeros(len(x0)) for _ in tails]

    def report(self, x: Vector) -> None:
        for total, length in zip(self._sums, self._lengths, strict=True):
            if self._left <= length:
                total += x
        self._left -= 1

    @property
    def means(self) -> list[Vector]:
        means = [total / length for total, length in zip(self._sums, self._lengths, strict=True)]
        return means if self.bounds is None else [mean.clip(*self.bounds) for mean in means]
