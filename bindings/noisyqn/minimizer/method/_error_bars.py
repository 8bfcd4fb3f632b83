"""The covariance of the answer about the true minimiser, from the slow swings of the path.

A variable that returns to its minimiser R times in the window has cosine components of variance
V/(1 + (πk/R)²), for k = 1, 2, …, and V is the variance of its mean. R is not known, so V is
averaged over the values that its components, and those of the other variables, allow. Where R is
likely to be near 0, the path is a random walk, which says nothing about V: the error is infinite.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from noisyqn._support._checks import Array, Mask
from noisyqn.minimizer.method._averaging import Averaging, Window
from noisyqn.minimizer.method._judgement import Judgement
from noisyqn.minimizer.method._run import Run
from noisyqn.minimizer.method._statistics import slow_components

_RETURNS = 2.0 ** np.arange(8)  # the values of R that are tried
_POOLINGS = 3  # rounds of learning from all variables which values of R are common
_MOST_DOUBT = 2.0
_CHUNK = 2**15  # variables at a time


class ErrorBars(NamedTuple):
    stderr: Array
    covariance: Callable[[], Array]
    remark: str


def of(run: Run, judged: Judgement | None) -> ErrorBars:
    n = len(run.at.x)
    none, unknown = np.zeros((0, n)), np.broadcast_to(run.region.feasible.movable(n), n)
    if judged is None or run.ending == "rounding":
        if judged is not None or not run.at.noise:  # there is no statistical error
            return _bars(none, 0.0, unknown & (run.ending not in ("exact", "rounding")), "")
        return _bars(none, 0.0, unknown, "x_stderr is inf: it needs an averaged run.")
    mean, window, t = judged.averaging, judged.window, run.tuning
    short = len(window.counts) < t.fewest_blocks or window.samples < t.fewest_samples
    free = mean.parts.feasible.free > 0
    rare = free & (mean.parts.moments.active * window.samples < t.fewest_events)
    if short or not judged.statistic < _MOST_DOUBT or (drift := _drift(window, free & ~rare)) > 1:
        return _bars(none, 0.0, unknown, "x_stderr is inf: it needs more samples near x.")
    swings = slow_components(window.points, t.components)
    parts = [_variances(swings[:, i : i + _CHUNK], t.random_walk) for i in range(0, n, _CHUNK)]
    # Each of these stands for error that the swings do not show.
    doubt = max(judged.statistic, drift, judged.checks < t.fewest_checks)
    variances = np.concatenate(parts) * free * (t.widen**2 + (t.widen_by_doubt * doubt) ** 2)
    variances /= mean.parts.moments.active.mean()  # rare events have heavy tails
    flat = ((free & ~(variances > 0)) | _unfelt(mean)) & ~rare
    if judged.found.bias:  # an error that nearby points share does not average out
        variances = np.maximum(variances, (mean.jitter * free / 3) ** 2)
    causes = {
        "a flat direction leaves undetermined: a symmetry, or one that needs more samples": flat,
        f"have had under {t.fewest_events} gradients other than 0 near x": rare,
    }
    remark = " ".join(
        f"x_stderr is inf for {which.sum()} of {n} variables, which {cause}."
        for cause, which in causes.items()
        if which.any()
    )
    return _bars(swings, variances, flat | rare, remark)


def _bars(swings: Array, variances: Array | float, unknown: Mask, remark: str) -> ErrorBars:
    stderr = np.sqrt(np.where(unknown, math.inf, variances))
    return ErrorBars(stderr, functools.partial(_covariance, swings, stderr), remark)


def _drift(window: Window, free: Mask) -> float:
    """The mean gradient over its own slow swings, which is 1 or more if nothing holds x.

    The doubt misses this where the noise cancels over an epoch.
    """
    ratios = window.g**2 / (slow_components(window.gradients, 12) ** 2).mean(axis=0)
    ratios = np.minimum(ratios, 9)  # a few variables without noise must not decide for all
    return math.sqrt(ratios[free & (window.g != 0)].sum() / max(free.sum(), 1))


def _variances(swings: Array, walk: float) -> Array:
    """V for each column, and 0 where it cannot be told."""
    count = len(swings)
    damping = 1 + (np.pi * np.arange(1, count + 1) / _RETURNS[:, None]) ** 2
    fits = damping @ swings**2 / count
    likelihood = np.log(damping).sum(axis=1)[:, None] / 2 - count / 2 * np.log(fits)
    chances = odds = np.nan_to_num(np.exp(likelihood - likelihood.max(axis=0)))  # 0 if x is fixed
    for _ in range(_POOLINGS):  # or else some of many walks would pass for variables that return
        chances = chances / (chances.sum(axis=0) + 1e-300)
        chances = odds * (chances.sum(axis=1, keepdims=True) + 1 / len(_RETURNS))
    variances = (chances * fits)[2:].sum(axis=0) / chances[2:].sum(axis=0)
    return np.where(chances[:2].sum(axis=0) < walk * chances.sum(axis=0), variances, 0.0)


def _unfelt(mean: Averaging) -> Mask:
    """Variables of a direction in which the gradient has never changed, not even by noise."""
    factor, weights = mean.metric.factor, mean.parts.metric.weights
    if factor.diagonal().min(initial=1.0) > 1e-4:
        return np.zeros(len(weights), bool)
    inverse = np.linalg.inv(np.tril(factor))
    return (inverse**2).sum(axis=0) > 1e8


def _covariance(swings: Array, stderr: Array) -> Array:
    """The swings span few directions, so their correlations are shrunk, and more so for large n."""
    swings = swings / np.arange(1, len(swings) + 1)[:, None]  # the slowest are most like the mean
    n, sizes = len(stderr), np.sqrt((swings**2).sum(axis=0))
    rows = swings * np.divide(stderr, sizes, np.zeros(n), where=(sizes > 0) & (stderr < math.inf))
    matrix = rows.T @ rows / (1 + n / (2 * 12) ** 2)
    np.fill_diagonal(matrix, stderr**2)
    return matrix
