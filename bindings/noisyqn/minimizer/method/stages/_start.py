"""The first samples, which show whether there is noise."""

import numpy as np

from noisyqn._support._checks import Array
from noisyqn.minimizer.method._vectors import HALF_THE_DIGITS, finite, norm
from noisyqn.minimizer.method.stages._descending import Auditing, Descending
from noisyqn.minimizer.method.stages._rounds import Rounds
from noisyqn.minimizer.method.stages._stage import Progress, Stage
from qncore.base.arrays import TINY

_TRIES = 3  # before a gradient that is not finite at x0 is given up


class Start(Stage):
    """Two samples at x0, and one a rounding error away, where one seeded by x jumps."""

    def __init__(self, run: Progress) -> None:
        x0, feasible = run.region.x0, run.region.feasible
        step = feasible.inward(x0, np.full_like(x0, 2 * np.spacing(np.abs(x0).max() or TINY)))
        self.rounds = Rounds(np.array([x0, x0, feasible.project(x0 + step)]), run.options.batch)
        self.moved = (self.rounds.points != x0).any(axis=1)
        self.points = self.rounds.next

    def tell(self, run: Progress, samples: Array) -> Stage | str:
        if (told := self.rounds.tell(samples)) is None:
            self.points = self.rounds.next
            return self
        at, good = run.at, np.array([finite(sample) for sample in told])
        if good.sum() < 2:
            return "not finite" if run.used >= _TRIES * len(told) else Start(run)
        run.ignored += int((~good).sum())
        here, beside = told[good & ~self.moved], told[good & self.moved]
        alike = len(here) > 1 and (here == here[0]).all() and (beside == beside[:1]).all()
        at.measure(at.x, here[:1] if alike else told[good])
        run.first = float(norm(run.slope(at)))
        descending = Descending(run, told[good & (not alike)])
        if alike and any(norm(g - at.g) > HALF_THE_DIGITS * norm(at.g) for g in beside):
            return Auditing(run, descending, jumps=True)
        return descending.choose(run)
