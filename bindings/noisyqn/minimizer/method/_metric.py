"""The fit of P = Wᵀ (Γ − AᵀA) W to the samples and the path, which is repeated now and then.

The kernels follow G's diagonal. Its correlations are kept here: all of them, in W, if there is
room, and otherwise the leading ones, in A, by frequent directions (Liberty, arXiv 1206.0594).
"""

import math

import numpy as np

from noisyqn._support._checks import Array, Mask
from noisyqn._support._memory import require_memory
from noisyqn.minimizer.method._region import Region
from noisyqn.minimizer.method._statistics import chance
from noisyqn.minimizer.method._tuning import Tuning
from qncore.averaging import metric, moments, whitening
from qncore.averaging.step import Parts
from qncore.base.arrays import TINY


def is_dense(n: int, memory: int) -> bool:
    """Whether G and its factor fit in a few times the room of `memory` pairs of vectors."""
    return n <= 4 * memory


def suited(region: Region, t: Tuning, memory: int) -> "Metric":
    if is_dense(len(region.x0), memory):
        return Dense(region, t, memory)
    return LowRank(region, t, memory, min(int(t.axes), -(-memory // 2)))


class Metric:
    """`p` is what the kernels see of it."""

    def __init__(self, region: Region, t: Tuning, memory: int, axes: int) -> None:
        n = len(region.x0)
        require_memory(16 * (axes or n) * n, f"The metric for n = {n}", "lower memory")
        snapshots = int(min(max(memory // 2, t.snapshots // 2), t.snapshots))
        self.region, self.tuning, self.moment = region, t, np.zeros((axes or n, n))
        self.p = metric.Metric.empty(n, snapshots, axes)
        self.first_gain = math.inf  # the typical one, if it came from a known curvature

    def begin(self, x: Array, spread: Array) -> None:
        p = self.p
        p.centre[:], p.variance[:], p.fitted[:] = x, spread**2, 1.0
        p.s["peak"], p.s["typical"] = 1.0, 2 * np.mean(spread / self.region.unit)

    def take_over(self, parts: Parts, blocks: Array) -> None:
        """Fit P to another run's path. Its blocks understate C, which is the safe side."""
        p, m = self.p, parts.moments.s
        recent = blocks[-len(p.path) :]
        if len(recent) > 1:
            p.path[: len(recent)] = (recent - recent.mean(axis=0)) / math.sqrt(
                len(recent) * m["scale"]
            )
            p.gains[:], p.s["snapshots"] = 0, len(recent)
        p.s["snapshot_at"] = p.s["refit_at"] = m["samples"]
        p.s["peak"] = p.s["mean_scale"] = m["scale"]
        self.refit(parts)

    def factorise(self) -> None:
        """Compute what the last fit derived from G, if there is any such thing."""

    def symmetric(self) -> Mask:
        """The variables of a direction in which the gradient has never changed, even by noise."""
        singular = self.tuning.singular
        if self.factor.diagonal().min(initial=1.0) ** 2 > singular:
            return np.zeros(len(self.p.weights), bool)
        return (np.linalg.inv(np.tril(self.factor)) ** 2).sum(axis=0) > 1 / singular

    @property
    def factor(self) -> Array:
        """W's Cholesky factor, which has no rows if it is not in use."""
        return self.p.factor if self.p.s["correlated"] else self.p.factor[:0]

    def whiten(self, parts: Parts, rows: Array) -> Array:
        """Each row as a multiple of one sample's size, with 0 for each variable that is held."""
        rows = rows * (parts.feasible.free / math.sqrt(parts.moments.s["scale"]))
        whitening.whiten_rows(self.p.weights, self.factor, rows)
        return rows

    def trust_gains(self) -> None:
        """Take the present gains for those of a Newton step, and not for a guess."""
        self.first_gain = float(np.median(self.p.gains))

    def cool(self, factor: float) -> None:
        """Shorten the steps by this factor, and the deviations that would restore them."""
        p = self.p
        for array, power in (p.path, 1), (p.gains, 1), (p.variance, 2), (p.whitened, 2):
            array *= factor**power

    def refit(self, parts: Parts) -> None:
        """Take the samples since the last refit into G, set W, Γ and A, and plan the next refit."""
        s, m, t = self.p.s, parts.moments, self.tuning
        samples, forgetting, scale = (float(m.s[key]) for key in ("samples", "forgetting", "scale"))
        peak = s["peak"] * ((s["refit_at"] + 2) / (samples + 2)) ** 2
        s["peak"] = max(peak, scale)
        if scale > t.surge * peak:  # steps must not grow with the gradients that they cause
            self.cool(math.sqrt(peak / scale))
        kept = ((s["refit_at"] + forgetting) / (samples + forgetting)) ** forgetting
        rows = m.rows[: int(m.s["stored"])]
        rows *= math.sqrt((1 - kept) / max(len(rows), 1))
        np.minimum(2 * m.sizes**2 / m.squares, 1, out=m.active)
        wait = min(2 + int(samples * t.refit_every), self._fit(parts, rows, kept))
        self.p.fitted[:], m.s["stored"] = m.squares, 0
        s["refit_at"], s["refit_due"] = samples, samples + wait

    def _fit(self, parts: Parts, rows: Array, kept: float) -> float:
        """G becomes `kept` of itself plus the rows' outer products.

        Return the most samples that may pass before the next fit.
        """
        raise NotImplementedError


class Dense(Metric):
    """`moment` is G's lower triangle. The other attributes are as they were at the last fit."""

    def __init__(self, region: Region, t: Tuning, memory: int) -> None:
        super().__init__(region, t, memory, 0)
        self.free, self.trust, self.count = np.ones(len(region.x0)), 0.0, 0.0

    def factorise(self) -> None:
        from scipy.linalg.lapack import dpotrf

        p, t = self.p, self.tuning
        p.s["correlated"] = self.count > len(self.free) / 2 and whitening.correlations(
            self.moment,
            p.weights,
            self.free,
            p.factor,
            self.trust,
            self.count,
            float(t.correlation_sigmas),
        )
        if p.s["correlated"]:
            dpotrf(p.factor.T, overwrite_a=True, clean=False)

    def _fit(self, parts: Parts, rows: Array, kept: float) -> float:
        """Correlations count only as the samples come to outnumber them.

        Until then G is partly its diagonal, and so is C, as it is for a variable that has seldom
        had a gradient.
        """
        from scipy.linalg.blas import dsyrk

        p, m, t, free = self.p, parts.moments, self.tuning, parts.feasible.free
        samples, forgetting, n = float(m.s["samples"]), float(m.s["forgetting"]), len(free)
        needed = min(t.trust_per_variable * n, n + t.trust_extra)
        prior = math.exp(-((samples / needed * m.active.sum() / n) ** 2)) + t.ridge
        if free.any() and m.s["lag"] > 0:
            self._widen(parts)
            self._lift(free)
        if len(rows):
            dsyrk(1.0, rows.T, kept, self.moment.T, overwrite_c=True)
        own = self.moment.diagonal()  # it forgets a rare event sooner than `squares` does
        p.weights[:] = np.maximum(m.squares * t.diagonal_floor, own) ** -0.5
        self.free[:], self.trust = free, 1 - prior
        self.count = samples * (2 * forgetting - 1) / forgetting**2
        self.factorise()
        m.s["forgetting"] = min(max(samples / (n + (n / 2) ** 2), 2), t.fastest_forgetting)
        p.gains[:] *= np.fmin(m.squares / p.fitted, 1)  # so that a smaller G keeps P as it was
        p.prior[:] = np.maximum(np.exp(m.active * (-samples / t.events_kept)), prior) / 2
        p.whitened[:] = 0
        metric.raise_gains(p, free, p.path)
        return len(m.rows) - len(parts.iterate.points) + 1

    def _widen(self, parts: Parts) -> None:
        """Raise each gain until the curvature holds its slow mean well under what noise leaves.

        A slow mean beyond chance is a drift, which raises C by itself. Widening stops while the
        steps visibly change the gradient, or a symmetry would make the other directions unstable.
        """
        m, t, p, free = parts.moments, self.tuning, self.p, parts.feasible.free
        time = moments.correlation_time(m.s, t.record[0])
        worth = 2 * m.s["effective"] / t.mean_forgetting / time  # the samples behind the slow mean
        squares = self.whiten(parts, m.mean[None])[0] ** 2 * worth
        slopes = np.where(squares < chance(1), np.minimum(squares, 1) * m.active, 0)
        sigmas = (m.s["scatter"] / m.s["lag"] - 1) * math.sqrt(free.sum() * m.s["effective"] / 2)
        growth = (m.s["samples"] + t.widening_delay) / (p.s["refit_at"] + t.widening_delay)
        stable = min(max(1 - sigmas / t.instability, 0), 1)
        # The first gain gave a Newton step, so this one makes x return `most_returns` times.
        most = self.first_gain * (t.most_returns / m.s["samples"]) ** (1 - t.rate_decay)
        wider = np.minimum(p.gains * growth ** (t.widening * stable * slopes), most)
        np.maximum(p.gains, wider, out=p.gains)

    def _lift(self, free: Array) -> None:
        """In W's units gains are comparable, and one far below the rest freezes its variable."""
        gains, ranked = self.p.gains, np.sort(self.p.gains[free > 0])
        least = self.tuning.least_gain * ranked[(len(ranked) - 1) // 2]
        np.maximum(gains, np.minimum(least, 2 * gains) * free, out=gains)


class LowRank(Metric):
    """`moment` has rows whose outer products sum to G. They need only some of the samples."""

    def _fit(self, parts: Parts, rows: Array, kept: float) -> float:
        self._fit_gains(parts.moments)
        self._fit_axes(parts.feasible.free, rows, kept)
        return math.inf

    def _fit_gains(self, m: moments.Moments) -> None:
        """With a diagonal W, stiff directions hold every variable while the flat ones lag.

        So the gains are several times what C gives, up to a step that is in proportion to the
        typical way travelled, as in DoG (Ivgi, Hinder and Carmon, arXiv 2302.12022).
        """
        p, s, t, unit = self.p, self.p.s, self.tuning, self.region.unit
        samples, scale, size = float(m.s["samples"]), float(m.s["scale"]), np.sqrt(m.squares)
        way = np.abs(p.centre - self.region.x0) @ size / (size * unit).sum()
        s["typical"] = max(s["typical"], way)
        s["mean_scale"] += (1 - s["refit_at"] / max(samples, 1)) * (scale - s["mean_scale"])
        reach = t.typical_reach * s["typical"] / math.sqrt((samples + 2) * s["mean_scale"])
        reach *= min(s["mean_scale"] / scale, 1) ** 2 / moments.rates(m.s, t.record[0])[1]
        # A variable whose gradient is far below the others' probably has larger units.
        event, events = size * unit / np.sqrt(m.active + TINY), m.active * samples
        units = np.maximum(
            t.small_gradient * (event @ m.active) / (m.active.sum() + TINY) / event, 1
        )
        most = reach * unit * units ** (events / (events + 2))
        p.weights[:], p.gains[:] = (
            1 / size,
            size * np.minimum(t.boldness * np.sqrt(p.variance), most),
        )

    def _fit_axes(self, free: Array, rows: Array, kept: float) -> None:
        """Along the directions in which the gains shake x most, P is cut until P G P = C."""
        p = self.p
        rank, root = len(p.axes), np.sqrt(p.gains + TINY)
        scale = root * p.weights
        both = np.concatenate([self.moment, rows])
        both[:rank] *= math.sqrt(kept)
        both *= scale * free
        squares, mixes = np.linalg.eigh(both @ both.T)
        squares = np.maximum(squares[-rank:], self.tuning.ridge * squares[-1] + TINY)
        np.matmul(mixes[:, -rank:].T, both, out=self.moment)
        del both  # the largest array that a refit makes
        variances = (((p.path / scale) @ self.moment.T) ** 2).sum(axis=0)
        keep = np.clip(np.sqrt(variances), squares[0], squares) / squares
        np.multiply(self.moment, np.sqrt((1 - keep) / squares)[:, None], out=p.axes)
        p.axes[:] *= root
        self.moment /= scale
