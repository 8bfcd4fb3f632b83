"""The stage for a gradient that is clear of its noise: L-BFGS, with a line search on slopes."""

import math
from collections.abc import Callable

import numpy as np

from noisyqn._support._checks import Array, Mask
from noisyqn._support._memory import require_memory
from noisyqn.minimizer.method._estimate import Estimate
from noisyqn.minimizer.method._region import Region
from noisyqn.minimizer.method._tuning import Tuning
from noisyqn.minimizer.method._vectors import HALF_THE_DIGITS, dot, finite, norm
from qncore.directions import bfgs


class Curvature:
    """W, the limited-memory estimate of the inverse Hessian."""

    def __init__(self, x: Array, memory: int) -> None:
        n = len(x)
        require_memory(2 * memory * x.nbytes, f"{memory} pairs of length {n}", "lower memory")
        self.pairs, self.rho = np.zeros((memory, 2, n)), np.zeros(memory)
        self.count, self.scale = 0, 0.0  # W₀ = scale · I

    def step(self, g: Array, first: Callable[[Array], Array] | None = None) -> Array:
        """−W g. `first` multiplies by another W₀."""
        out, weights = -g, np.empty_like(self.rho)
        bfgs.first_loop(self.pairs, self.rho, self.count, weights, out)
        out = self.scale * out if first is None else first(out)
        bfgs.second_loop(self.pairs, self.rho, self.count, weights, out)
        return out

    def scale_for(self, shape: Callable[[Array], Array]) -> float:
        """The multiple of that matrix which fits the last two pairs as W₀."""
        last = self.pairs[np.arange(max(self.count - 2, 0), self.count) % len(self.pairs)]
        inverses = [dot(y, shape(y)) / dot(s, y) for s, y in last]
        return float(1 / np.mean(inverses)) if inverses else math.inf

    def forget(self, slots: Mask) -> None:
        self.rho[slots] = 0

    def asymmetry(self, s: Array, y: Array) -> float:
        """How far this pair and the last are from fitting one quadratic; 0 if they do."""
        if not self.count:
            return 0.0
        slot = (self.count - 1) % len(self.pairs)
        mismatch = dot(s, self.pairs[slot, 1]) - dot(y, self.pairs[slot, 0])
        return float(abs(mismatch) * np.sqrt(self.rho[slot] / dot(s, y)))

    def add(self, s: Array, y: Array) -> None:
        """Learn that H s ≈ y, unless that would make W indefinite."""
        sy = dot(s, y)
        if sy > 0 and math.isfinite(1 / sy + (scale := sy / dot(y, y))):
            slot = self.count % len(self.pairs)
            self.pairs[slot, 0], self.pairs[slot, 1], self.rho[slot] = s, y, 1 / sy
            self.count, self.scale = self.count + 1, float(scale)


class Search:
    """Seeks the multiple t of a step at which the slope, taken as −1 at t = 0, has flattened."""

    def __init__(self, t: float) -> None:
        self.t, self.trials = t, 0
        self.low, self.at_low, self.high, self.at_high = 0.0, -1.0, math.inf, 0.0

    def narrow(self, slope: float, growth: float, t: Tuning) -> None:
        """Try the secant's root next: inside the bracket, or at most `growth` times as far."""
        self.trials += 1
        if slope < 0:
            self.low, self.at_low = self.t, slope
        else:  # uphill, or not finite
            self.high, self.at_high = self.t, slope
        low, high, backtrack = self.low, self.high, t.backtrack
        if high == math.inf:
            self.t = low / max(1 + slope, 1 / growth)
            return
        root = low + (high - low) * self.at_low / (self.at_low - self.at_high)
        if low == 0:  # the more often a trial overshoots, the harder it is cut
            cut = backtrack ** (self.trials - 1)
            self.t = (
                max(min(root, high / cut), high / cut / t.first_growth)
                if root >= 0
                else high / cut / backtrack
            )
        elif high > t.growth * low:
            self.t = math.sqrt(low * high)
        else:
            edge = (high - low) / t.growth
            self.t = min(max(root, low + edge), high - edge) if root > 0 else (low + high) / 2


