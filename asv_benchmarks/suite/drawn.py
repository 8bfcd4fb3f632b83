"""Problems drawn at random, each with a known minimiser and a known statistical limit.

A problem combines independent choices of a shape, a noise, a size, units, a condition number, a
start and bounds. With y = (x − x*)/units, the objective is the mean of φ(zᵀu) over the rows z of
a data set, or the sum of φ(uᵢ) where there is none. Here u is y after a rotation, a stretch and,
for some shapes, a bend. Every φ has φ(0) = φ′(0) = 0 and φ″(0) = 1, so f* = 0 and H is known.
"""

import math
from collections.abc import Callable, Iterator, Sequence

import numba
import numpy as np
import scipy.optimize

import noisyqn as nq

Vector = np.ndarray
Rng = np.random.Generator

SHAPES = (
    "quadratic",
    "logistic",
    "exponential",
    "saturating",
    "kinked",
    "valley",
    "symmetry",
    "basins",
)
NOISES = (
    "additive",
    "batches",
    "vanishing",
    "growing",
    "heavy",
    "spikes",
    "sparse",
    "serial",
    "epochs",
)
SIZES = 1, 2, 3, 5, 8, 12, 20, 30, 50, 100, 300, 1000
LARGE_SIZES = 2000, 3000, 5000, 10_000  # 100,000 works too, but tuning Adam then takes minutes
_FROM_DATA = "batches", "vanishing", "epochs"
_EXACT_UP_TO, _PROBES = 1000, 64
_LOGISTIC, _EXPONENTIAL, _SATURATING, _KINKED, _VALLEY, _SYMMETRY, _BASINS = range(1, 8)
_SHARE = 0.2  # the logistic model's probability at the answer


@numba.njit
def _phi(shape: int, u: float) -> tuple[float, float]:
    if shape == _LOGISTIC:
        t, scale = u + math.log(_SHARE / (1 - _SHARE)), _SHARE * (1 - _SHARE)
        value = max(t, 0.0) + math.log1p(math.exp(-abs(t))) + math.log1p(-_SHARE) - _SHARE * u
        value = u * u / 2 * scale if abs(u) < 1e-4 else value
        return value / scale, (1 / (1 + math.exp(-t)) - _SHARE) / scale
    if shape == _EXPONENTIAL:
        return math.expm1(u) - u, math.expm1(u)
    if shape == _SATURATING:
        return math.log1p(u * u) / 2, u / (1 + u * u)
    if shape == _BASINS:
        return 1.9 * math.sin(u / 2) ** 2 + 0.025 * u * u, 0.95 * math.sin(u) + 0.05 * u
    return u * u / 2, u


@numba.njit
def _rotate(turns: Vector, v: Vector, sign: int) -> None:
    """A product of plane rotations, which mixes all of v in time n log n. −1 undoes it."""
    for k in range(len(turns)):
        i, j, cos, sin = turns[k if sign > 0 else len(turns) - 1 - k]
        a, b = v[int(i)], v[int(j)]
        v[int(i)], v[int(j)] = cos * a + sign * sin * b, cos * b - sign * sin * a


