"""One minimisation: its present stage, its history, and its answer."""

import math

import numpy as np

from noisyqn._support._checks import Array
from noisyqn.methods._methods import Method
from noisyqn.minimizer.method._averaging import Averaging
from noisyqn.minimizer.method._descent import Descent
from noisyqn.minimizer.method._estimate import Estimate
from noisyqn.minimizer.method._history import Recorder
from noisyqn.minimizer.method._judgement import Judgement
from noisyqn.minimizer.method._region import Region
from noisyqn.minimizer.method._secant import PaperSteps
from noisyqn.minimizer.method.stages._descending import Auditing, Descending
from noisyqn.minimizer.method.stages._settling import Settling
from noisyqn.minimizer.method.stages._stage import Leaps, Options, Progress, Stage
from noisyqn.minimizer.method.stages._start import Start


class Run(Progress):
    """`points` are to be sampled next. There are none once `ending` says why the run is over."""

    def __init__(self, region: Region, options: Options, method: Method | None) -> None:
        super().__init__(region, options, method)
        self.recorder = Recorder(len(region.x0))
        self.stage: Stage = Start(self)
        self.points, self.ending = self.stage.points, ""

    @property
    def averaging(self) -> Averaging | None:
        return self.stage.averaging if isinstance(self.stage, Settling) else None

    @property
    def descent(self) -> Descent | PaperSteps | None:
        stage = self.stage.descending if isinstance(self.stage, Auditing) else self.stage
        return stage.descent if isinstance(stage, Descending) else None

    def retarget(self, options: Options) -> None:
        """Go on with another budget or tolerance."""
        changed = (options.tol, options.confidence) != (self.options.tol, self.options.confidence)
        self.options = options
        if changed and self.ending in ("exact", "proven", "stalled", "rounding", "underflow"):
            self.ending = ""
            with np.errstate(all="ignore"):
                self._enter(self.stage.resume(self))

    def tell(self, samples: Array) -> None:
        """Take one sample for each of `points`. The caller counts them in `used`."""
        stage = self.stage
        if type(stage) is Settling:  # the hot path, which looks after its own arithmetic
            following = stage.tell(self, samples)
            if following is stage and self.used < self.recorder.due:
                self.points = stage.points
                return
        with np.errstate(all="ignore"):  # overflow and NaN are tested for, not warned of
            self._enter(following if type(stage) is Settling else stage.tell(self, samples.copy()))
            if self.used >= self.recorder.due and self.at.variance < math.inf:
                self.recorder.add(self.used, *stage.moment(self))

    def leap(self, oracle: Leaps) -> bool:
        """As `Stage.leap`, and say whether it could. The history gets no entries meanwhile."""
        if (following := self.stage.leap(self, oracle)) is not None:
            self._enter(following)
        return following is not None

    def answer(self) -> Array:
        """The best point so far."""
        mean = self.averaging
        with np.errstate(all="ignore"):
            return mean.window().x if mean is not None and mean.has_samples else self.at.x

    def assess(self) -> tuple[Estimate, Judgement | None]:
        """What is known at the best point, and the averaging behind that, once there is any."""
        if self.averaging is None or not self.averaging.has_samples:
            return self.at, None
        judged = Judgement(self.averaging, self.at)
        return judged.found, judged

    def _enter(self, following: Stage | str) -> None:
        if isinstance(following, Stage):
            self.stage, self.points = following, following.points
            following = "" if np.isfinite(self.points).all() else "stalled"
        if following:
            self.ending, self.points = following, self.points[:0]
