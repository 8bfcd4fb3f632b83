"""Noisy steps, and their mean.

`qncore.averaging` takes the steps. This module owns its arrays, and has the metric refitted. Now
and then it chooses the window of the path behind the answer, and tests the metric by it.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from noisyqn._support._checks import Array
from noisyqn.minimizer.method import _metric
from noisyqn.minimizer.method._region import Region
from noisyqn.minimizer.method._statistics import chance
from noisyqn.minimizer.method._tuning import Tuning
from noisyqn.minimizer.method._vectors import norm
from qncore.averaging import average, batches, moments, step
from qncore.averaging.moments import Moments
from qncore.averaging.outliers import Outliers
from qncore.averaging.step import PARTS, Iterate, Parts
from qncore.base.addresses import Pinned

_ROOM = 2**21  # the most numbers in a batch, if that leaves two points
_BLOCK_ROOM = 2**18  # and in half of the blocks, if that leaves the fewest


class Window(NamedTuple):
    """The blocks that the answer is the mean of, oldest first, and their means."""

    points: Array
    gradients: Array
    counts: Array
    samples: float
    x: Array
    g: Array


class Averaging:
    """It is empty until `begin` has filled it."""

    def __init__(self, region: Region, t: Tuning, memory: int, batch: int = 0) -> None:
        n = len(region.x0)
        self.region, self.tuning, self.metric = region, t, _metric.suited(region, t, memory)
        rows = 2 * len(self.metric.p.axes) or int(t.stored_samples)
        blocks = 2 * int(min(max(_BLOCK_ROOM // n, t.fewest_blocks), t.blocks // 2))
        self.parts = Parts(
            Iterate.empty(n, min(max(_ROOM // n, 2), max(rows // 2, 2))),
            Moments.empty(n, rows),
            Outliers.empty(n),
            self.metric.p,
            region.feasible.for_kernels(n),
            average.Average.empty(n, blocks),
            batches.empty(),
        )
        it = self.parts.iterate
        it.start[:], it.unit[:], it.s["max_step"] = region.x0, region.unit, region.max_step
        self.batch = self.parts.moments.s["batch"] = batch
        self.points, self.jitter = it.points[:0], np.zeros(0)
        self.taken_over = -1.0  # the count of samples at which the window was another run's
        self._pin()

    def _pin(self) -> None:
        self._pinned = Pinned(self.parts, PARTS)
        self._kernel = self._pinned.address, self.tuning.record
        self.region.feasible.connect(
            self.parts.feasible, self._pinned.address, self.tuning.record[0]
        )

    def __getstate__(self) -> dict[str, Any]:
        """A copy has other addresses."""
        return {name: value for name, value in vars(self).items() if name[0] != "_"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._pin()

    def begin(self, x: Array, g: Array, squares: Array, spread: Array, jitter: Array) -> None:
        """Start from G = diag(squares) and C = diag(spread²).

        `jitter` is the spacing at which a repeatable error is independent from point to point.
        """
        it, m, reaction = self.parts.iterate, self.parts.moments, self.parts.feasible.reaction
        g, raw = self.region.feasible.reduced(x, g), g
        reaction[:] = (g - raw)[: len(reaction)]
        it.x[:], it.asked[:], m.last[:], m.squares[:], self.jitter = x, x, g, squares, jitter
        m.sizes[:], m.s["scale"], m.s["forgetting"] = np.sqrt(squares / 2) * (g != 0), 1.0, 2.0
        it.s["farthest"] = 2 * np.linalg.norm(np.sqrt(spread**2) / self.region.unit)
        self.metric.begin(x, spread)
        self.points = self._jittered(np.tile(x, (self.batch or 1, 1)))
        self.metric.refit(self.parts)

    def inherit(self, moment: Array, samples: float, steps: Array) -> Array:
        """Before `begin`, take G's lower triangle, if it has rows, from so many earlier samples.

        `steps` are Newton steps for single draws of noise. Return the spread that they lead to.
        """
        m, p = self.parts.moments, self.metric.p
        m.s["samples"] = m.s["effective"] = p.s["refit_at"] = p.s["snapshot_at"] = samples
        self.metric.moment[: len(moment)], p.s["mean_scale"] = moment, 1.0
        p.path[:] = steps * moments.rates(m.s, self.tuning.record[0])[1] / math.sqrt(len(steps))
        return np.sqrt((p.path**2).sum(axis=0))

    def take_over(self, points: Array, gradients: Array, counts: Array) -> None:
        """Go on from the window of another version of the method, whose sums are in place."""
        it, m, a = self.parts.iterate, self.parts.moments, self.parts.average
        answered, a.s["answered"] = float(a.s["answered"]), 0
        for x, g, count in zip(points, gradients, counts, strict=True):
            average.add(a, np.ascontiguousarray(x), np.ascontiguousarray(g), int(count))
        a.s["answered"], self.taken_over = answered, float(m.s["samples"])
        it.asked[:] = self.region.feasible.project(self.points.mean(axis=0))
        self.metric.take_over(self.parts, points)

    def tidy(self) -> None:
        """Clear the rows that are out of use, so that a checkpoint need not hold them."""
        m, a = self.parts.moments, self.parts.average
        m.rows[int(m.s["stored"]) :] = 0
        a.points[a.counts == 0] = a.gradients[a.counts == 0] = 0

    @property
    def has_samples(self) -> bool:
        return bool(self.parts.average.counts[0])

    @property
    def has_stopped(self) -> bool:
        """Whether the later half of the path is a negligible part of the way from x0.

        On a slope that only flattens out, the gradient vanishes while x goes on.
        """
        a, region = self.parts.average, self.region
        used = np.count_nonzero(a.counts)
        extent = norm(np.ptp(a.points[used // 2 : used], axis=0) / region.unit) if used else 0.0
        return extent <= self.tuning.exact_step * region.travelled(self.parts.iterate.x)

    def tell(self, samples: Array) -> bool:
        """Step, and say whether it is time to ask if the run is over."""
        return self._stepped(*step.step(*self._kernel, samples))

    def leap(self, average: Callable[..., tuple[int, bool, int]]) -> tuple[bool, int]:
        """Let `qncore.oracle.leaps.average` take the samples. Also say how many batches it took."""
        room, count = self.parts.iterate.points, len(self.points)
        room[:count] = self.points
        *stepped, taken = average(*self._kernel, count, np.empty_like(room), self._white())
        return self._stepped(*stepped), taken

    def _white(self) -> Array:
        blocks, n = self.parts.average.points.shape
        return np.empty((blocks + average.WORK_ROWS, n))

    def _stepped(self, count: int, due: Any) -> bool:
        it = self.parts.iterate
        self.points = np.tile(it.asked, (self.batch, 1)) if self.batch else it.points[:count]
        if len(self.jitter):
            self.points = self._jittered(self.points)
        if due:
            with np.errstate(all="ignore"):
                self.metric.refit(self.parts)
                self._review()
        return due

    def without_reaction(self, g: Array) -> Array:
        """A stored gradient as the user's function would give it."""
        return g - reaction if len(reaction := self.parts.feasible.reaction) else g

    def held_variance(self, window: Window) -> float:
        """The squared error of the window's gradient in variables that chance may be holding."""
        m, held = self.parts.moments, 1 - self.parts.feasible.free
        if not held.any():
            return 0.0
        variances = held * m.squares * (m.s["scale"] / window.samples)
        g, errors = self.without_reaction(window.g), np.sqrt(chance(1) * variances)
        return float(variances[self.region.feasible.weakly_held(window.x, g, errors)].sum())

    @property
    def share_along_face(self) -> float:
        """The share of the free variables' noise that no linear constraint takes up."""
        s = self.parts.feasible.s
        return s["noise_along"] / s["noise"] if s["noise_along"] > 0 else 1.0

    @property
    def checks(self) -> float:
        """How many recent samples were taken at the answer."""
        s = self.parts.average.s
        return s["weight"] ** 2 / s["weight_square"] if s["answered"] and s["weight"] else 0.0

    @property
    def correlation_time(self) -> float:
        return moments.correlation_time(self.parts.moments.s, self.tuning.record[0])

    def over_chance(self, g: Array, samples: float) -> float:
        """The whitened square of g, over the most that a mean of so much noise is likely to be."""
        size = max(self.parts.feasible.free.sum(), 1.0)
        square = norm(self.metric.whiten(self.parts, g[None])[0]) ** 2
        return float(square / size * samples / chance(size))

    def window(self) -> Window:
        """The end of the path whose mean has the least expected whitened gradient."""
        a, x = self.parts.average, np.empty_like(self.region.x0)
        first = step.answer(*self._kernel, self._white(), 0, x)
        if self.parts.moments.s["samples"] == self.taken_over:
            first = 0
            average.mean_point(a.points, a.counts, first, x)
            x = self.region.feasible.project(x)
        part = slice(first, np.count_nonzero(a.counts))
        counts, total = a.counts[part], float(a.counts[part].sum())
        g = counts / total @ a.gradients[part]
        return Window(a.points[part], a.gradients[part], counts, total, x, g)

    def _review(self) -> None:
        """Once the answer is the mean of most of the run, some batches are sampled right there."""
        a, t, samples = self.parts.average, self.tuning, self.parts.moments.s["samples"]
        if samples >= max(a.s["review_at"], t.fewest_samples):
            a.s["review_at"], window = samples * (1 + t.review_every), self.window()
            if not len(self.metric.p.axes) and self._refuted(window):  # axes leave chance unknown
                window = self._narrow(window)
            a.answer[:] = window.x
            a.s["answered"] = window.samples if window.samples > samples / 2 else 0
            if not a.s["answered"]:  # so the checks were of another answer
                a.s["weight"] = a.s["weight_square"] = 0

    def _refuted(self, window: Window) -> bool:
        """Whether the gradient bends: its value at the mean point is not its mean."""
        t, worth = self.tuning, self.checks / math.sqrt(self.correlation_time)
        bend = self.parts.average.check - window.g
        return self.checks >= t.fewest_checks and self.over_chance(bend, worth) > t.refuted

    def _narrow(self, window: Window) -> Window:
        """The path has been too wide to average. Shorten the steps, and forget its older half."""
        self.metric.cool(self.tuning.cooling)
        a = self.parts.average
        used, kept = np.count_nonzero(a.counts), (len(window.counts) + 1) // 2
        for array in a.points, a.gradients, a.counts:
            array[:kept] = array[used - kept : used]
        a.counts[kept:] = 0
        return self.window()

    def _jittered(self, points: Array) -> Array:
        """Equal points would share a repeatable error."""
        if not len(self.jitter):
            return points
        feasible = self.region.feasible
        pair, second = divmod(int(self.parts.batches["count"]), 2)  # the second mirrors the first
        offsets = np.random.default_rng(pair).uniform(-2, 2, points.shape) * (-1) ** second
        room = np.minimum(
            feasible.room(points[0]), self.region.max_step * self.tuning.step_share**2
        )
        return feasible.project(points + offsets * np.minimum(self.jitter, room / 2))
