"""The covariance of the answer about the true minimiser, from the slow swings of the path.

A variable that returns to its minimiser R times in the window has cosine components of variance
V/(1 + (πk/R)²), for k = 1, 2, …, and V is the variance of its mean. R is not known, so V is
averaged over the values that the components allow. Where R is likely to be near 0, the path is a
random walk, which says nothing about V: the error is then infinite.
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
from qncore.moments import ACTIVE, FREE, POINT, WEIGHTS

_FEWEST_BLOCKS, _FEWEST_SAMPLES, _FEWEST_EVENTS = 5, 100, 50
_COMPONENTS = 12
_RETURNS = 2.0 ** np.arange(8)  # the values of R that are tried
_WALK = 0.6  # the probability of R ≤ 2 at which a variable counts as undetermined
_WIDEN = 1.3  # as Student's t would, for the few slow components
_MOST_DOUBT = 2.0
_CHUNK = 2**15  # variables at a time


class ErrorBars(NamedTuple):
    stderr: Array
    covariance: Callable[[], Array]
    remark: str


def of(run: Run, judged: Judgement | None) -> ErrorBars:
    n = len(run.at.x)
    none, unknown = np.zeros((0, n)), np.broadcast_to(run.region.lower < run.region.upper, n)
    if judged is None or run.ending == "rounding":
        if judged is not None or not run.at.noise:  # there is no statistical error
            return _bars(none, 0.0, unknown & (run.ending not in ("exact", "rounding")), "")
        return _bars(none, 0.0, unknown, "x_stderr is inf: it needs an averaged run.")
    mean, window = judged.averaging, judged.window
    short = len(window.blocks) <= _FEWEST_BLOCKS or window.samples < _FEWEST_SAMPLES
    if short or not judged.doubt < _MOST_DOUBT:
        return _bars(none, 0.0, unknown, "x_stderr is inf: it needs more samples near x.")
    swings = _swings(window)
    parts = [_variances(swings[:, i : i + _CHUNK]) for i in range(0, n, _CHUNK)]
    # Doubt stands for error that the swings do not show. Rare or correlated samples add more.
    variances = np.concatenate(parts) * mean.vectors[FREE]
    variances *= _WIDEN**2 + (2.4 * judged.doubt) ** 2
    variances *= math.sqrt(judged.time) / mean.vectors[ACTIVE].mean()
    variances *= mean.vectors[ACTIVE] * window.samples >= _FEWEST_EVENTS
    unknown = ((mean.vectors[FREE] > 0) & ~(variances > 0)) | _unfelt(mean)
    if judged.found.bias:  # an error that nearby points share does not average out
        variances = np.maximum(variances, (mean.jitter * mean.vectors[FREE] / 3) ** 2)
    remark = (
        f"x_stderr is inf for {unknown.sum()} of {n} variables, which a flat direction leaves "
        "undetermined: a symmetry, or one that needs more evaluations."
    )
    return _bars(swings, variances, unknown, remark if unknown.any() else "")


def _bars(swings: Array, variances: Array | float, unknown: Mask, remark: str) -> ErrorBars:
    stderr = np.sqrt(np.where(unknown, math.inf, variances))
    return ErrorBars(stderr, functools.partial(_covariance, swings, stderr), remark)


def _swings(window: Window) -> Array:
    path = window.blocks[:-1, POINT] - window.blocks[-1, POINT]
    count = len(path)
    frequencies = np.arange(1, min(count, _COMPONENTS + 1))
    cosines = np.cos(np.outer(frequencies, np.arange(count) + 0.5) * np.pi / count)
    return cosines * (math.sqrt(2) / count) @ path


def _variances(swings: Array) -> Array:
    """V for each column, and 0 where it cannot be told."""
    count = len(swings)
    damping = 1 + (np.pi * np.arange(1, count + 1) / _RETURNS[:, None]) ** 2
    fits = damping @ swings**2 / count
    likelihood = np.log(damping).sum(axis=1)[:, None] / 2 - count / 2 * np.log(fits)
    odds = np.exp(likelihood - likelihood.max(axis=0))
    variances = (odds * fits)[2:].sum(axis=0) / odds[2:].sum(axis=0)
    return np.where(odds[:2].sum(axis=0) < _WALK * odds.sum(axis=0), variances, 0.0)


def _unfelt(mean: Averaging) -> Mask:
    """Variables of a direction in which the gradient has never changed, not even by noise."""
    factor, weights = mean.metric.factor_in_use(mean.state), mean.vectors[WEIGHTS]
    if factor.diagonal().min(initial=1.0) > 1e-4:
        return np.zeros(len(weights), bool)
    inverse = np.linalg.inv(np.tril(factor))
    return (inverse**2).sum(axis=0) > 1e8


def _covariance(swings: Array, stderr: Array) -> Array:
    """The swings span few directions, so their correlations are shrunk, and more so for large n."""
    swings = swings / np.arange(1, len(swings) + 1)[:, None]  # the slowest are most like the mean
    n, sizes = len(stderr), np.sqrt((swings**2).sum(axis=0))
    rows = swings * np.divide(stderr, sizes, np.zeros(n), where=(sizes > 0) & (stderr < math.inf))
    matrix = rows.T @ rows / (1 + n / (2 * _COMPONENTS) ** 2)
    np.fill_diagonal(matrix, stderr**2)
    return matrix