class Descent:
    """It has no `points` once it can do no more; `resume` makes it try again.

    Steps, `p` among them, and changes of the gradient are in the region's units.
    """

    def __init__(self, region: Region, t: Tuning, at: Estimate, memory: int, batch: int) -> None:
        self.region, self.tuning, self.at, self.batch = region, t, at, max(batch, 1)
        self.curvature = Curvature(at.x, memory)
        self.reach, self.bent = 0.0, False  # of the next step, and whether the last one met bending
        self.y_low = np.zeros_like(at.x)  # the change in g at the low end of the search
        self.steps = self.idle = 0
        self.least = math.inf
        self.blocked_by_nan = False
        self.p, self.search = np.zeros_like(at.x), Search(1.0)
        self.points = at.x[None][:0]

    @property
    def gradient(self) -> Array:
        """The projected gradient at the present point."""
        return self.region.feasible.projected(self.at.x, self.at.g) * self.region.unit

    @property
    def next_length(self) -> float:
        return norm(self.p) if self.curvature.count else math.inf

    @property
    def safe_length(self) -> float:
        """A few times the step that noise alone would cause, if such steps have been tried."""
        steps = self.tuning.first_spread * self.curvature.scale * math.sqrt(self._noise)
        return min(steps or math.inf, self.reach * self.tuning.spread_reach)

    @property
    def _noise(self) -> float:
        at = self.at
        return at.noise and at.noise * (norm(at.error * self.region.unit) / norm(at.error)) ** 2

    def resume(self) -> None:
        self.least, self.idle = math.inf, 0
        self._aim()

    def tell(self, samples: Array) -> None:
        x, g, search, region = self.points[0], samples[0], self.search, self.region
        y, t = (g - self.at.g) * region.unit, self.tuning
        size = norm(region.feasible.reduced(self.at.x, self.at.g) * region.unit)
        slope = self._slope(x, g)
        # Slopes cannot show a ridge that a step has jumped, so no step grows once g has bent.
        stretch = search.t / search.low if search.low else 0.0
        surprise = norm(y - stretch * self.y_low) - 2 * (1 + stretch) * math.sqrt(self._noise)
        watched = (search.low or self.bent) and search.high == math.inf
        bent = watched and surprise > t.bent * max(norm(g * region.unit), size)
        capped = search.t >= search.low + region.share_within_cap(self.p * region.unit)
        steepest = t.wolfe if self.at.noise else t.exact_wolfe
        if bent or capped or search.trials >= t.patience:
            steepest = math.inf
        if -steepest <= slope <= t.wolfe:
            self._accept(x, g, bent=bool(bent and search.low))
            return
        self.y_low = y if slope < 0 else self.y_low
        # A step grows fast while the gradient hardly changes along it, and by doubling after that.
        most = t.growth if self.steps or search.trials else t.first_growth
        self._retry(slope, float(np.clip(size / norm(y) / 2, 2.0, most)))

    def _retry(self, slope: float, growth: float) -> None:
        search, t = self.search, self.tuning
        search.narrow(slope, growth, t)
        self.blocked_by_nan = math.isnan(search.at_high)
        too_fine = search.low > (0.5 if self.at.noise else 1 - HALF_THE_DIGITS) * search.high
        if search.trials > t.patience or too_fine or not self._try():
            self._give_up()

    def _slope(self, x: Array, g: Array) -> float:
        """The slope at the end of the step to x, where that at its start counts as −1."""
        if not finite(g):
            return math.nan
        feasible, s = self.region.feasible, x - self.at.x
        start = dot(feasible.projected(self.at.x, self.at.g), s)
        # A coordinate that has met its bound cannot ask for a longer step.
        return float(dot(feasible.arriving(x, g, s), s) / -start) if start < 0 else math.inf

    def _accept(self, x: Array, g: Array, *, bent: bool) -> None:
        at, curvature, unit, t = self.at, self.curvature, self.region.unit, self.tuning
        s, y, error = (x - at.x) / unit, (g - at.g) * unit, at.error * unit
        reduced = self.region.feasible.reduced
        steep = dot(reduced(x, g), x - at.x) < t.wolfe * dot(reduced(at.x, at.g), x - at.x)
        y = self.region.feasible.on_face(x, s, y)
        self.bent = bent or not curvature.asymmetry(s, y) < t.bent
        length = float(norm(s))
        self.reach = (
            max(t.bent_reach * length, self.reach / 2) if self.bent else max(2 * length, self.reach)
        )
        # The noise of two samples is in y. Where W is large, even a little of it misleads.
        blur = 0.0
        if at.noise:
            blur = max(-dot(error, curvature.step(error)) / dot(s, y), self._noise / dot(y, y))
        if clear := 2 * t.signal**2 * blur < 1:
            curvature.add(s, y)
        at.move(x, g)
        self.steps += 1
        size = float(norm(self.gradient))
        self.least, self.idle = (size, 0) if size < self.least else (self.least, self.idle + 1)
        if clear or steep:
            self._aim()
        else:
            self._end()

    def _aim(self) -> None:
        g = self.gradient
        if not g.any() or (p := self._direction(g)) is None:
            return self._end()
        self.p = self.region.feasible.direction(self.at.x, self.at.g, p)
        reach = self.reach / norm(self.p) if self.reach else 1.0
        self.search = Search(min(1.0, float(reach)))
        if not (dot(g, self.p) < 0 and self._try()):
            self._give_up()

    def _direction(self, g: Array) -> Array | None:
        """The next step, unless g is lost in its noise or has stopped falling."""
        t = self.tuning
        signal = t.signal if self.region.has_scale else t.careful_signal
        if not dot(g, g) > signal**2 * self._noise or self.idle > t.patience + len(g):
            return None
        if self.curvature.count:
            return self.curvature.step(g)
        if self.reach:
            return -g * (self.reach / 2 / norm(g))
        return -g * (self.region.shortened(t, self.region.first_step(t), g).min() / np.abs(g).max())

    def _try(self) -> bool:
        """Ask for the search's next point, unless it is one that has been tried."""
        search, x, region, p = self.search, self.at.x, self.region, self.p * self.region.unit
        search.t = min(search.t, search.low + region.share_within_cap(p))
        low, point = (region.feasible.moved(x, t * p) for t in (search.low, search.t))
        # A path that bends along a face can be longer in one coordinate than the step.
        while region.max_step < np.abs(point - low).max() < math.inf:
            search.t = (search.t + search.low) / 2
            point = region.feasible.moved(x, search.t * p)
        self.points = np.tile(point, (self.batch, 1))
        return finite(point) and bool((point != low).any())

    def _give_up(self) -> None:
        """Try once more along −g, in case W is to blame."""
        if self.at.noise or not self.curvature.count:
            return self._end()
        self.curvature.count = 0
        self.reach = min(self.reach, max(float(norm(self.p)), HALF_THE_DIGITS * self.reach))
        self._aim()

    def _end(self) -> None:
        self.points = self.points[:0]
