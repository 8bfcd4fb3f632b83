"""The fit of P = Wᵀ (Γ − AᵀA) W to the samples and the path, which is repeated now and then.

The kernel follows G's diagonal. Its correlations are kept here: all of them, in W, if there is
room, and otherwise the leading ones, in A, by frequent directions (Liberty, arXiv 1206.0594).
"""

import math

import numpy as np

from noisyqn._support._checks import Array
from noisyqn._support._memory import require_memory
from noisyqn.minimizer.method._region import Region
from qncore.averaging import averaging, swings, whitening
from qncore.averaging.moments import (
    ACTIVE,
    CENTRE,
    FITTED,
    FREE,
    GAINS,
    PRIOR,
    SIZES,
    SPREAD,
    SQUARES,
    SWINGS,
    WEIGHTS,
)
from qncore.base.arrays import Record

RANK = 16
_FEW_EVENTS = 15
_SHORTEST = 8.0  # G remembers at least the last eighth of the run
_BOLDER, _REACH = 5.0, 4.0  # for the gains with axes, and their cap


def is_dense(n: int, memory: int) -> bool:
    """Whether G and its factor fit in a few times the room of `memory` pairs of vectors."""
    return n <= 4 * memory


def cool(v: Array, path: Array, factor: float) -> None:
    """Shorten the steps by this factor, and the swings that would restore them."""
    path *= factor
    v[GAINS] *= factor
    v[SPREAD] *= factor**2
    v[SWINGS] *= factor**2


class Metric:
    """`moment` is G itself, or, if there are `axes`, rows whose outer products sum to G."""

    def __init__(self, region: Region, memory: int) -> None:
        n = len(region.x0)
        dense = is_dense(n, memory)
        rank = n if dense else min(RANK, -(-memory // 2))
        require_memory(16 * rank * n, f"The metric for n = {n}", "lower memory")
        self.region, self.moment = region, np.zeros((rank, n))
        self.factor, self.axes = np.eye(dense * n, n), np.zeros((0 if dense else rank, n))

    def factor_in_use(self, s: Record) -> Array:
        return self.factor if s["correlated"] else self.factor[:0]

    def whiten(self, s: Record, v: Array, rows: Array) -> Array:
        """Each row as a multiple of one sample's size, with 0 where a bound holds x."""
        rows = rows * (v[FREE] / math.sqrt(s["level"]))
        whitening.whiten_rows(v[WEIGHTS], self.factor_in_use(s), rows)
        return rows

    def refit(self, s: Record, v: Array, rows: Array, path: Array) -> None:
        """Take `rows`, the samples since the last refit, into G, and set W, Γ and A."""
        samples, memory, level = float(s["samples"]), float(s["memory"]), float(s["level"])
        peak = s["peak"] * ((s["refit_at"] + 4) / (samples + 4)) ** 2
        s["peak"] = max(peak, level)
        if level > 2 * peak:  # steps must not grow with the gradients that they cause
            cool(v, path, math.sqrt(peak / level))
        kept = ((s["refit_at"] + memory) / (samples + memory)) ** memory
        rows *= math.sqrt((1 - kept) / max(len(rows), 1))
        np.minimum(2 * v[SIZES] ** 2 / v[SQUARES], 1, out=v[ACTIVE])
        if len(self.axes):
            self._fit_gains(s, v)
            self._fit_axes(s, v, rows, kept, path)
        else:
            self._fit_all(s, v, rows, kept)
            v[SWINGS] = 0
            swings.raise_gains(v, path, self.factor_in_use(s))
        v[FITTED] = v[SQUARES]

    def _fit_all(self, s: Record, v: Array, rows: Array, kept: float) -> None:
        """Correlations count only as the samples come to outnumber them.

        Until then G is partly its diagonal, and so is C, as it is for a variable that has seldom
        had a gradient.
        """
        from scipy.linalg.blas import dsyrk
        from scipy.linalg.lapack import dpotrf

        samples, memory, active = float(s["samples"]), float(s["memory"]), v[ACTIVE]
        n = len(active)
        prior = math.exp(-((samples / min(3 * n, n + 200) * active.sum() / n) ** 2)) + 1e-10
        if len(rows):
            dsyrk(1.0, rows.T, kept, self.moment.T, overwrite_c=True)  # the lower triangle
        own = self.moment.diagonal()  # it forgets a rare event sooner than `squares` does
        v[WEIGHTS] = np.maximum(v[SQUARES] * 0.7, own) ** -0.5
        if prior < 0.97:
            count = samples * (2 * memory - 1) / memory**2
            arrays = self.moment, v[WEIGHTS], v[FREE], self.factor
            s["correlated"] = whitening.correlations(*arrays, 1 - prior, count)
            if s["correlated"]:
                dpotrf(self.factor.T, overwrite_a=True, clean=False)
        s["memory"] = min(max(samples / (n + n**2 / 4), 2), _SHORTEST)
        v[GAINS] *= np.fmin(v[SQUARES] / v[FITTED], 1)  # so that a smaller G keeps P as it was
        v[PRIOR] = np.maximum(np.exp(active * (-samples / _FEW_EVENTS)), prior) / 2

    def _fit_gains(self, s: Record, v: Array) -> None:
        """With a diagonal W, stiff directions hold every variable while the flat ones lag.

        So the gains are several times what the swings give, up to a step that is in proportion to
        the typical way travelled, as in DoG (Ivgi, Hinder and Carmon, arXiv 2302.12022).
        """
        samples, level, size = float(s["samples"]), float(s["level"]), np.sqrt(v[SQUARES])
        active, unit = v[ACTIVE], self.region.unit
        way = np.abs(v[CENTRE] - self.region.x0) @ size / (size * unit).sum()
        s["typical"] = max(s["typical"], way)
        s["mean_level"] += (1 - s["refit_at"] / max(samples, 1)) * (level - s["mean_level"])
        reach = _REACH * s["typical"] / math.sqrt((samples + 2) * s["mean_level"])
        reach *= min(s["mean_level"] / level, 1) ** 2 / averaging.rates(s)[1]
        # A variable whose gradient is far below the others' probably has larger units.
        loudness, events = size * unit / np.sqrt(active + 1e-300), active * samples
        quiet = np.maximum(0.3 * (loudness @ active) / (active.sum() + 1e-300) / loudness, 1)
        most = reach * unit * quiet ** (events / (events + 3))
        v[WEIGHTS], v[GAINS] = 1 / size, size * np.minimum(_BOLDER * np.sqrt(v[SPREAD]), most)

    def _fit_axes(self, s: Record, v: Array, rows: Array, kept: float, path: Array) -> None:
        """Along the directions in which the gains shake x most, P is cut until P G P = C."""
        rank, root = len(self.axes), np.sqrt(v[GAINS]) + 1e-150
        scale = root * v[WEIGHTS]
        both = np.concatenate([self.moment, rows])
        both[:rank] *= math.sqrt(kept)
        both *= scale * v[FREE]
        squares, mixes = np.linalg.eigh(both @ both.T)
        squares = np.maximum(squares[-rank:], 1e-12 * squares[-1] + 1e-300)
        np.matmul(mixes[:, -rank:].T, both, out=self.moment)
        del both  # the largest array that a refit makes
        swung = (((path / scale) @ self.moment.T) ** 2).sum(axis=0)
        keep = np.clip(np.sqrt(swung), squares[0], squares) / squares
        np.multiply(self.moment, np.sqrt((1 - keep) / squares)[:, None], out=self.axes)
        self.axes *= root
        self.moment /= scale
