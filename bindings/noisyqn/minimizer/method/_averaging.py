"""The stage for a gradient that is no longer clear of its noise: noisy steps, and their mean.

`qncore.averaging` takes the steps. This module owns its arrays and refits the metric. Now and then
it chooses the stretch of the path that the answer is the mean of, and corrects the gains by it.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from noisyqn._support._checks import Array
from noisyqn.minimizer.method._metric import Metric, cool
from noisyqn.minimizer.method._region import Region
from noisyqn.minimizer.method._statistics import FEWEST_BLOCKS, chance, slow_swings
from noisyqn.minimizer.method._vectors import norm
from qncore.averaging import averaging, moments
from qncore.averaging.moments import ANSWER, ASKED, CHECK, FREE, GAINS, GRADIENT, POINT, SQUARES, X
from qncore.averaging.window import first_block, mean_point
from qncore.base.arrays import Record

_ROOM = 2**21  # the most numbers in a batch, if that leaves two points
_REFITS, _REVIEWS = 8, 4  # each is due when the run has grown by one part in so many
BURN_IN, BURN_IN_WITH_AXES = 1 / 7, 0.3  # of the run is always left out of the mean
FEWEST_CHECKS = 8
_CLEAR, _FAINT = 3.0, 0.3  # a slope's square over its noise, and its size over η
_BENT, _COOLING = 1.3, 0.3  # what refutes an answer, over chance, and the cut of the steps then


class Window(NamedTuple):
    """The blocks that the answer is the mean of, oldest first, and their means."""

    blocks: Array
    samples: float
    x: Array
    g: Array


class Averaging:
    """It is empty until `begin`, or a checkpoint, has filled it."""

    def __init__(self, region: Region, memory: int) -> None:
        n = len(region.x0)
        self.region, self.metric = region, Metric(region, memory)
        self._states = np.zeros(1, moments.STATE)
        self.vectors = np.zeros((moments.MORE_WORK + 1, n))
        self.path = np.zeros((min(max(memory // 2, 6), 12), n))
        self.rows = np.zeros((max(len(self.metric.axes) * (1 + (n < 2**19)) or 1024, 4), n))
        self.blocks = np.zeros((64 if n <= 10_000 else 16 if n < 2**19 else 8, 2, n))
        self.counts, self.jitter = np.zeros(len(self.blocks)), np.zeros(0)
        box = region.lower, region.upper, region.x0, region.unit
        self._box = np.array(np.broadcast_arrays(*box))
        self._points = np.empty((min(max(_ROOM // n, 2), max(len(self.rows) // 2, 2)), n))
        self.points = self._points[:0]

    @property
    def state(self) -> Record:
        return self._states[0]

    def begin(self, x: Array, g: Array, squares: Array, spread: Array, jitter: Array) -> None:
        """Start from G = diag(squares) and C = diag(spread²).

        `jitter` is the spacing at which a repeatable error is independent from point to point.
        """
        v, s, region = self.vectors, self.state, self.region
        v[[X, moments.CENTRE, ASKED]], v[moments.LAST], v[SQUARES] = x, g, squares
        v[moments.SIZES], v[moments.SPREAD] = np.sqrt(squares / 2) * (g != 0), spread**2
        v[FREE], self.jitter = region.lower < region.upper, jitter
        s["level"], s["peak"], s["memory"] = 1.0, 1.0, 2.0
        s["farthest"] = 2 * np.linalg.norm(np.sqrt(v[moments.SPREAD]) / region.unit)
        s["typical"] = 2 * np.mean(spread / region.unit)
        self.points = self._jittered(x[None].copy())
        self.refit()

    def tell(self, samples: Array) -> bool:
        """Step, and say whether it is time to ask if the run is over."""
        arguments: Any = *self._arrays, samples, self._points
        return self._stepped(*averaging.step(*arguments))

    def leap(self, average: Callable[..., tuple[int, bool, int]]) -> tuple[bool, int]:
        """Let `qncore.oracle.leaps.average` take the samples. Also say how many batches it took."""
        self._points[: len(self.points)] = self.points
        work = np.empty_like(self._points), np.empty_like(self.blocks[:, POINT], order="C")
        *stepped, batches = average(
            self._arrays, self._points, len(self.points), self._burn_in, *work
        )
        return self._stepped(*stepped), batches

    @property
    def _arrays(self) -> tuple[Any, ...]:
        metric, region = self.metric, self.region
        return (
            self._states, self.vectors, self.path, metric.factor, metric.axes, self.rows,
            self.blocks, self.counts, self._box, region.bounded, region.max_step,
        )  # fmt: skip

    @property
    def _burn_in(self) -> float:
        return BURN_IN_WITH_AXES if len(self.metric.axes) else BURN_IN

    def _stepped(self, count: int, due: Any) -> bool:
        self.points = self._points[:count]
        if len(self.jitter):
            self.points = self._jittered(self.points)
        if due:
            with np.errstate(all="ignore"):
                self.refit()
                self._review()
        return due

    def refit(self) -> None:
        s = self.state
        self.metric.refit(s, self.vectors, self.rows[: int(s["stored"])], self.path)
        # The axes need only some of the samples, but W needs them all.
        samples, room = s["samples"], len(self.rows) - len(self._points) + 1
        s["stored"], s["refit_at"], s["refit_level"] = 0, samples, s["level"]
        wait = 2 + samples // _REFITS
        s["refit_due"] = samples + (wait if len(self.metric.axes) else min(wait, room))

    @property
    def checks(self) -> float:
        """How many recent samples were taken at the answer."""
        s = self.state
        checked = s["answered"] and s["check_weight"]
        return s["check_weight"] ** 2 / s["check_weight_square"] if checked else 0.0

    def over_chance(self, g: Array, samples: float) -> float:
        """The whitened square of g, over the most that a mean of so much noise is likely to be."""
        size = max(self.vectors[FREE].sum(), 1.0)
        square = norm(self.metric.whiten(self.state, self.vectors, g[None])[0]) ** 2
        return float(square / size * samples / chance(size))

    def window(self) -> Window:
        """The end of the path whose mean has the least expected whitened gradient."""
        s, blocks, counts, x = self.state, self.blocks, self.counts, np.empty_like(self.region.x0)
        arrays = s, self.vectors, self.metric.factor_in_use(s), blocks, counts
        white = np.empty_like(blocks[:, POINT], order="C")
        first = first_block(*arrays, self.region.bounded, self._burn_in, white, 0)
        mean_point(blocks, counts, first, x)
        part = slice(first, np.count_nonzero(counts))
        total = float(counts[part].sum())
        g = counts[part] / total @ blocks[part, GRADIENT]
        return Window(blocks[part], total, self.region.clip(x), g)

    def _review(self) -> None:
        """Once the answer is the mean of most of the run, some batches are sampled right there."""
        s = self.state
        if s["samples"] >= max(s["review_at"], 60):
            s["review_at"], window = s["samples"] * (1 + 1 / _REVIEWS), self.window()
            whitened = not len(self.metric.axes)  # or else chance cannot be told
            if whitened and self._refuted(window):
                window = self._narrow(window)
            elif whitened:
                self._heed_faint_slopes()
            self.vectors[ANSWER] = window.x
            s["answered"] = window.samples if window.samples > s["samples"] / 2 else 0
            if not s["answered"]:  # so the checks were of another answer
                s["check_weight"] = s["check_weight_square"] = 0

    def _refuted(self, window: Window) -> bool:
        """Whether the gradient bends: its value at the mean point is not its mean."""
        worth = self.checks / math.sqrt(moments.correlation_time(self.state))
        bend = self.vectors[CHECK] - window.g
        return self.checks >= FEWEST_CHECKS and self.over_chance(bend, worth) > _BENT

    def _narrow(self, window: Window) -> Window:
        """The path has been too wide to average. Shorten the steps, and forget its older half."""
        cool(self.vectors, self.path, _COOLING)
        used, kept = np.count_nonzero(self.counts), (len(window.blocks) + 1) // 2
        for array in self.blocks, self.counts:
            array[:kept] = array[used - kept : used]
        self.counts[kept:] = 0
        return self.window()

    def _heed_faint_slopes(self) -> None:
        """Raise the gains where the mean gradient is clear of its noise, yet too faint to widen C.

        The noise is measured by the gradient's slow swings, since it may cancel over an epoch.
        """
        s, v, used = self.state, self.vectors, np.count_nonzero(self.counts)
        blocks = self.blocks[used // 5 : used, GRADIENT]
        if len(blocks) >= FEWEST_BLOCKS:
            rows = np.vstack([blocks[:-1].mean(axis=0), slow_swings(blocks)])
            squares = self.metric.whiten(s, v, rows) ** 2
            noise = np.maximum(squares[1:].mean(axis=0), 0.05 / (len(blocks) * self.counts[0]))
            faint = squares[0] < (_FAINT * averaging.rates(s)[1]) ** 2
            v[GAINS] *= np.where(faint, np.clip(squares[0] / noise / _CLEAR, 1, 4), 1)

    def _jittered(self, points: Array) -> Array:
        """Equal points would share a repeatable error."""
        if not len(self.jitter):
            return points
        pair, second = divmod(int(self.state["batches"]), 2)  # the second batch mirrors the first
        offsets = np.random.default_rng(pair).uniform(-2, 2, points.shape) * (-1) ** second
        room = np.minimum(self.region.room(points[0]), self.region.max_step / 8)
        return self.region.clip(points + offsets * np.minimum(self.jitter, room / 2))
