"""Workloads of 2,000 to 100,000 variables. Their minima are found only when asked for."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import expit

from noisyqn.problems.workloads import _regression
from noisyqn.problems.workloads._matrix_free import solved
from noisyqn.problems.workloads._workload import Rng, Vector, Workload


def _zipf(rng: Rng, kinds: int, size: int | tuple[int, int]) -> Vector:
    """The k-th most common kind is drawn with a frequency like 1/k, as words are."""
    weights = 1 / np.arange(3, kinds + 3)
    return rng.choice(kinds, size, p=weights / weights.sum())


def _log_loss(z: Vector, y: Vector) -> float:
    return float(np.mean(np.maximum(z, 0) + np.log1p(np.exp(-np.abs(z))) - y * z))


def correlated_features() -> Workload:
    """Whether a digit is 5 or more, by a logistic model on all products of two pixels."""
    pixels, digit = _regression.data("digits", standardised=False)
    first, second = np.triu_indices(pixels.shape[1])
    X, y, ridge = np.ascontiguousarray(pixels[:, first] * pixels[:, second]), digit >= 5, 1e-2

    def exact(w: Vector) -> tuple[float, Vector]:
        z = X @ w
        return _log_loss(z, y) + ridge * (w @ w) / 2, (expit(z) - y) @ X / len(y) + ridge * w

    def sample(w: Vector, rng: Rng) -> Vector:
        i = rng.integers(len(y), size=_regression.BATCH)
        rows = X[i]
        return (expit(rows @ w) - y[i]) / len(i) @ rows + ridge * w

    return solved(exact, sample, np.zeros(len(first)))


def sparse_text() -> Workload:
    """A logistic model on the words of simulated documents, each of which has one topic."""
    n, documents, length, topics, ridge = 20_000, 20_000, 30, 20, 1e-4
    source = np.random.default_rng(0)
    words = _zipf(source, n, (documents, length))
    favourites = np.array([source.permutation(n) for _ in range(topics)])
    topic = source.integers(topics, size=(documents, 1))
    words[:, ::2] = favourites[topic, words[:, ::2]]  # half of its words come from its topic
    y = source.random(documents) < expit(source.normal(0, 0.5, n)[words].sum(axis=1))
    starts = np.arange(documents + 1) * length
    X = sparse.csr_array((np.ones(words.size), words.ravel(), starts), (documents, n))

    def exact(w: Vector) -> tuple[float, Vector]:
        z = X @ w
        return _log_loss(z, y) + ridge * (w @ w) / 2, (expit(z) - y) @ X / len(y) + ridge * w

    def sample(w: Vector, rng: Rng) -> Vector:
        i = rng.integers(documents, size=64)
        slope = (expit(w[words[i]].sum(axis=1)) - y[i]) / len(i)
        return np.bincount(words[i].ravel(), slope.repeat(length), n) + ridge * w

    diagonal = np.bincount(words.ravel(), minlength=n) / (8 * documents) + ridge
    return solved(exact, sample, np.zeros(n), diagonal)


def embedding_table() -> Workload:
    """Simulated clicks on items, each of which has a row that multiplies the visitor's features.

    Only the rows in a batch are penalised, so the gradient of all others is exactly 0.
    """
    items, width, ridge = 12_500, 8, 0.05
    source = np.random.default_rng(0)
    item = np.sort(np.r_[np.arange(items).repeat(2), _zipf(source, items, 8 * items)])
    features = source.normal(size=(len(item), width)) @ source.normal(0, 0.35, (width, width))
    truth = source.normal(size=(items, width))
    y = source.random(len(item)) < expit(np.vecdot(features, truth[item]))
    places, n = item[:, None] * width + np.arange(width), items * width
    X = sparse.csr_array((features.ravel(), places.ravel(), np.arange(len(y) + 1) * width))
    share = np.bincount(places.ravel()) / len(y)

    def exact(w: Vector) -> tuple[float, Vector]:
        z, pull = X @ w, ridge * share * w
        return _log_loss(z, y) + float(w @ pull) / 2, (expit(z) - y) @ X / len(y) + pull

    def sample(w: Vector, rng: Rng) -> Vector:
        i = rng.integers(len(y), size=256)
        at, seen = places[i], features[i]
        rows = w[at]
        slope = (expit(np.vecdot(seen, rows)) - y[i])[:, None] * seen + ridge * rows
        return np.bincount(at.ravel(), slope.ravel() / len(i), n)

    return solved(exact, sample, np.zeros(n), share)


def _projection(side: int, angle: float) -> sparse.csc_array:
    """Parallel rays through a square image. A pixel is shared between its two nearest rays."""
    axis, rays = np.arange(side) - (side - 1) / 2, 3 * side // 2
    position = np.add.outer(axis * np.cos(angle), axis * np.sin(angle)).ravel() + rays / 2
    nearest, part = np.divmod(position, 1)
    entries, rows = np.c_[1 - part, part].ravel(), np.c_[nearest, nearest + 1].ravel()
    starts = 2 * np.arange(side**2 + 1, dtype=np.int32)
    return sparse.csc_array((entries, rows.astype(np.int32), starts), (rays, side**2))


def tomography() -> Workload:
    """A photograph from noisy projections, with a penalty on roughness. A sample is one angle."""
    side, angles, smoothing = 100, 60, 0.2
    photograph = _regression.data_sets("sklearn").load_sample_image("china.jpg")
    truth = photograph[: 4 * side, : 4 * side].reshape(side, 4, side, 4, 3).mean(axis=(1, 3, 4))
    views = [_projection(side, np.pi * (k + 0.5) / angles) for k in range(angles)]
    whole, backs = sparse.vstack(views, format="csr"), [view.T for view in views]
    measured = np.random.default_rng(0).normal(whole @ truth.ravel() / 255, 0.5)
    by_angle = measured.reshape(angles, -1)
    difference = sparse.eye_array(side - 1, side, k=1) - sparse.eye_array(side - 1, side)
    line = smoothing * difference.T @ difference
    roughness = sparse.csr_array(sparse.kronsum(line, line))

    def exact(x: Vector) -> tuple[float, Vector]:
        misfit, pull = whole @ x - measured, roughness @ x
        return (misfit @ misfit / angles + x @ pull) / 2, misfit @ whole / angles + pull

    def sample(x: Vector, rng: Rng) -> Vector:
        k = rng.integers(angles)
        return backs[k] @ (views[k] @ x - by_angle[k]) + roughness @ x

    return solved(exact, sample, np.zeros(side**2))


def random_effects() -> Workload:
    """Mean-field inference for visits to a doctor: Poisson, with a normal effect for each row.

    The unknowns are the log of the effects' spread, the coefficients and the effects. x holds their
    means and then their log sds. A sample is one fresh draw, whose expectation has a closed form.
    """
    X, y = (whole[::8].copy() for whole in _regression.data("randhie", standardised=True))
    squares, first = X**2, 1 + X.shape[1]
    k, fixed, effects = first + len(y), slice(1, first), slice(first, None)

    def exact(x: Vector) -> tuple[float, Vector]:
        mean, variance = x[:k], np.exp(2 * x[k:])
        z, moments = X @ mean[fixed] + mean[effects], mean**2 + variance
        rate = np.exp(z + (squares @ variance[fixed] + variance[effects]) / 2)
        precision = np.exp(2 * (variance[0] - mean[0]))
        scatter = precision * moments[effects].sum()
        prior = (scatter + moments[:first].sum()) / 2 + len(y) * mean[0]
        slope = np.r_[len(y) - scatter, (rate - y) @ X, rate - y + precision * mean[effects]]
        curvature = np.r_[2 * scatter, rate @ squares, rate + precision]
        slope[:first] += mean[:first]
        curvature[:first] += 1
        return rate.sum() - y @ z + prior - x[k:].sum(), np.r_[slope, curvature * variance - 1]

    def sample(x: Vector, rng: Rng) -> Vector:
        offset = np.exp(x[k:]) * rng.standard_normal(k)
        draw = x[:k] + offset
        misfit = np.exp(X @ draw[fixed] + draw[effects]) - y
        pull = np.exp(-2 * draw[0]) * draw[effects]
        slope = np.concatenate([[len(y) - pull @ draw[effects]], misfit @ X, misfit + pull])
        slope[:first] += draw[:first]
        return np.concatenate([slope, slope * offset - 1])

    diagonal = np.r_[np.full(first, y.sum()), y + 1, np.full(k, 2.0)]
    return solved(exact, sample, np.r_[np.zeros(k), np.full(k, np.log(0.1))], diagonal)


def digits_network() -> Workload:
    """Its minima are many and nearly singular, so it has no limit."""
    network = _regression.network("digits", 32, classify=True, standardised=False)
    same: dict[str, Any] = {
        "built_in": network.backend.compiled,
        "full_cost": network.backend.full_cost,
    }
    return solved(network.exact, network.sample, network.x0, has_limit=False, **same)


LARGE: dict[str, Callable[[], Workload]] = {
    "large, correlated features": correlated_features,
    "large, network": digits_network,
    "large, random effects": random_effects,
    "large, tomography": tomography,
    "large, sparse text": sparse_text,
    "large, embedding table": embedding_table,
}
