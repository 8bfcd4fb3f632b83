"""A checkpoint of version 2 that holds `averaging.roots`, turned into today's arrays.

Its path, sums and pending points are kept. A low-rank metric is fitted anew after the next step.
"""

import math

import numpy as np

from noisyqn.minimizer.checkpoint._file import Arrays
from noisyqn.minimizer.method._averaging import BURN_IN, BURN_IN_WITH_AXES
from noisyqn.minimizer.method._metric import RANK
from qncore.averaging import moments


def migrate(arrays: Arrays) -> Arrays:
    old = {name.removeprefix("averaging."): value for name, value in arrays.items()}
    n, rank, level = len(old["x"]), min(len(old["roots"]), RANK), old["level"]
    new = {name: 0.0 for name in moments.SCALARS if name not in old} | {
        "peak": level,
        "mean_level": level,
        "correlated": float(not rank),
        "typical": old["farthest"] / math.sqrt(n),
        "path": old["path"][0],
        "swings": (old["path"][1] ** 2).sum(axis=0),
        "check_squares": old["check"] ** 2 + level * old["squares"],
        "withheld": np.zeros(n),
        "axes": np.zeros((rank, n)),
    }
    if rank:
        rows = old["rows"][:rank]
        new |= {"moment": old["moment"][-rank:], "factor": np.zeros((0, n)), "refit_due": 0.0}
        new |= {"rows": rows, "stored": float(len(rows))}
        # So that the window may still reach as far back.
        new["samples"] = old["samples"] * (1 - BURN_IN) / (1 - BURN_IN_WITH_AXES)
    return arrays | {f"averaging.{name}": np.asarray(value) for name, value in new.items()}
