"""Mini-batch fits to the data sets that ship with scikit-learn and statsmodels."""

import importlib
from typing import Any

import numpy as np

from noisyqn.problems.workloads import _losses
from noisyqn.problems.workloads._losses import LEAST_SQUARES, LOGISTIC, POISSON, SOFTMAX
from noisyqn.problems.workloads._workload import Vector, Workload, compiled_sum, finite_sum
from qncore.base import octets
from qncore.base.arrays import round_up, zeros

BATCH = 32
RIDGE = 1e-3

_FAMILIES = {
    "least squares": LEAST_SQUARES,
    "logistic": LOGISTIC,
    "Poisson": POISSON,
    "softmax": SOFTMAX,
}
_IN_SCIKIT_LEARN = ("breast_cancer", "diabetes", "digits", "iris", "wine")


def data_sets(package: str) -> Any:
    try:
        return importlib.import_module(f"{package}.datasets")
    except ImportError as error:
        raise ImportError(
            "This workload's data needs the extra `workloads`: pip install scikit-learn "
            "statsmodels.",
            name=error.name,
        ) from None


def data(name: str, *, standardised: bool) -> tuple[Vector, Vector]:
    """The columns, with a first one of ones, and the response."""
    if name in _IN_SCIKIT_LEARN:
        raw = {"scaled": False} if name == "diabetes" else {}
        X, y = getattr(data_sets("sklearn"), f"load_{name}")(return_X_y=True, **raw)
        X = X / 16 if name == "digits" else X
    else:
        table = getattr(data_sets("statsmodels"), name).load_pandas()
        X, y = table.exog.to_numpy(float), table.endog.to_numpy(float)
    if standardised:
        X = (X - X.mean(axis=0)) / X.std(axis=0)
    return np.ascontiguousarray(np.c_[np.ones(len(X)), X]), y


def _padded(X: Vector) -> Vector:
    rows = zeros(len(X), round_up(X.shape[1], octets.WIDTH))
    rows[:, : X.shape[1]] = X
    return rows


def linear_model(family: str, name: str, *, standardised: bool = False) -> Workload:
    """Least squares, or a logistic, Poisson or softmax model with a ridge."""
    X, y = data(name, standardised=standardised)
    y = {"logistic": y > 0, "softmax": y.astype(int)}.get(family, y)
    return _linear(family, X, y, BATCH)


def _linear(family: str, X: Vector, y: Vector, batch: int) -> Workload:
    ridge = 0.0 if family == "least squares" else RIDGE
    held = _padded(X), np.array(y, float), _FAMILIES[family], X.shape[1], ridge
    n = X.shape[1] * (y.max() + 1 if family == "softmax" else 1)
    return compiled_sum(_losses.linear, held, len(X), batch, np.zeros(n), convex=True)


def network(name: str, hidden: int, *, classify: bool, standardised: bool = True) -> Workload:
    """One layer of tanh units, with weight decay."""
    X, y = data(name, standardised=standardised)
    y = np.array(y if classify else (y - y.mean()) / y.std(), float)
    outputs, family = (int(y.max()) + 1, SOFTMAX) if classify else (1, LEAST_SQUARES)
    x0 = np.random.default_rng(0).normal(0, 0.3, X.shape[1] * hidden + (hidden + 1) * outputs)
    held = _padded(X), y, family, X.shape[1], RIDGE, hidden
    return compiled_sum(_losses.network, held, len(X), BATCH, x0)


def mixed_logit(random: int, *, units: float) -> Workload:
    """Greene's travel modes. The first `random` coefficients are normal across travellers.

    The likelihood is simulated with fixed draws. Times and costs are divided by `units`.
    """
    table = data_sets("statsmodels").modechoice.load_pandas().data
    people, draws = len(table) // 4, 24
    columns = table[["ttme", "gc", "invt"]].to_numpy().reshape(people, 4, 3) / units
    X = np.concatenate([columns, np.tile(np.eye(4)[:, :3], (people, 1, 1))], axis=2)
    chosen = table.choice.to_numpy().reshape(people, 4)
    z = np.random.default_rng(0).normal(size=(people, random, draws // 2))
    z = np.concatenate([z, -z], axis=2)

    def loss(w: Vector, i: Vector | slice) -> tuple[float, Vector]:
        A, picked, shocks = X[i], chosen[i][:, :, None], z[i]
        utility = (A @ w[:6])[:, :, None] + (A[:, :, :random] * w[6:]) @ shocks
        utility -= utility.max(axis=1, keepdims=True)
        shares = np.exp(utility)
        total = shares.sum(axis=1)
        logs = (utility * picked).sum(axis=1) - np.log(total)
        top = logs.max(axis=1, keepdims=True)
        weights = np.exp(logs - top)
        mass = weights.sum(axis=1, keepdims=True)
        slope = (shares / total[:, None] - picked) * (weights / mass)[:, None] / len(A)
        by_draw = A.transpose(0, 2, 1) @ slope
        gradient = np.r_[by_draw.sum(axis=(0, 2)), (by_draw[:, :random] * shocks).sum(axis=(0, 2))]
        return RIDGE * (w @ w) / 2 - np.mean(top + np.log(mass / draws)), gradient + RIDGE * w

    return finite_sum(loss, people, BATCH, np.r_[np.zeros(6), np.full(random, 0.001 * units)])


def rare_class(name: str, label: int, batch: int) -> Workload:
    """One class against the rest, with all but a few of its rows left out. Most batches miss it."""
    X, y = data(name, standardised=True)
    kept = (y != label) | (np.cumsum(y == label) <= 0.02 * np.sum(y != label))
    return _linear("logistic", X[kept], y[kept] == label, batch)
