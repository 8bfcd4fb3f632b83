"""Six problems that people solve with constraints or an L1 penalty, and projected SGD for each.

A sample is the gradient on a mini-batch of rows. The minimum comes from SciPy, without noise.
"""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.optimize
import scipy.special
from scipy.optimize import LinearConstraint

import noisyqn as nq

Vector = np.ndarray
BATCH = 16


@dataclass
class Case:
    """`loss` and `gradient` are those of the smooth part. `prox(v, rate)` is SGD's projection."""

    loss: Callable[[Vector], float]
    gradient: Callable[[Vector, Any], Vector]
    rows: int
    x0: Vector
    prox: Callable[[Vector, float], Vector]
    options: dict[str, Any] = field(default_factory=dict)

    def value(self, x: Vector) -> float:
        return self.loss(x) + self.options.get("l1", 0.0) * np.abs(x).sum()

    @functools.cached_property
    def best(self) -> Vector:
        n, l1, everything = len(self.x0), self.options.get("l1"), slice(None)
        if l1 is None:
            return scipy.optimize.minimize(
                self.loss,
                self.x0,
                jac=lambda x: self.gradient(x, everything),
                method="SLSQP",
                bounds=[self.options.get("bounds", (None, None))] * n,
                constraints=self.options["constraints"],
                options={"ftol": 1e-15, "maxiter": 2000},
            ).x

        def split(z: Vector) -> tuple[float, Vector]:
            g = self.gradient(z[:n] - z[n:], everything)
            return self.loss(z[:n] - z[n:]) + l1 * z.sum(), np.r_[g, -g] + l1

        how = {"bounds": [(0, None)] * 2 * n, "options": {"ftol": 0, "gtol": 1e-12}}
        z = scipy.optimize.minimize(split, np.zeros(2 * n), jac=True, method="L-BFGS-B", **how).x
        return z[:n] - z[n:]

    def gap(self, x: Vector) -> float:
        return float(np.nan_to_num(self.value(x) - self.value(self.best), nan=np.inf))

    def clear_zeros(self, evaluations: int) -> Vector:
        """The penalty's zeros whose multipliers exceed three standard errors of a mean gradient."""
        grad = self.sampler(0, 300)
        error = np.std([grad(self.best) for _ in range(300)], axis=0) / np.sqrt(evaluations)
        return self.options["l1"] - np.abs(self.gradient(self.best, slice(None))) > 3 * error

    def sampler(self, seed: int, evaluations: int) -> Callable[[Vector], Vector]:
        batches = iter(np.random.default_rng(seed).integers(self.rows, size=(evaluations, BATCH)))
        return lambda x: self.gradient(x, next(batches))

    def minimize(self, seed: int, evaluations: int, **more: Any) -> nq.MinimizeResult:
        grad = self.sampler(seed, evaluations)
        return nq.minimize(grad, self.x0, max_evals=evaluations, **self.options, **more)

    def sgd(self, seed: int, evaluations: int, rate: float, decay: float) -> list[float]:
        """The gaps of the last point, and of the means of the last 20%, 50% and 90% of the path."""
        grad, x, path = self.sampler(seed, evaluations), self.x0, []
        with np.errstate(all="ignore"):
            for step in rate / (1 + np.arange(evaluations) / 10) ** decay:
                v = x - step * grad(x)
                if not v @ v < 1e20:
                    return [np.inf] * 4
                path.append(x := self.prox(v, step))
            tails = 1, evaluations // 5, evaluations // 2, evaluations * 9 // 10
            return [self.gap(np.mean(path[-tail:], axis=0)) for tail in tails]

    def tuned_sgd(self, seeds: range, evaluations: int) -> float:
        """The least median gap over schedules, averages and rates. No best rate is at an edge."""

        @functools.cache
        def median(power: int, decay: float) -> float:
            gaps = [self.sgd(seed, evaluations, 3.0**power, decay) for seed in seeds]
            return float(np.median(gaps, axis=0).min())

        least, power = np.inf, -10
        for decay in 0.0, 0.5, 1.0:
            for way in 1, -1:
                while median(power + way, decay) < median(power, decay):
                    power += way
            least = min(least, median(power, decay))
        return least


def _on_simplex(v: Vector, _: float) -> Vector:
    levels = (np.sort(v)[::-1].cumsum() - 1) / np.arange(1, len(v) + 1)
    return np.maximum(v - levels.max(), 0)


def _simplex(loss: Any, gradient: Any, rows: int, n: int) -> Case:
    options = {"bounds": (0, None), "constraints": LinearConstraint(np.ones(n), 1, 1)}
    return Case(loss, gradient, rows, np.full(n, 1 / n), _on_simplex, options)


def _sparse(loss: Any, gradient: Any, data: Vector, l1: float) -> Case:
    def shrunk(v: Vector, rate: float) -> Vector:
        return v - v.clip(-rate * l1, rate * l1)

    return Case(loss, gradient, len(data), np.zeros(data.shape[1]), shrunk, {"l1": l1})


def _standard(data: Vector) -> Vector:
    return (data - data.mean(axis=0)) / data.std(axis=0)


