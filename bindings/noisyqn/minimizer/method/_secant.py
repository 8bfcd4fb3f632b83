"""The paper's methods on a user's gradient: the same kernels, with the step length from a probe."""

import math

import numpy as np

from noisyqn._support._checks import Array
from noisyqn.methods import _stepper
from noisyqn.methods._methods import Method
from noisyqn.minimizer.method._descent import GROWTH, PATIENCE, TRIALS
from noisyqn.minimizer.method._estimate import Estimate
from noisyqn.minimizer.method._region import Region
from noisyqn.minimizer.method._vectors import dot, finite, norm
from qncore.directions import directions

_CLEAR = 8.0  # a probe is lengthened until the slope changes by this many times its noise


class PaperSteps:
    """Takes the place of the descent. Each step samples at x, then probes along the direction."""

    def __init__(
        self, region: Region, at: Estimate, method: Method, samples: int, budget: int
    ) -> None:
        self.region, self.at, self.samples = region, at, samples
        self.most_steps = budget // samples + 1
        size = len(at.x), samples, self.most_steps
        _stepper.require_runnable(method, *size)
        self.memory = directions.memory(method.settings(*size), size[0], 1)
        self._stepper = _stepper.Stepper(method, self.memory, size[0])
        # The methods start from B = I. If H is nowhere near that, they see g in other units.
        exponent = math.frexp(norm(at.g) / (norm(at.x) or 1.0))[1]
        as_it_is = method.users_rule is not None or method.line_search == "none"
        self.unit = 1.0 if as_it_is else 2.0 ** (40 * round(exponent / 40))
        self.length = self.next_length = region.first_step
        self.too_long, self.blur, self.direction = math.inf, 0.0, at.x[:0]
        self.steps = self.trials = self.ignored = self.idle = 0
        self.least, self.blocked_by_nan = math.inf, False
        self.points = at.x[None][:0]

    def resume(self) -> None:
        self.least, self.idle = math.inf, 0
        if len(self.direction):
            self._probe()
        else:
            self.points = np.tile(self.at.x, (self.samples, 1))

    def tell(self, samples: Array) -> None:
        if len(self.direction):
            self._measure(samples)
            return
        good = samples[np.isfinite(samples).all(axis=1)]
        if 2 * len(good) <= len(samples) or not finite(good):  # then the point is to blame
            self.trials += 1
            self.blocked_by_nan = self.trials > 2
            self.points = self.points[: 0 if self.blocked_by_nan else None]
            return
        self.ignored += len(samples) - len(good)
        self.at.measure(self.points[0].copy(), good)
        self.steps += 1
        size = float(norm(self.at.g))
        self.least, self.idle = (size, 0) if size < self.least else (self.least, self.idle + 1)
        self._direct(good)

    def _direct(self, samples: Array) -> None:
        stepper, at = self._stepper, self.at
        stepper.g[stepper.step % 2] = at.g / self.unit
        # Repeats stand in for any samples that were left out.
        stepper.scenarios[:] = np.resize(samples / self.unit, stepper.scenarios.shape)
        stepper.direct(samples.copy, at.x)
        self.points = self.points[:0]
        if stepper.p.any():
            self.direction = stepper.p / -np.copysign(norm(stepper.p), dot(at.g, stepper.p))
            self.blur = math.sqrt(at.noise / len(at.x) + (samples @ self.direction).var())
            self.trials, self.too_long = 0, math.inf
            if not (at.noise or self.idle <= PATIENCE + len(at.x)):
                return
            if stepper.method.line_search == "none":
                self.direction = stepper.p / norm(stepper.p)
                self._advance(float(norm(stepper.p)))
            else:
                self._probe()

    def _probe(self) -> None:
        self.points = self.at.x + np.outer([self.length, -self.length / 2], self.direction)

    def _measure(self, samples: Array) -> None:
        """Step to the secant's root, once the probe is that long, or as long as noise needs."""
        length, at = self.length, self.at
        slope, rise = -dot(at.g, self.direction), dot(samples[0] - samples[1], self.direction)
        root = slope * 1.5 * length / rise if rise > 0 else math.inf
        needed = _CLEAR * self.blur * length / rise if rise > 0 else math.inf
        wanted = max(root, needed) if finite(samples) else length / GROWTH
        if not slope**2 > 9 * at.variance:  # with no slope to follow, look only so far
            wanted = min(wanted, max(self.region.travelled(at.x), 1.0))
        self.trials += 1
        if wanted < length / 4:
            self.too_long, self.length = length, max(wanted, length / 1e3)
        elif wanted > 2 * length and GROWTH * length < self.too_long:
            self.length = min(wanted, GROWTH * length)
        else:
            return self._advance(float(min(root, 2 * length) if slope else 0.0))
        if self.trials <= TRIALS:
            self._probe()
        elif finite(samples):
            self._advance(float(min(root, length)))
        else:
            self.blocked_by_nan, self.points = True, self.points[:0]

    def _advance(self, length: float) -> None:
        p, step = self._stepper.p, length * self.direction
        if not self.at.noise and (self.at.x + step == self.at.x).all():
            self.points = self.points[:0]
            return
        directions.accept(self._stepper.memory.state[0], float(dot(step, p) / dot(p, p)))
        self.points = np.tile(self.at.x + step, (self.samples, 1))
        self.next_length, self.direction, self.trials = length, step[:0], 0
        if not self.at.noise:
            self.length = length
