"""The core of a checkpoint of version 2, whose arrays outside `averaging` have today's names."""

import numpy as np
import scipy.linalg

from noisyqn.minimizer.checkpoint._file import Arrays

_RENAMED = {
    "path": "x asked centre free jitter pending=points variance=spread",
    "noise": (
        "mean=mean_gradient last=last_sample squares sizes moment samples effective=age "
        "scale=level noise noise_square terms=noise_terms not_finite=ignored gross=outliers"
    ),
    "checks": (
        "answer check check_squares answered checking weight=check_weight "
        "weight_square=check_weight_square"
    ),
}


def core(arrays: Arrays) -> Arrays:
    old = {k.removeprefix("averaging."): v for k, v in arrays.items() if k.startswith("averaging.")}
    if not old:
        return arrays
    new = {
        f"{part}.{entry.partition('=')[0]}": old[entry.rpartition("=")[2]]
        for part, entries in _RENAMED.items()
        for entry in entries.split()
    }
    used = int(np.count_nonzero(old["counts"]))
    points, gradients = old["blocks"][:used].swapaxes(0, 1)
    new |= {"path.points": points, "path.gradients": gradients, "path.counts": old["counts"][:used]}
    return arrays | new | {"path.window": np.asarray(used and _window(old, used))}


def _window(old: Arrays, used: int) -> int:
    """How many blocks version 2 took its answer from, by its own rule."""
    counts, free = old["counts"][:used][::-1], old["free"]
    points, gradients = old["blocks"][:used][::-1].swapaxes(0, 1)
    totals, sums = counts.cumsum(), (counts[:, None] * gradients).cumsum(axis=0)
    white = sums * free * old["weights"]
    if old["correlated"]:
        white = scipy.linalg.solve_triangular(old["factor"], white.T, lower=True).T
    held = np.logical_or.accumulate(points != old["x"]) * (1 - free)
    squares = (white**2 + held * sums**2 / old["squares"]).sum(axis=1)
    expected = squares / old["level"] / max(free.sum(), 1) / totals**2 + 1 / totals
    longest = old["samples"] * (1 - (0.3 if len(old["axes"]) else 1 / 7))
    usable = max(int(np.searchsorted(totals, longest, "right")), 1)
    return int(np.nan_to_num(expected[:usable], nan=np.inf).argmin()) + 1