def portfolio() -> Case:
    """Long positions in 50 assets, for mean and variance. The simulated returns have 3 factors."""
    rng, n, days = np.random.default_rng(0), 50, 2500
    loadings = np.r_[rng.uniform(0.5, 1.5, (1, n)), rng.normal(0, 0.4, (2, n))]
    own = rng.standard_t(5, (days, n)) * rng.uniform(0.7, 2.5, n)
    returns = rng.uniform(0, 0.1, n) + rng.standard_t(5, (days, 3)) @ loadings + own

    def gradient(w: Vector, rows: Any) -> Vector:
        return (returns[rows] @ w - 1) @ returns[rows] / len(returns[rows])

    return _simplex(lambda w: ((returns @ w - 1) ** 2).mean() / 2, gradient, days, n)


def mixture() -> Case:
    """The weights of 20 fixed Gaussians, for the radii of the breast cancer data's nuclei."""
    from sklearn.datasets import load_breast_cancer

    radii = _standard(load_breast_cancer().data[:, 0])
    density = np.exp(-(((radii[:, None] - np.linspace(-2, 4, 20)) / 0.4) ** 2) / 2)

    def gradient(w: Vector, rows: Any) -> Vector:
        return -(density[rows] / (density[rows] @ w)[:, None]).mean(axis=0)

    return _simplex(lambda w: -np.log(density @ w).mean(), gradient, len(radii), 20)


def monotone() -> Case:
    """The progress of diabetes as a rising function of the body mass index, in 40 steps."""
    from sklearn.datasets import load_diabetes

    (data, target), n = load_diabetes(return_X_y=True), 40
    y, bins = _standard(target), data[:, 2].argsort().argsort() * n // len(target)

    def gradient(x: Vector, rows: Any) -> Vector:
        return np.bincount(bins[rows], x[bins[rows]] - y[rows], n) / len(y[rows])

    return Case(
        lambda x: ((x[bins] - y) ** 2).mean() / 2,
        gradient,
        len(y),
        np.zeros(n),
        lambda v, _: scipy.optimize.isotonic_regression(v).x,
        {"constraints": LinearConstraint(np.diff(np.eye(n), axis=0), 0, np.inf)},
    )


def transport() -> Case:
    """A plan from 6 sources to 8 sinks, with congestion and with simulated costs that vary."""
    rng, (a, b) = np.random.default_rng(0), (6, 8)
    distances = np.linalg.norm(rng.random((a, 1, 2)) - rng.random((b, 2)), axis=2).ravel()
    costs = distances * rng.lognormal(0, 1, (2000, a * b))
    mean, congestion = costs.mean(axis=0), rng.uniform(2, 20, a * b)
    supply, demand = rng.dirichlet(np.full(a, 5)), rng.dirichlet(np.full(b, 5))
    sums = np.r_[np.kron(np.eye(a), np.ones(b)), np.kron(np.ones(a), np.eye(b))][:-1]
    totals = np.r_[supply, demand][:-1]  # SLSQP cannot take the last sum, which is redundant
    options = {"bounds": (0, None), "constraints": LinearConstraint(sums, totals, totals)}
    x0 = np.outer(supply, demand).ravel()
    # The Euclidean projection has no closed form, so SGD borrows that of `minimize`.
    feasible = nq.Minimizer(x0, **options)._session.run.region.feasible
    return Case(
        lambda x: (mean + congestion * x / 2) @ x,
        lambda x, rows: costs[rows].mean(axis=0) + congestion * x,
        len(costs),
        x0,
        lambda v, _: feasible.project(v),
        options,
    )


def lasso() -> Case:
    """The diabetes data, with the 45 products of its ten features."""
    from sklearn.datasets import load_diabetes

    data, target = load_diabetes(return_X_y=True)
    products = [u * v for u, v in itertools.combinations(data.T, 2)]
    return _lasso(_standard(np.c_[data, np.transpose(products)]), _standard(target), 0.04)


def drawn_lasso(seed: int) -> Case:
    """From 20 to 200 correlated features, of which a tenth matter."""
    rng = np.random.default_rng([seed, 1996])
    n = int(rng.choice([20, 50, 100, 200]))
    x = _standard(rng.normal(size=(1000, n)) + rng.uniform(0, 2) * rng.normal(size=(1000, 1)))
    y = x[:, : n // 10] @ rng.normal(size=n // 10) + rng.normal(size=1000)
    return _lasso(x, y, 10 ** rng.uniform(-1.5, -0.5))


def _lasso(x: Vector, y: Vector, l1: float) -> Case:
    def gradient(w: Vector, rows: Any) -> Vector:
        return (x[rows] @ w - y[rows]) @ x[rows] / len(y[rows])

    return _sparse(lambda w: ((x @ w - y) ** 2).mean() / 2, gradient, x, l1)


def logistic() -> Case:
    """The 30 features of the breast cancer data."""
    from sklearn.datasets import load_breast_cancer

    data, labels = load_breast_cancer(return_X_y=True)
    x = _standard(data) * (1 - 2 * labels)[:, None]

    def gradient(w: Vector, rows: Any) -> Vector:
        return scipy.special.expit(x[rows] @ w) @ x[rows] / len(x[rows])

    return _sparse(lambda w: np.logaddexp(0, x @ w).mean(), gradient, x, 0.01)


CASES = {case.__name__: case for case in (portfolio, mixture, monotone, transport, lasso, logistic)}
