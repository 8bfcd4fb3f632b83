"""Points that a stage needs together, dealt out in rounds of exactly `batch`."""

import numpy as np

from noisyqn._support._checks import Array


class Rounds:
    """The first `told` rows of `points` have been replaced by their samples."""

    def __init__(self, points: Array, batch: int) -> None:
        """The points are repeated in turn, to fill the last round."""
        self.batch, self.told = batch or len(points), 0
        rows = len(points) + -len(points) % max(self.batch, 1)
        self.points = np.resize(points, (rows, points.shape[1]))

    @property
    def next(self) -> Array:
        return self.points[self.told : self.told + self.batch].copy()

    def tell(self, samples: Array) -> Array | None:
        """Take the samples of the next round. Return those of all rounds once they are in."""
        self.points[self.told : self.told + len(samples)] = samples
        self.told += len(samples)
        return self.points if self.told == len(self.points) else None
