"""The first samples, which show whether there is noise."""

import numpy as np

from noisyqn._support._checks import Array
from noisyqn.minimizer.method._vectors import finite, norm
from noisyqn.minimizer.method.stages._descending import Auditing, Descending
from noisyqn.minimizer.method.stages._rounds import Rounds
from noisyqn.minimizer.method.stages._stage import Progress, Stage

_FAR = 1e9  # a gradient this many times that at x0 does not come from next door


class Start(Stage):
    """Two samples at x0, and one a few rounding errors away, where one seeded by x jumps."""

    def __init__(self, run: Progress) -> None:
        x0, feasible = run.region.x0, run.region.feasible
        step = feasible.inward(x0, np.full_like(x0, 8 * np.spacing(np.abs(x0).max() or 1e-100)))
        self.rounds = Rounds(np.array([x0, x0, feasible.project(x0 + step)]), run.options.batch)
        self.points = self.rounds.next

    def tell(self, run: Progress, samples: Array) -> Stage | str:
        if (told := self.rounds.tell(samples)) is None:
            self.points = self.rounds.next
            return self
        at, good = run.at, np.array([finite(sample) for sample in told])
        if good.sum() < 2:
            return "not finite" if run.used >= 3 * len(told) else Start(run)
        run.ignored += int((~good).sum())
        moved = np.arange(len(told)) % 3 == 2
        here, beside = told[good & ~moved], told[good & moved]
        alike = len(here) > 1 and (here == here[0]).all() and (beside == beside[:1]).all()
        if len(here) > 1 and not (alike or at.x.any()):
            # Next to 0 is far away if the variables are tiny. That change of g is not noise.
            good &= np.abs(told).max(axis=1) <= _FAR * np.abs(here).max()
        at.measure(at.x, here[:1] if alike else told[good])
        run.first = float(norm(run.slope(at)))
        descending = Descending(run, told[good & (not alike)])
        if alike and not (len(beside) and norm(beside[0] - at.g) <= 1e-6 * norm(at.g)):
            return Auditing(run, descending, jumps=True)
        return descending.choose(run)
