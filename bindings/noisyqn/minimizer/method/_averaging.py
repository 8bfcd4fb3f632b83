"""The stage for a gradient that is no longer clear of its noise: noisy steps, and their mean.

`qncore.averaging` takes the steps. This module owns its arrays, refits the metric now and then,
and chooses the stretch of the path that the answer is the mean of.
"""

import math
from typing import NamedTuple

import numpy as np

from noisyqn._support._checks import Array
from noisyqn.minimizer.method._metric import Metric
from noisyqn.minimizer.method._region import Region
from qncore import averaging, moments, whitening
from qncore.arrays import Record
from qncore.moments import ANSWER, ASKED, FREE, GRADIENT, POINT, SQUARES, WEIGHTS, X

_ROOM = 2**21  # the most numbers in a batch, if that leaves two points
_REFITS, _REVIEWS = 8, 4  # each is due when the run has grown by one part in so many
BURN_IN, BURN_IN_WITH_AXES = 1 / 7, 0.3  # of the run is always left out of the mean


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
        metric, region = self.metric, self.region
        count, due = averaging.step(
            self._states, self.vectors, self.path, metric.factor, metric.axes, self.rows,
            self.blocks, self.counts, self._box, region.bounded, region.max_step, samples,
            self._points,
        )  # fmt: skip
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

    def whiten(self, rows: Array) -> Array:
        """Each row as a multiple of one sample's size, with 0 where a bound holds x."""
        rows = rows * (self.vectors[FREE] / math.sqrt(self.state["level"]))
        whitening.whiten_rows(self.vectors[WEIGHTS], self.metric.factor_in_use(self.state), rows)
        return rows

    def window(self) -> Window:
        """The end of the path whose mean has the least expected whitened gradient."""
        used, s, v = int(np.count_nonzero(self.counts)), self.state, self.vectors
        counts, blocks = self.counts[:used][::-1], self.blocks[:used][::-1]
        totals = counts.cumsum()
        burn_in = BURN_IN_WITH_AXES if len(self.metric.axes) else BURN_IN
        longest = max(int(totals.searchsorted(s["samples"] * (1 - burn_in), "right")), 1)
        sums = (counts[:longest, None] * blocks[:longest, GRADIENT]).cumsum(axis=0)
        white, totals = self.whiten(sums), totals[:longest]
        squares = np.einsum("ij,ij->i", white, white)
        if self.region.bounded:  # a held variable counts until its mean is on the bound too
            strayed = np.logical_or.accumulate(blocks[:longest, POINT] != v[X])
            squares += (strayed * sums**2) @ ((1 - v[FREE]) / v[SQUARES]) / s["level"]
        expected = squares / max(v[FREE].sum(), 1) / totals**2 + 1 / totals
        best = int(np.where(expected >= 0, expected, np.inf).argmin())
        part = slice(used - 1 - best, used)
        blocks, share = self.blocks[part], self.counts[part] / totals[best]
        last = blocks[-1, POINT]  # taken out first, so that a value on a bound stays on it
        x = self.region.clip(last + share @ (blocks[:, POINT] - last))
        return Window(blocks, float(totals[best]), x, share @ blocks[:, GRADIENT])

    def _review(self) -> None:
        """Once the answer is the mean of most of the run, some batches are sampled right there."""
        s = self.state
        if s["samples"] >= max(s["review_at"], 60):
            s["review_at"], window = s["samples"] * (1 + 1 / _REVIEWS), self.window()
            self.vectors[ANSWER] = window.x
            s["answered"] = window.samples if window.samples > s["samples"] / 2 else 0
            if not s["answered"]:  # so the checks were of another answer
                s["check_weight"] = s["check_weight_square"] = 0

    def _jittered(self, points: Array) -> Array:
        """Equal points would share a repeatable error."""
        if not len(self.jitter):
            return points
        pair, second = divmod(int(self.state["batches"]), 2)  # the second batch mirrors the first
        offsets = np.random.default_rng(pair).uniform(-2, 2, points.shape) * (-1) ** second
        room = np.minimum(self.region.room(points[0]), self.region.max_step / 8)
        return self.region.clip(points + offsets * np.minimum(self.jitter, room / 2))
