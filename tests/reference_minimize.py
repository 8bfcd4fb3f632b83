"""The averaging of `minimize` in dense NumPy, as docs/minimize-method.md describes it.

It knows no curvature at first, and has no bounds, checks or gross outliers. `t` is the record of
chosen numbers. G, C and the sizes are kept divided by `scale`, the gradients' mean square.
"""

import numpy as np


def chance(size):
    return 1 + 2 * np.sqrt(2 / size) + 1.6 / size


def share(samples, forgetting, clock):
    """The weight of new samples in a mean that remembers the last 1/forgetting of the clock."""
    return min(0.5, forgetting * samples / (clock + 2 * forgetting))


class Averaging:
    def __init__(self, t, x, g, squares, spread):
        n = len(x)
        self.t, self.n, self.start, self.x, self.centre = t, n, x, x, x
        self.samples, self.effective, self.scale, self.forgetting = 0, 0, 1.0, 2.0
        self.squares, self.sizes, self.last = squares, np.sqrt(squares / 2), g
        self.mean = self.momentum = self.gains = np.zeros(n)
        self.lag = self.scatter = 0.0
        self.G, self.rows = np.zeros((n, n)), []
        self.variance, self.path, self.snapshots = spread**2, np.zeros((int(t.snapshots), n)), 0
        self.snapshot_at, self.refit_at, self.peak = 0, 0, 1.0
        self.farthest, self.fitted = 2 * np.linalg.norm(spread), squares
        self.refit()

    @property
    def time(self):
        """L, the number of successive samples that are worth one independent one."""
        time = (2 * self.scatter / self.lag - 1) / self.t.chance_time
        return min(max(time, 1), 1 + self.effective * self.t.longest_time)

    @property
    def batch(self):
        return 1 + int(self.t.batch * np.sqrt(self.effective) / self.time**self.t.batch_damping)

    def tell(self, samples):
        t, k = self.t, len(samples)
        samples = self.learn(*self.winsorised(samples))
        g, eta = samples.mean(axis=0), t.rate * (self.effective + 2) ** -t.rate_decay
        eta /= self.time**0.25
        self.mean = self.mean + share(k, t.mean_forgetting, self.effective) * (g - self.mean)
        self.momentum = self.momentum + min(k * eta**2, 1) * (g - self.momentum)
        self.centre = self.centre + min(k * t.centre_rate * eta**2, 0.5) * (self.x - self.centre)
        if self.samples - self.snapshot_at > self.samples * t.snapshot_every:
            self.snapshot()

        damping = np.minimum(1, t.outgrown * np.sqrt(self.fitted / self.squares))
        P = self.W.T @ np.diag(self.gains) @ self.W
        mix = t.momentum * self.momentum + (1 - t.momentum) * self.mean
        step = -k * eta / np.sqrt(self.time) * P @ (damping * mix)
        self.farthest = max(self.farthest, np.linalg.norm(self.centre - self.start))
        longest = t.reach * self.farthest * np.sqrt(k / self.samples)
        self.x = self.x + step * min(1, longest / np.linalg.norm(step))
        if self.samples >= self.refit_due:
            self.refit()

    def winsorised(self, samples):
        """The samples, and their mean square over the expected one."""
        t, weights = self.t, self.gains / self.gains.mean()
        limit = t.limit_per_variable * self.n + t.limit_growth * np.sqrt(self.samples)
        squares = samples**2 / (self.scale * self.squares) @ weights
        cuts = np.sqrt(np.minimum(limit / squares, 1))
        return samples * cuts[:, None], np.minimum(squares, limit).mean() / self.n

    def learn(self, samples, ratio):
        t, k = self.t, len(samples)
        self.samples += k
        change = 1 + share(k, t.forgetting, self.effective + k) * (ratio - 1)
        self.scale *= change
        self.effective = min(max((self.effective + k) * change, 2), self.samples)
        weight = share(1, self.forgetting, self.samples)
        weights = np.clip(self.active / t.events_kept, weight / self.forgetting, weight)
        for g in samples / np.sqrt(self.scale):
            self.squares = self.squares + weights * (g**2 - self.squares)
            self.sizes = self.sizes + weights * (np.abs(g) - self.sizes)
            self.rows.append(g - self.mean / np.sqrt(self.scale))
        keep = 1 - share(1, 2, self.effective)
        for g in samples:
            self.lag = keep * self.lag + self.gains / self.squares @ (g - self.last) ** 2 / 2
            self.scatter = keep * self.scatter + self.gains / self.squares @ (g - self.mean) ** 2
            self.last = g
        return samples

    def snapshot(self):
        """Add the present deviation to C. The gains decay, but not below what C gives."""
        weight = share(self.samples - self.snapshot_at, self.t.forgetting, self.samples)
        away, row = (self.x - self.centre) / np.sqrt(self.scale), self.snapshots % len(self.path)
        self.variance = self.variance + weight * (away**2 - self.variance)
        self.path *= np.sqrt(1 - weight)
        self.path[row] = np.sqrt(weight) * away
        self.gains = self.gains * (self.snapshot_at / self.samples) ** self.t.gain_decay
        self.whitened = (1 - weight) * self.whitened + (self.path[row] @ np.linalg.inv(self.W)) ** 2
        self.raise_gains()
        self.snapshot_at, self.snapshots = self.samples, self.snapshots + 1

    def raise_gains(self):
        diagonal = self.prior * self.variance / self.weights**2
        self.gains = np.maximum(self.gains, np.sqrt(self.whitened + diagonal))

    def refit(self):
        t, n, samples, forgetting = self.t, self.n, self.samples, self.forgetting
        peak = self.peak * ((self.refit_at + 2) / (samples + 2)) ** 2
        self.peak = max(peak, self.scale)
        if self.scale > t.surge * peak:
            cut = np.sqrt(peak / self.scale)
            self.gains, self.path = cut * self.gains, cut * self.path
            self.variance = cut**2 * self.variance
        self.active = np.minimum(2 * self.sizes**2 / self.squares, 1)
        if samples:
            self.widen()
            kept, rows = (
                ((self.refit_at + forgetting) / (samples + forgetting)) ** forgetting,
                self.rows,
            )
            self.G = kept * self.G + (1 - kept) * np.transpose(rows) @ rows / len(rows)

        needed = min(t.trust_per_variable * n, n + t.trust_extra)
        prior = np.exp(-((samples * self.active.mean() / needed) ** 2)) + t.ridge
        self.weights = np.maximum(t.diagonal_floor * self.squares, self.G.diagonal()) ** -0.5
        correlations = np.tril(self.G * np.outer(self.weights, self.weights), -1)
        count, pairs = samples * (2 * forgetting - 1) / forgetting**2, n * (n - 1) / 2
        beyond = (
            (correlations**2).sum() * count / pairs - 1 - t.correlation_sigmas * (2 / pairs) ** 0.5
        )
        correlations *= (1 - np.exp(-(max(beyond, 0) ** 2))) * (1 - prior) * (count > n / 2)
        factor = np.linalg.cholesky(np.eye(n) + correlations + correlations.T)
        self.W = np.linalg.solve(factor, np.diag(self.weights))

        self.gains = self.gains * np.minimum(self.squares / self.fitted, 1)
        self.prior = np.maximum(np.exp(-self.active * samples / t.events_kept), prior) / 2
        self.whitened = ((self.path @ np.linalg.inv(self.W)) ** 2).sum(axis=0)
        self.raise_gains()
        self.forgetting = np.clip(samples / (n + n**2 / 4), 2, t.fastest_forgetting)
        self.fitted, self.rows = self.squares, []
        self.refit_at, self.refit_due = samples, samples + 2 + int(samples * t.refit_every)

    def widen(self):
        t, worth = self.t, 2 * self.effective / self.t.mean_forgetting / self.time
        squares = (self.W @ self.mean) ** 2 / self.scale * worth
        slopes = np.minimum(squares, 1) * self.active * (squares < chance(1))
        sigmas = (self.scatter / self.lag - 1) * np.sqrt(self.n * self.effective / 2)
        growth = (self.samples + t.widening_delay) / (self.refit_at + t.widening_delay)
        power = t.widening * np.clip(1 - sigmas / t.instability, 0, 1) * slopes
        self.gains = self.gains * growth**power
        least = t.least_gain * np.sort(self.gains)[(self.n - 1) // 2]
        self.gains = np.maximum(self.gains, np.minimum(least, 2 * self.gains))
