"""The covariance of the answer about the true minimiser, by random scaling of the path.

The method is that of Lee, Liao, Seo and Shin (arXiv 2106.03156). It assumes that x has returned to
the minimiser many times, so its variances are multiplied by the judgement's `inflation`.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from noisyqn._support._checks import Array, Mask
from noisyqn.minimizer.method._judgement import Judgement
from noisyqn.minimizer.method._run import Run
from noisyqn.minimizer.method._statistics import partial_sums

_SCALE = 3.442  # random scaling's 95% critical value, 6.747, over the normal one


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
    if short or not judged.inflation < t.most_inflation:
        return _bars(none, 0.0, unknown, "x_stderr is inf: it needs more samples near x.")
    sums = partial_sums(judged.deviations, window.counts)
    active, free = mean.parts.moments.active, mean.parts.feasible.free > 0
    # Rare events have heavy tails.
    variances = _SCALE**2 * (sums**2).sum(axis=0) * judged.inflation / math.sqrt(active.mean())
    if judged.found.bias:  # an error that nearby points share does not average out
        variances = np.maximum(variances, (mean.jitter * free / 2) ** 2)
    rare = free & (active * window.samples < t.fewest_samples)
    flat = ((free & ~(variances > 0)) | mean.metric.symmetric()) & ~rare
    causes = {
        "a flat direction leaves undetermined: a symmetry, or one that needs more samples": flat,
        f"have had under {t.fewest_samples} gradients other than 0 near x": rare,
    }
    remark = " ".join(
        f"x_stderr is inf for {which.sum()} of {n} variables, which {cause}."
        for cause, which in causes.items()
        if which.any()
    )
    return _bars(sums, variances, flat | rare, remark)


def _bars(sums: Array, variances: Array | float, unknown: Mask, remark: str) -> ErrorBars:
    stderr = np.sqrt(np.where(unknown, math.inf, variances))
    return ErrorBars(stderr, functools.partial(_covariance, sums, stderr), remark)


def _covariance(sums: Array, stderr: Array) -> Array:
    """The partial sums span few directions, so their correlations are shrunk towards 0.

    The share that is taken off is their sampling variance over their size, as in Schäfer and
    Strimmer's estimator.
    """
    sizes = np.sqrt((sums**2).sum(axis=0))
    known = (sizes > 0) & (stderr < math.inf)
    rows = sums[:, known] / sizes[known]
    correlations = rows.T @ rows
    squares = correlations[np.triu_indices(len(correlations), 1)] ** 2
    shrinkage = min(((1 - squares) ** 2).sum() / squares.sum(), 1.0) if squares.any() else 1.0
    matrix = np.zeros((len(stderr), len(stderr)))
    scales = np.outer(stderr[known], stderr[known])
    matrix[np.ix_(known, known)] = (1 - shrinkage) * correlations * scales
    np.fill_diagonal(matrix, stderr**2)
    return matrix
