"""The first samples, which show whether there is noise."""

import numpy as np

from noisyqn._support._checks import Array
from noisyqn.minimizer.method._vectors import finite, norm
from noisyqn.minimizer.method.stages._descending import Auditing, Descending
from noisyqn.minimizer.method.stages._stage import Progress, Stage

_FAR = 1e9  # a gradient this many times that at x0 does not come from next door


class Start(Stage):
    """Two samples at x0, and one a few rounding errors away, where one seeded by x jumps."""

    def __init__(self, run: Progress) -> None:
        x0, feasible = run.region.x0, run.region.feasible
        step = feasible.inward(x0, np.full_like(x0, 8 * np.spacing(np.abs(x0).max() or 1e-100)))
        self.points = np.array([x0, x0, feasible.project(x0 + step)])

    def tell(self, run: Progress, samples: Array) -> Stage | str:
        at, good = run.at, [finite(sample) for sample in samples]
        if sum(good) < 2:
            return "not finite" if run.used >= 9 else self
        run.ignored += len(good) - sum(good)
        alike = all(good) and (samples[0] == samples[1]).all()
        if all(good) and not (alike or at.x.any()):
            # Next to 0 is far away if the variables are tiny. That change of g is not noise.
            good[2] = np.abs(samples[2]).max() <= _FAR * np.abs(samples[:2]).max()
        at.measure(at.x, samples[:1] if alike else samples[good])
        run.first = float(norm(run.slope(at)))
        descending = Descending(run)
        if alike and norm(samples[2] - at.g) > 1e-6 * norm(at.g):
            return Auditing(run, descending, jumps=True)
        return descending.choose(run)