@numba.njit(fastmath={"reassoc", "contract"})
def _evaluate(
    shape: int, x: Vector, table: Vector, turns: Vector, data: Vector, rows: Vector
) -> tuple[float, Vector]:
    """The objective and its gradient in y, over these rows. A row ends with its residual."""
    best, units, stretch, tilt, kink = table
    n, y = len(x), (x - best) / units
    u, slope, value = y.copy(), np.zeros(len(x)), 0.0
    _rotate(turns, u, 1)
    u *= stretch
    if shape == _VALLEY:  # the stiffer half of u bends round the flatter half
        for i in range(n // 2):
            u[n - 1 - i] += u[i] ** 2
    for j in rows:
        t = 0.0
        for i in range(n):
            t += data[j, i] * u[i]
        term, pull = _phi(shape, t)
        value += term / len(rows)
        for i in range(n):
            slope[i] += (pull + data[j, n]) / len(rows) * data[j, i]
    for i in range(0 if len(rows) else n):
        term, slope[i] = _phi(shape, u[i])
        value += term
    if shape == _VALLEY:
        for i in range(n // 2):
            slope[i] += 2 * u[i] * slope[n - 1 - i]
    slope *= stretch
    _rotate(turns, slope, -1)
    for i in range(n):
        value += tilt[i] * y[i] + kink[i] * abs(y[i])
        slope[i] += tilt[i] + kink[i] * np.sign(y[i])
    return value, slope


@numba.njit
def _noisy(
    shape: int, x: Vector, table: Vector, turns: Vector, data: Vector, rows: Vector, noise: Vector
) -> Vector:
    """One sample. `noise` has the error, the factor on each entry, and its growth with f."""
    value, g = _evaluate(shape, x, table, turns, data, rows)
    for i in range(len(g) if len(noise) else 0):
        g[i] = (g[i] + noise[0, i] * math.sqrt(1 + noise[2, 0] * value)) * noise[1, i]
    return g / table[1]


@numba.njit
def _rotate_back(turns: Vector, rows: Vector) -> None:
    for row in rows:
        _rotate(turns, row, -1)


@numba.njit
def _correlate(errors: Vector, rho: float, last: Vector) -> None:
    """Make the rows an autoregressive series that follows on from `last`, if that has a row."""
    for k in range(0 if len(last) else 1, len(errors)):
        errors[k] = rho * (errors[k - 1] if k else last[0]) + math.sqrt(1 - rho**2) * errors[k]


class Drawn:
    """`limit` is tr(H⁻¹Σ)/2, the least expected gap after N samples, times N.

    Above 1,000 variables no matrix is formed: there is no data set and no bound, and the limit is
    estimated from random probes.
    """

    def __init__(self, seed: int, sizes: Sequence[int] = SIZES) -> None:
        rng = np.random.default_rng([seed, 2109])
        self.shape, self.noise = str(rng.choice(SHAPES)), str(rng.choice(NOISES))
        self.n = n = max(int(rng.choice(sizes)), 2 if self.shape in ("valley", "symmetry") else 1)
        if n > _EXACT_UP_TO and self.noise in _FROM_DATA:
            self.noise = "additive"
        self.start = str(rng.choice(["far", "far", "near", "at"]))
        self.spread, self.condition = 10 ** rng.choice([0, 0, 2, 4, 8]), 10 ** rng.uniform(0, 6)
        self.level, self.bounded = 10 ** rng.uniform(-2, 0), rng.random() < 0.25
        # With a bound and a symmetry, two variables may leave no direction that has a limit.
        self.bounded &= n <= _EXACT_UP_TO and (n, self.shape) != (2, "symmetry")
        self.units = self.spread ** rng.uniform(-0.5, 0.5, n) * 10 ** rng.uniform(-1, 1)
        self.best = self.units * rng.normal(size=n)
        self._code = SHAPES.index(self.shape)
        self._stretch = np.geomspace(1, self.condition**0.5, n) / self.condition**0.25
        self._stretch[: -(-n // 10) * (self.shape == "symmetry")] = 0
        self._turns = _turns(n, int(rng.choice([0, 1, 2 + n.bit_length()], p=[0.2, 0.2, 0.6])), rng)
        self._draw_noise(rng)
        tilt, kink, held = self._draw_corners(rng)
        self._table = np.array([self.best, self.units, self._stretch, tilt, kink])
        self.limit = self._limit(held) if n <= _EXACT_UP_TO else self.probed_limit()
        self._draw_start(rng, held)
        self.name = (
            f"{seed}: {self.shape}, {self.noise}, n={n}, {self.start}, units {self.spread:.0e}, "
            f"condition {self.condition:.0e}, noise {self.level:.2g}{', bounds' * self.bounded}"
        )

    def value(self, x: Vector) -> float:
        return self._at(x, np.arange(len(self._data)))[0]

    def gradient(self, x: Vector) -> Vector:
        return self._at(x, np.arange(len(self._data)))[1] / self.units

    def score(self, x: Vector, evaluations: int) -> float:
        return float(np.nan_to_num(self.value(x) * evaluations / self.limit, nan=np.inf))

    def local_score(self, x: Vector, evaluations: int) -> float:
        """The score above the minimum that x lies in, which need not be the lowest one."""
        if self.shape != "basins" or not math.isfinite(self.value(x)):
            return self.score(x, evaluations)
        found = scipy.optimize.minimize(
            lambda y: (self.value(y * self.units), self.gradient(y * self.units) * self.units),
            x / self.units,
            jac=True,
            method="L-BFGS-B",
            bounds=self.bounds and scipy.optimize.Bounds(*(self.bounds / self.units)),
            options={"ftol": 1e-14, "maxfun": 3000, "maxcor": 50},
        )
        return float(self.score(x, evaluations) - found.fun * evaluations / self.limit)

    def starts_in_another_basin(self) -> bool:
        """Whether the exact path of steepest descent leads from x0 to another minimum.

        It is followed by implicit steps, with the Hessian at the answer, which bounds all others.
        """
        if self.shape != "basins" or self.start != "far" or self.n > _EXACT_UP_TO:
            return False
        root, x = self._roots()[0], self.x0
        lower, upper = self.bounds or (-np.inf, np.inf)
        hessian, pace = root.T @ root, 1e-3 * (self.units.min() / self._stretch.max()) ** 2
        for _ in range(1500):
            g, step = self.gradient(x) * self.units, np.zeros(self.n)
            free = ((x > lower) | (g < 0)) & ((x < upper) | (g > 0))
            matrix = hessian + np.diag(self.units**2 / pace)
            step[free] = np.linalg.solve(matrix[free][:, free], -g[free])
            length = np.abs(root @ step).max()
            x = np.clip(x + self.units * step / max(10 * length, 1), lower, upper)
            pace *= 1.06 if length < 0.05 else 1
        return self.value(x) > 0.1

    def probed_limit(self) -> float:
        """Hutchinson's estimate of the limit, for added noise and no bounds."""
        rows, curved = self._probes(), self._stretch > 0
        signs = np.random.default_rng(1).choice([-1, 1], rows.shape)
        rows *= 1 + signs * np.sqrt(1 / self._seen - 1)
        for row in rows:
            _rotate(self._turns, row, 1)
        total = ((rows[:, curved] / self._stretch[curved]) ** 2).sum()
        return float(total / 2 * (1 + self._memory) / (1 - self._memory))

    def minimize(self, seed: int, evaluations: int) -> nq.MinimizeResult:
        grad = self.sampler(np.random.default_rng(seed))
        bounds = self.bounds and scipy.optimize.Bounds(*self.bounds)
        with np.errstate(all="ignore"):
            return nq.minimize(grad, self.x0, max_evals=evaluations, bounds=bounds)

    def sampler(self, rng: Rng) -> Callable[[Vector], Vector]:
        """A noisy gradient for one run. Some kinds of noise remember the earlier calls."""
        fixed = self._table, self._turns, self._data
        none, nothing = np.arange(0), np.zeros((0, 0))
        errors, batches = self._errors(rng), self._batches(rng)
        if len(self._data):
            return lambda x: _noisy(self._code, x, *fixed, next(batches), nothing)
        return lambda x: _noisy(self._code, x, *fixed, none, next(errors))

    def _at(self, x: Vector, rows: Vector) -> tuple[float, Vector]:
        return _evaluate(self._code, x, self._table, self._turns, self._data, rows)

    def _pull_back(self, slopes: Vector) -> Vector:
        """Each row, as a gradient in u, becomes a gradient in y."""
        slopes = np.ascontiguousarray(slopes * self._stretch)
        _rotate_back(self._turns, slopes)
        return slopes

    def _draw_noise(self, rng: Rng) -> None:
        """Added noise is either shaped like H, or independent from variable to variable."""
        n, self._data = self.n, np.zeros((0, self.n + 1))
        self._batch, self._like_h = int(rng.choice([8, 32])), rng.random() < 0.5
        self._memory = rng.uniform(0.5, 0.95) if self.noise == "serial" else 0.0
        self._seen = 10 ** rng.uniform(-1.5, -0.5, n) if self.noise == "sparse" else np.ones(n)
        self._std = self.level * 10 ** rng.uniform(-0.5, 0, n) * np.sqrt(self._seen)
        self._std *= 1 if self._like_h else self._stretch[self._stretch > 0][0]
        if self.noise in _FROM_DATA:
            rows = 32 * (20 + n // 8)
            z = np.linalg.qr(rng.normal(size=(rows, n + 1)) * rng.uniform(0.5, 1.5, (rows, 1)))[0]
            residual = self.level * (1e-4 if self.noise == "vanishing" else self._batch**0.5)
            self._data = np.ascontiguousarray(z * np.r_[np.ones(n), residual] * rows**0.5)

    def _roots(self) -> tuple[Vector, Vector]:
        """Rows whose outer products sum to H, and to Σ at the answer, both in y."""
        root = self._pull_back(np.eye(self.n))
        if len(self._data):
            errors = self._data[:, :-1] * self._data[:, -1:]
            return root, self._pull_back(errors) / math.sqrt(len(errors) * self._batch)
        return root, self._std[:, None] * (root if self._like_h else np.eye(self.n))

    def _probes(self) -> Vector:
        """Rows whose outer products sum to the added noise's Σ on average."""
        signs = np.random.default_rng(0).choice([-1, 1], (_PROBES, self.n))
        rows = signs * self._std / math.sqrt(_PROBES)
        return self._pull_back(rows) if self._like_h else rows

    def _draw_corners(self, rng: Rng) -> tuple[Vector, Vector, Vector]:
        """Some variables rest on a bound or in a kink, which holds them against a slope."""
        n, kinds = self.n, rng.permutation(self.n) % 4
        held = (kinds == 1) & self.bounded
        kinked = (kinds % 2 == 0) & (kinds < 2 + (n > 8)) & (self.shape == "kinked")
        noise = self._roots()[1] if n <= _EXACT_UP_TO else self._probes()
        force = np.sqrt((noise**2).sum(axis=0)) * 10 ** rng.uniform(-1, 0.5, n)
        return force * (held + kinked * rng.uniform(-0.7, 0.7, n)), force * kinked, held

    def _limit(self, held: Vector) -> float:
        root, noise = (rows[:, ~held] for rows in self._roots())
        covariance, seen = noise.T @ noise, self._seen[~held]
        covariance += np.diag(covariance.diagonal() * (1 / seen - 1))
        covariance *= (1 + self._memory) / (1 - self._memory)
        return float(np.vdot(np.linalg.pinv(root.T @ root, 1e-11, True), covariance) / 2)

    def _draw_start(self, rng: Rng, held: Vector) -> None:
        """A far start is well outside the quadratic region, but short of the ridges in u."""
        n, curved = self.n, self._stretch > 0
        u = rng.uniform(-1, 1, n) * {"far": 2.5, "near": 0.1, "at": 0}[self.start]
        if self.shape == "quadratic" and self.start == "far":
            u *= 10 ** rng.uniform(0, 3)
        u /= math.sqrt(n) if len(self._data) else 1
        y = np.where(curved, u / np.where(curved, self._stretch, 1), 0)
        _rotate(self._turns, y, -1)
        if held.any():  # the start must be feasible, and no further out than it was
            y[held] = np.abs(y[held])
            y *= min(1, np.abs(u).max() / (np.abs(self._roots()[0] @ y).max() or 1))
        self.x0 = self.best + self.units * y
        width = self.units * (np.abs(y) + rng.uniform(0.5, 5, n))
        lower, upper = np.where(held, self.best, self.best - width), self.best + width
        self.bounds = (lower, upper) if self.bounded else None

    def _errors(self, rng: Rng) -> Iterator[Vector]:
        """The `noise` of each call of `_noisy`."""
        size, last = (64, self.n), np.zeros((0, self.n))
        while True:
            heavy = self.noise == "heavy"
            draws = self._std * (
                rng.standard_t(3, size) / 3**0.5 if heavy else rng.normal(size=size)
            )
            if self.noise == "spikes":  # the limit is that of the other samples
                draws[rng.random(64) < 0.002] *= 1e4
            errors, block = (
                self._pull_back(draws) if self._like_h else draws,
                np.ones((64, 3, self.n)),
            )
            if self._memory:
                _correlate(errors, self._memory, last)
            block[:, 0], block[:, 2], last = errors, 10 * (self.noise == "growing"), errors[-1:]
            if self.noise == "sparse":
                block[:, 1] = (rng.random(size) < self._seen) / self._seen
            yield from block

    def _batches(self, rng: Rng) -> Iterator[Vector]:
        rows = len(self._data)
        while True:
            order = (
                rng.permutation(rows) if self.noise == "epochs" else rng.integers(rows, size=rows)
            )
            yield from order.reshape(-1, self._batch)


def _turns(n: int, layers: int, rng: Rng) -> Vector:
    """Each layer pairs the variables at random, and turns each pair by a random angle."""
    pairs = [rng.permutation(n)[: n // 2 * 2].reshape(-1, 2) for _ in range(layers)]
    angles = rng.uniform(0, 2 * np.pi, layers * (n // 2))
    return np.c_[np.vstack([np.zeros((0, 2)), *pairs]), np.cos(angles), np.sin(angles)]
